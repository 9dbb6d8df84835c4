import { z } from "zod";
import { badInput, quote, ResidualAuthError } from "../errors.ts";
import { count, limits } from "../limits.ts";
import { isObject, parse } from "../parse.ts";
import { identifier, type Privilege, privilege, privileges } from "./fields.ts";
import { parseName } from "./names.ts";

export const policySchema = z.strictObject({
  owner: identifier,
  revocation: z.enum(["cascading", "persistent"]).default("cascading"),
  clock: z.enum(["logical", "wall"]).default("logical"),
  revokers: z.enum(["issuer", "chain"]).default("issuer"),
  max_depth: z.int().min(1).max(limits.chainDepth).default(limits.chainDepth),
  actions: z.record(z.string(), privilege).default({}),
});
export type Policy = z.output<typeof policySchema>;
export type PolicyInput = z.input<typeof policySchema> & { type?: "policy" };

const builtIn: Record<Privilege, string> = {
  View: "read_temperature run_diagnostic read_lock_state view_feed read_doc read_code read_channel read_dataset_meta",
  Operate: "set_target set_power lock unlock set_camera_power edit_doc merge_change post_message",
  Manage: "export_data",
  Administer: "change_acl",
};

const builtInTable: ReadonlyMap<string, Privilege> = new Map(
  privileges.flatMap((needed) => [needed, ...builtIn[needed].split(" ")].map((action) => [action, needed] as const)),
);

/** The privilege that each action needs. The privilege names are actions too. */
export function actionTable(actions: Policy["actions"] = {}): Map<string, Privilege> {
  const table = new Map(builtInTable);
  for (const [action, needed] of Object.entries(actions)) table.set(action, needed);
  return table;
}

/** A policy, bare or as the first line of a file, which also has `type` and may have `t` 0. */
export function parsePolicy(input: unknown): Policy {
  if (!isObject(input)) return parse(policySchema, input, "a policy");
  const { type = "policy", t = 0, ...fields } = input;
  if (type !== "policy") throw badInput(`"type" must be "policy" here, not ${quote(type)}.`, "type");
  if (t !== 0) throw badInput(`"t" of a policy is always 0, not ${quote(t)}.`, "t");
  const policy = parse(policySchema, fields, "a policy");
  // Read from the input, since zod drops a key named "__proto__".
  return { ...policy, actions: parseActions(Object.entries(fields.actions ?? {})) };
}

export function parseActions(entries: [string, unknown][]): Policy["actions"] {
  if (entries.length > limits.policyActions) {
    const message = `"actions" must have at most ${count(limits.policyActions)} names.`;
    throw new ResidualAuthError("TOO_LARGE", message, { field: "actions" });
  }
  const actions = new Map<string, Privilege>();
  for (const [given, needs] of entries) {
    const name = parseName(given, "actions");
    const needed = privileges.find((known) => known === needs);
    if (needed === undefined) throw badInput(`"actions" gives ${quote(name)} an unknown privilege.`, "actions");
    if (actions.has(name)) throw badInput(`"actions" names ${quote(name)} twice.`, "actions");
    actions.set(name, needed);
  }
  return Object.fromEntries([...actions].sort(([a], [b]) => (a < b ? -1 : 1)));
}

/** The first field on which two policies differ, or null when they are the same. */
export function policyDifference(a: Policy, b: Policy): keyof Policy | null {
  const fields = Object.keys(policySchema.shape) as (keyof Policy)[];
  return fields.find((field) => JSON.stringify(a[field]) !== JSON.stringify(b[field])) ?? null;
}
