import { hash, randomBytes } from "node:crypto";
import { leastPrivilegeFor } from "../../../processors/ledger/stream/least-privilege.ts";
import { type GrantInput, Stream } from "../../../processors/ledger/stream/stream.ts";
import { badInput, must, quote } from "../../../schemas/errors.ts";
import { parseJson } from "../../../schemas/files/json.ts";
import { keyword } from "../../../schemas/files/normalize-fields.ts";
import { typedBudget, typedJson, typedList } from "../../../schemas/files/typed-terms.ts";
import type { PolicyInput } from "../../../schemas/ledger/policy.ts";
import { cutShortText } from "../../../schemas/ledger/terms-text.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { isObject } from "../../../schemas/parse.ts";
import { type CallFlags, callTermsOf } from "../call-flags.ts";
import { type Exit, type Globals, given, withLog } from "../context.ts";
import { noteActor } from "../hints.ts";
import { note, print, printJson, table } from "../output.ts";
import { verdictText } from "../verdict-text.ts";

export interface PolicyFlags extends Partial<Pick<PolicyInput, "owner" | "revocation" | "clock" | "revokers">> {
  maxDepth?: number;
  actions?: string[];
}

type EventFlags = Globals & { stream: string; t?: number | string; id?: string; channel?: string };

function actionsIn(text: string): [string, unknown][] {
  const json = text.trimStart().startsWith("{") ? parseJson(text, "--actions") : null;
  if (isObject(json)) return Object.entries(json);
  return text.split(",").map((item) => {
    const [, name, needs = ""] = /^(.+)=(.*)$/.exec(item.trim()) ?? [];
    if (name === undefined)
      throw badInput(`--actions takes NAME=PRIVILEGE, as in deploy=Manage, not ${quote(item)}.`, "actions");
    return [name, keyword("privilege", needs)];
  });
}

export function policyOf({ owner, revocation, clock, revokers, maxDepth, actions }: PolicyFlags): Partial<PolicyInput> {
  const named = actions && (Object.fromEntries(actions.flatMap(actionsIn)) as PolicyInput["actions"]);
  return given({ owner, revocation, clock, revokers, max_depth: maxDepth, actions: named });
}

export async function create(flags: Globals & PolicyFlags & { stream: string }): Exit {
  if (flags.owner === undefined) throw badInput("A stream needs an --owner.", "owner");
  const { policy, created } = await withLog(
    flags,
    ({ backend }) => backend.create(flags.stream, policyOf(flags) as PolicyInput),
    { create: true },
  );
  if (flags.json) await printJson(policy);
  else
    await print(
      `${flags.stream} ${created ? "is open" : "was already open"}: owner ${quote(policy.owner)}, ${policy.revocation} revocation, ${policy.clock} clock.`,
    );
  return 0;
}

/** `extra` is what the command made up, and the caller could not know. */
async function record(
  flags: EventFlags,
  append: (stream: Stream) => Promise<Verdict[]>,
  extra: { grant_id?: string } = {},
): Exit {
  const verdicts = await withLog(flags, ({ backend }) => append(new Stream(backend, flags.stream)));
  return printVerdicts(flags, verdicts, extra);
}

async function printVerdicts(flags: Globals, verdicts: Verdict[], extra: { grant_id?: string } = {}): Exit {
  const made = extra.grant_id === undefined ? "" : `  (grant ${extra.grant_id})`;
  await print(
    verdicts.map((verdict) =>
      flags.json ? JSON.stringify({ ...verdict, ...extra }) : `#${verdict.seq} ${verdictText(verdict)}${made}`,
    ),
  );
  return verdicts.some(({ outcome }) => outcome === "rejected" || outcome === "deny") ? 1 : 0;
}

async function actingPrincipal(stream: Stream, named: string | undefined): Promise<string> {
  if (named !== undefined) return named;
  const { principal, policy } = await stream.info();
  return principal ?? policy.owner;
}

type GrantFlags = Pick<
  GrantInput,
  "subject" | "resource" | "purpose" | "delegable" | "ttl" | "parent" | "period" | "note" | "via" | "replaces"
> & {
  grantId?: string;
  issuer?: string;
  privilege?: string;
  actions?: string;
  where?: string;
  budget?: string;
  validFrom?: number | string;
  validUntil?: number | string;
};

export function grant(flags: EventFlags & GrantFlags): Exit {
  const {
    t,
    id,
    channel,
    subject,
    resource,
    purpose,
    delegable,
    ttl,
    parent,
    validFrom: valid_from,
    validUntil: valid_until,
  } = flags;
  // A repeat under one idempotency key must come to the same grant id.
  const grant_id =
    flags.grantId ?? `g-${(id === undefined ? randomBytes(6).toString("hex") : hash("sha256", id)).slice(0, 12)}`;
  if (flags.privilege === undefined && flags.actions === undefined)
    throw badInput("A grant needs a --privilege, or --actions.", "privilege");
  const limits = given({
    actions: flags.actions && typedList(flags.actions, "actions"),
    where: flags.where && typedJson(flags.where, "where"),
    budget: flags.budget && typedBudget(flags.budget),
    period: flags.period,
    note: flags.note,
    via: flags.via,
    replaces: flags.replaces,
  }) as Partial<GrantInput>;
  const terms = {
    t,
    id,
    channel,
    grant_id,
    subject,
    resource,
    purpose,
    delegable,
    valid_from,
    valid_until,
    ttl,
    parent,
  };
  const append = async (stream: Stream): Promise<Verdict[]> => {
    const info = await stream.info();
    const { principal, policy } = info;
    const privilege =
      flags.privilege === undefined
        ? leastPrivilegeFor(limits.actions, info)
        : (keyword("privilege", flags.privilege) as GrantInput["privilege"]);
    const verdict = await stream.grant({
      ...limits,
      ...terms,
      privilege,
      issuer: flags.issuer ?? principal ?? policy.owner,
    });
    if (verdict.cut_short) note(cutShortText(must(verdict.valid_until), policy.clock));
    return [verdict];
  };
  return record(flags, append, flags.grantId === undefined ? { grant_id } : {});
}

async function offboard(flags: EventFlags & { by?: string; note?: string }, subject: string): Exit {
  const verdicts = await withLog(flags, async ({ backend }) => {
    const stream = new Stream(backend, flags.stream);
    const done = await stream.offboard({ subject, note: flags.note, by: await actingPrincipal(stream, flags.by) });
    if (done.some(({ code }) => code === "NOT_REVOKER"))
      note(`Some grants or approvals still stand, since --by may not revoke them. Run this again as the owner.`);
    return done;
  });
  if (verdicts.owner) note(`${quote(subject)} is the owner, who holds every right without a grant and keeps them.`);
  noteActor(subject, verdicts);
  const { closed_requests: closed } = verdicts;
  if (closed.length > 0) note(`Their open requests are declined: ${closed.join(", ")}.`);
  if (verdicts.owner || (verdicts.unknown && closed.length === 0)) return 1;
  if (verdicts.length === 0 && !flags.json) await print("They hold no live grant.");
  return printVerdicts(flags, verdicts);
}

export function revoke(
  flags: EventFlags & { grantId?: string; subject?: string; by?: string; note?: string },
  named?: string,
): Exit {
  const { t, id, channel, subject } = flags;
  if ([named, flags.grantId, subject].filter((part) => part !== undefined).length !== 1)
    throw badInput("Name one grant, or one --subject.");
  if (subject !== undefined && (t ?? id ?? channel) !== undefined)
    throw badInput("--subject takes no --t, --id or --channel.");
  if (subject !== undefined) return offboard(flags, subject);
  return record(flags, async (stream) => {
    const by = await actingPrincipal(stream, flags.by);
    return [await stream.revoke({ t, id, channel, grant_id: must(named ?? flags.grantId), by, note: flags.note })];
  });
}

type AttemptFlags = Partial<Record<"actor" | "action" | "resource" | "purpose" | "tool", string>> & CallFlags;

export function attempt(flags: EventFlags & AttemptFlags, ...args: (string | undefined)[]): Exit {
  const { t, id, channel, purpose, tool } = flags;
  const [actor, action, resource] = (["actor", "action", "resource"] as const).map((field, place) => {
    if ((flags[field] === undefined) !== (args[place] === undefined)) return flags[field] ?? args[place];
    throw badInput(`Give the ${field} once: as --${field}, or in ACTOR ACTION RESOURCE.`, field);
  }) as [string, string, string];
  return record(flags, async (stream) => [
    await stream.attempt({ t, id, channel, actor, action, resource, purpose, tool, ...callTermsOf(flags) }),
  ]);
}

export function amend(flags: EventFlags & { actions: string[]; by?: string }): Exit {
  const { t, id, channel } = flags;
  const { actions = {} } = policyOf({ actions: flags.actions });
  return record(flags, async (stream) => [
    await stream.amend({ t, id, channel, actions, by: await actingPrincipal(stream, flags.by) }),
  ]);
}

type ReissueFlags = Globals & { stream: string; subject?: string; ttl?: string; dryRun?: boolean; id?: string };

export function reissue(flags: ReissueFlags, grant_id: string): Exit {
  const { stream, subject, ttl, id, dryRun: dry_run } = flags;
  return withLog<0>(flags, async ({ backend }) => {
    const { clock } = (await backend.info(stream)).policy;
    const answer = await backend.reissue(stream, given({ grant_id, subject, ttl, id, dry_run }));
    const rows = answer.grants.map((copy) => [
      copy.replaces,
      copy.grant_id,
      copy.issuer,
      copy.subject,
      copy.valid_until === null ? "-" : showTime(copy.valid_until, clock),
    ]);
    if (flags.json) await printJson(answer);
    else await print(table(["old grant", "new grant", "issuer", "subject", "until"], rows));
    if (answer.cut_short) note(cutShortText(must(answer.grants[0]?.valid_until), clock));
    for (const { grant_id: dropped, why } of answer.dropped ?? []) note(`${quote(dropped)} gets no copy: ${why}`);
    if (dry_run) note("This is the plan. Nothing was recorded.");
    return 0;
  });
}
