import { z } from "zod";
import { didYouMean } from "../did-you-mean.ts";
import { badInput, quote } from "../errors.ts";
import { isObject, parse } from "../parse.ts";
import { identifier, privilege, privileges, purpose, resource, text, whole } from "./fields.ts";
import { isPlainName, isPlainResource } from "./names.ts";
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
    }),
    revoke: z.strictObject({ type: z.literal("revoke"), ...envelope, grant_id: identifier, by: identifier }),
    status: z.strictObject({ type: z.literal("status"), ...envelope, text }),
    attempt: z.strictObject({
      type: z.literal("attempt"),
      ...envelope,
      actor: identifier,
      action: identifier,
      resource,
      purpose,
    }),
  };
}

/** Events as they are stored: every field present, null where none was given. */
export const eventSchemas = schemasWith(whole);
/** Events as users write them, where a time may also be ISO 8601. */
export const eventInputSchemas = schemasWith(z.union([whole, z.string()]));

export type EventType = keyof typeof eventSchemas;
export type GrantEvent = z.output<typeof eventSchemas.grant>;
export type RevokeEvent = z.output<typeof eventSchemas.revoke>;
export type StatusEvent = z.output<typeof eventSchemas.status>;
export type AttemptEvent = z.output<typeof eventSchemas.attempt>;
export type Event = GrantEvent | RevokeEvent | StatusEvent | AttemptEvent;
export type EventInput<T extends EventType = EventType> = z.input<(typeof eventInputSchemas)[T]>;

export const eventTypes = Object.keys(eventSchemas) as EventType[];
export const timeFields = ["t", "valid_from", "valid_until"] as const;
const described = { grant: "a grant", revoke: "a revoke", status: "a status", attempt: "an attempt" };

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

export function parseEvent(input: unknown, clock: Clock): Event {
  if (!isObject(input)) throw badInput(`Expected an event as an object, but got ${quote(input)}.`);
  const type = eventTypes.find((known) => known === input.type);
  if (type === undefined) throw badInput(typeFault(input.type), "type");
  const common = type === "grant" ? commonGrant(input) : null;
  if (common) return common;
  let fields = input;
  for (const field of timeFields) {
    if (typeof input[field] === "string") fields = { ...fields, [field]: parseTime(input[field], field, clock) };
  }
  return parse(eventSchemas[type], fields, described[type]);
}

function typeFault(type: unknown): string {
  if (type === "policy") return `"type" is "policy", but a policy stands only first in a stream and never changes.`;
  if (type === undefined) return `"type" is missing: give one of ${eventTypes.join(", ")}.`;
  const hint = typeof type === "string" ? didYouMean(type, eventTypes) : "";
  return `"type" must be one of ${eventTypes.join(", ")}, not ${quote(type)}.${hint}`;
}

/** An event as a user would write it: with the given `t`, and without fields that hold their default. */
export function plainEvent(event: Event, t: number | null = event.t): EventInput {
  const plain: Record<string, unknown> = {};
  for (const field of Object.keys(event)) {
    const value = field === "t" ? t : event[field as keyof Event];
    if (value !== null && (value as unknown) !== false && !(field === "channel" && value === authorityChannel)) {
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
