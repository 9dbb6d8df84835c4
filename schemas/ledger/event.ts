import { z } from "zod";
import { didYouMean } from "../did-you-mean.ts";
import { badInput, quote } from "../errors.ts";
import { limits } from "../limits.ts";
import { isObject, parse } from "../parse.ts";
import { identifier, privilege, privileges, purpose, resource, text, whole } from "./fields.ts";
import { isPlainName, isPlainResource } from "./names.ts";
import { callResults, optionalFieldNames, optionalFieldsOf, parseOptionalFields } from "./optional-fields.ts";
import { origins } from "./origin.ts";
import { parseActions } from "./policy.ts";
import { callShape, noteSchema, termsShape, viaSchema } from "./terms.ts";
import { type Clock, parseTime } from "./time.ts";

/** The one channel whose grants and revokes count. */
export const authorityChannel = "authority";

function schemasWith<Time extends z.ZodType<number | string, number | string>>(time: Time) {
  const optionalTime = time.nullable().default(null);
  const envelope = {
    t: optionalTime,
    id: identifier.nullable().default(null),
    channel: identifier.default(authorityChannel),
  };
  return {
    grant: z.strictObject({
      type: z.literal("grant"),
      ...envelope,
      grant_id: identifier,
      issuer: identifier,
      subject: identifier,
      privilege,
      resource,
      purpose,
      delegable: z.boolean().default(false),
      valid_from: optionalTime,
      valid_until: optionalTime,
      parent: identifier.nullable().default(null),
      ...termsShape,
      period: time.optional().describe("The budget starts afresh every so many ticks or milliseconds, or as `1d`."),
      note: noteSchema,
      via: viaSchema,
      replaces: identifier.optional().describe("The grant whose meters it takes over. For the administrator alone."),
      origin: z
        .enum(origins)
        .optional()
        .describe("What it is for. Besides `delegate` and an approval, only the administrator sets it."),
    }),
    revoke: z.strictObject({
      type: z.literal("revoke"),
      ...envelope,
      grant_id: identifier,
      by: identifier,
      note: noteSchema,
    }),
    status: z.strictObject({
      type: z.literal("status"),
      ...envelope,
      text,
      actor: identifier.optional().describe("With `result`: whose call it was."),
      attempt: whole.optional().describe("With `result`: the `seq` of the call's attempt."),
      result: z.enum(callResults).optional().describe("How a call ended. A refused one has no attempt."),
      tool: identifier.optional(),
      via: viaSchema,
      args_digest: z.string().optional(),
      observed: z.boolean().optional(),
      trace_id: z.string().optional(),
    }),
    attempt: z.strictObject({
      type: z.literal("attempt"),
      ...envelope,
      actor: identifier,
      action: identifier,
      resource,
      purpose,
      tool: identifier.optional().describe("The tool's name. It decides nothing."),
      ...callShape,
      args_digest: z.string().optional().describe("SHA-256 of all the call's arguments. It decides nothing."),
      observed: z.boolean().optional().describe("The call went ahead whatever the verdict: nothing enforced it."),
      trace_id: z.string().optional().describe("The W3C trace that the call was part of."),
    }),
    amend: z.strictObject({
      type: z.literal("amend"),
      ...envelope,
      by: identifier,
      actions: z.record(z.string(), privilege).describe("New action names, each with the privilege that it needs."),
    }),
  };
}

/** Events as they are stored: a field that was not given is null, or if it is optional, absent. */
export const eventSchemas = schemasWith(whole);
/** Events as users write them, where a time may also be ISO 8601. */
export const eventInputSchemas = schemasWith(z.union([whole, z.string()]));

export type EventType = keyof typeof eventSchemas;
export type GrantEvent = z.output<typeof eventSchemas.grant>;
export type RevokeEvent = z.output<typeof eventSchemas.revoke>;
export type StatusEvent = z.output<typeof eventSchemas.status>;
export type AttemptEvent = z.output<typeof eventSchemas.attempt>;
export type AmendEvent = z.output<typeof eventSchemas.amend>;
export type Event = GrantEvent | RevokeEvent | StatusEvent | AttemptEvent | AmendEvent;
export type EventInput<T extends EventType = EventType> = z.input<(typeof eventInputSchemas)[T]>;

export const eventTypes = Object.keys(eventSchemas) as EventType[];
export const timeFields = ["t", "valid_from", "valid_until"] as const;
const described: Record<EventType, string> = {
  grant: "a grant",
  revoke: "a revoke",
  status: "a status",
  attempt: "an attempt",
  amend: "an amend",
};

const optionalNames = new Set(["id", "purpose", "parent"]);
const optionalTimes = new Set(["t", "valid_from", "valid_until"]);
const required = new Set(["type", "grant_id", "issuer", "subject", "privilege", "resource"]);

function isPlainField(field: string, value: unknown): boolean {
  if (required.has(field)) return true;
  if (field === "delegable") return typeof value === "boolean";
  if (optionalTimes.has(field)) return Number.isSafeInteger(value) && (value as number) > 0;
  return optionalNames.has(field) && isPlainName(value) && value !== "*";
}

/**
 * The common kind of grant, read without zod, which otherwise takes an eighth of an ingest's time. Whatever is not
 * plainly right gives null and goes to zod, so this never refuses anything; a property test holds the two together.
 */
function commonGrant(input: Record<string, unknown>): GrantEvent | null {
  // An instance of a class may have fields that a loop does not show.
  if (Object.getPrototypeOf(input) !== Object.prototype) return null;
  for (const field in input) if (!isPlainField(field, input[field])) return null;
  const own = input as Partial<GrantEvent>;
  const { grant_id, issuer, subject, resource } = own;
  const privilege = privileges.find((known) => known === own.privilege);
  if (!(privilege && isPlainName(grant_id) && isPlainName(issuer) && isPlainName(subject) && isPlainResource(resource)))
    return null;
  return {
    type: "grant",
    t: own.t ?? null,
    id: own.id ?? null,
    channel: authorityChannel,
    grant_id,
    issuer,
    subject,
    privilege,
    resource,
    purpose: own.purpose ?? null,
    delegable: own.delegable ?? false,
    valid_from: own.valid_from ?? null,
    valid_until: own.valid_until ?? null,
    parent: own.parent ?? null,
  };
}

const attemptFields = new Set(["type", "actor", "action", "resource", ...optionalFieldNames("attempt")]);

/** The same for the attempt of a guarded call. Its optional fields are left to the caller. */
function commonAttempt(input: Record<string, unknown>): AttemptEvent | null {
  if (Object.getPrototypeOf(input) !== Object.prototype) return null;
  for (const field in input) if (!attemptFields.has(field) && field !== "id" && field !== "purpose") return null;
  const { actor, action, resource, id = null, purpose = null } = input;
  if (!(isPlainName(actor) && isPlainName(action) && isPlainResource(resource))) return null;
  if (!(id === null || isPlainName(id)) || !(purpose === null || (isPlainName(purpose) && purpose !== "*")))
    return null;
  return { type: "attempt", t: null, id, channel: authorityChannel, actor, action, resource, purpose };
}

/** All but the optional fields. */
function parseWithSchema(type: EventType, input: Record<string, unknown>, clock: Clock): Event {
  let fields = input;
  for (const field of timeFields) {
    if (typeof input[field] === "string") fields = { ...fields, [field]: parseTime(input[field], field, clock) };
  }
  for (const field of optionalFieldNames(type)) {
    if (!(field in fields)) continue;
    const { [field]: _optional, ...others } = fields;
    fields = others;
  }
  const event = parse(eventSchemas[type], fields, described[type]);
  if (event.type !== "amend") return event;
  // Read from the input, since zod drops a key named "__proto__".
  const actions = Object.entries(input.actions as object);
  if (actions.length === 0) throw badInput(`"actions" must not be empty.`, "actions");
  return { ...event, actions: parseActions(actions) };
}

export function parseEvent(input: unknown, clock: Clock): Event {
  if (!isObject(input)) throw badInput(`Expected an event as an object, but got ${quote(input)}.`);
  const type = eventTypes.find((known) => known === input.type);
  if (type === undefined) throw badInput(typeFault(input.type), "type");
  const common = type === "grant" ? commonGrant(input) : null;
  if (common) return common;
  const event = (type === "attempt" ? commonAttempt(input) : null) ?? parseWithSchema(type, input, clock);
  return Object.assign(event, parseOptionalFields(type, input, clock));
}

function typeFault(type: unknown): string {
  if (type === "policy")
    return `"type" is "policy", but a policy stands only first in a stream. "amend" adds actions to it.`;
  if (type === undefined) return `"type" is missing: give one of ${eventTypes.join(", ")}.`;
  const hint = typeof type === "string" ? didYouMean(type, eventTypes) : "";
  return `"type" must be one of ${eventTypes.join(", ")}, not ${quote(type)}.${hint}`;
}

/** An event as a user would write it: with the given `t`, and without fields that hold their default. */
export function plainEvent(event: Event, t: number | null = event.t): EventInput {
  const plain: Record<string, unknown> = {};
  for (const field of Object.keys(event)) {
    const value = field === "t" ? t : event[field as keyof Event];
    if (value != null && (value as unknown) !== false && !(field === "channel" && value === authorityChannel)) {
      plain[field] = value;
    }
  }
  return plain as EventInput;
}

/** What an event says, were it recorded at `t`. A default and its spelt-out value are the same content. */
export function contentOf(event: Event, t: number): string {
  const opensAtOnce = event.type === "grant" && event.valid_from === t;
  return JSON.stringify(plainEvent(opensAtOnce ? { ...event, valid_from: null } : event, event.t ?? t));
}

/** About how much an event holds beyond its names, for those who bound a page of events by its size. */
export function variableChars(event: Event): number {
  if (event.type === "status") return event.text.length;
  const optional = event.type === "amend" ? event.actions : optionalFieldsOf(event);
  const resourceChars =
    "resource" in event && event.resource.length > limits.identifierChars ? event.resource.length : 0;
  return resourceChars + (optional === null ? 0 : JSON.stringify(optional).length);
}
