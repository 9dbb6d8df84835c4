/**
 * The fields that format 2 added to events. One that is not given is absent, never null, so that an event without them
 * keeps its bytes and its hash. They are stored as one JSON object: a new field needs a row here and in `event.ts`.
 */

import { badInput, quote } from "../errors.ts";
import { limits } from "../limits.ts";
import { parseName } from "./names.ts";
import { origins } from "./origin.ts";
import { parseActionNames, parseAlso, parseArgs, parseBudget, parseText, parseWhere } from "./parse-terms.ts";
import { type Clock, parseDuration } from "./time.ts";

/** It may give `undefined` for a value that says nothing. */
type FieldParser = (value: unknown, field: string, clock: Clock) => unknown;

const name: FieldParser = (value, field) => parseName(value, field);
const note: FieldParser = (value, field) =>
  parseText(value, field, limits.noteChars).trim() === "" ? undefined : value;

const hex =
  (digits: number): FieldParser =>
  (value, field) => {
    if (typeof value === "string" && value.length === digits && /^[0-9a-f]+$/.test(value)) return value;
    throw badInput(`"${field}" must be ${digits} lower-case hexadecimal digits, not ${quote(value)}.`, field);
  };

const flag: FieldParser = (value, field) => {
  if (typeof value === "boolean") return value || undefined;
  throw badInput(`"${field}" must be true or false, not ${quote(value)}.`, field);
};

/** How a call ended. One that is `refused` could not be mapped, and so has no attempt. */
export const callResults = ["done", "failed", "cancelled", "revoked", "refused"] as const;
export type CallResult = (typeof callResults)[number];

const oneOf =
  (words: readonly string[]): FieldParser =>
  (value, field) => {
    if (words.some((known) => known === value)) return value;
    throw badInput(`"${field}" must be one of ${words.join(", ")}, not ${quote(value)}.`, field);
  };

const seq: FieldParser = (value, field) => {
  if (Number.isSafeInteger(value) && (value as number) > 0) return value;
  throw badInput(`"${field}" must be the seq of an attempt, not ${quote(value)}.`, field);
};

function requireWholeResult(fields: Record<string, unknown>): void {
  const missing = ["actor", "result", ...(fields.result === "refused" ? [] : ["attempt"])].find((key) => !fields[key]);
  if (missing) throw badInput(`"${missing}" is missing from a status that tells how a call ended.`, missing);
  if (fields.result === "refused" && fields.attempt) throw badInput(`A refused call has no "attempt".`, "attempt");
}

const parsers = {
  grant: {
    actions: parseActionNames,
    where: parseWhere,
    budget: parseBudget,
    period: (value, field, clock) => parseDuration(value as string | number, field, clock),
    note,
    via: name,
    replaces: name,
    origin: oneOf(origins),
  },
  revoke: { note },
  status: {
    actor: name,
    attempt: seq,
    result: oneOf(callResults),
    tool: name,
    via: name,
    args_digest: hex(64),
    observed: flag,
    trace_id: hex(32),
  },
  attempt: {
    tool: name,
    args: parseArgs,
    also: parseAlso,
    via: name,
    args_digest: hex(64),
    observed: flag,
    trace_id: hex(32),
  },
  amend: {},
} satisfies Record<string, Record<string, FieldParser>>;

type EventType = keyof typeof parsers;
const rows = new Map(Object.entries(parsers).map(([type, fields]) => [type, Object.entries<FieldParser>(fields)]));

export const optionalFieldNames = (type: EventType): string[] => Object.keys(parsers[type]);

/** The optional fields of an input, checked and in one order. Null when it has none. */
export function parseOptionalFields(
  type: EventType,
  input: Record<string, unknown>,
  clock: Clock,
): Record<string, unknown> | null {
  let fields: Record<string, unknown> | null = null;
  for (const [field, parse] of rows.get(type) ?? []) {
    const value = input[field] == null ? undefined : parse(input[field], field, clock);
    if (value === undefined) continue;
    fields ??= {};
    fields[field] = value;
  }
  if (fields && type === "status") requireWholeResult(fields);
  if (fields?.period !== undefined && fields.budget === undefined) {
    throw badInput(`"period" says when a "budget" starts afresh, and this grant has none.`, "period");
  }
  return fields;
}

const allNames = new Set(Object.values(parsers).flatMap(Object.keys));

/** Most events have none, and looking for a field that is absent is slow. */
function mayHaveOptionalFields(event: object): boolean {
  for (const field in event) if (allNames.has(field)) return true;
  return false;
}

/** Those that an event has. Null when it has none. */
export function optionalFieldsOf(event: { type: EventType }): Record<string, unknown> | null {
  if (!mayHaveOptionalFields(event)) return null;
  let fields: Record<string, unknown> | null = null;
  for (const [field] of rows.get(event.type) ?? []) {
    const value = (event as Record<string, unknown>)[field];
    if (value === undefined) continue;
    fields ??= {};
    fields[field] = value;
  }
  return fields;
}
