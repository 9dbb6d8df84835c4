import { badInput, quote } from "../errors.ts";
import { isObject, unknownField } from "../parse.ts";
import { parseName, resourceFault } from "./names.ts";
import { arePlainArgs, parseAlso, parseArgs, parseGrantIds } from "./parse-terms.ts";
import type { CallTerms } from "./terms.ts";
import { type Clock, parseTime } from "./time.ts";

/** A checkpoint, an instant, both or neither. */
export interface When {
  at?: number | null;
  time?: number | string | null;
}

export interface Need {
  action: string;
  resource: string;
  purpose?: string | null;
}

/** What an approval's seal covers besides the call. A check that brings a seal must bring these too. */
export interface SealedFields {
  tool?: string;
  args_digest?: string;
}

export interface Query extends Need, CallTerms, SealedFields, When {
  actor: string;
  /** For a call under way: the grants that its attempt was charged to. Their budgets count as having room. */
  charged?: string[];
}

export interface ParsedWhen {
  at: number | null;
  time: number | null;
}

export interface ParsedNeed {
  action: string;
  resource: string;
  purpose: string | null;
}

/** What a check asks, or an attempt. */
export interface Call extends ParsedNeed, CallTerms, SealedFields {
  actor: string;
  charged?: string[];
}

export interface ParsedQuery extends Call, ParsedWhen {}

export const whenFields = ["at", "time"] as const;
export const needFields = ["action", "resource", "purpose"] as const;
export const callFields = ["args", "also", "via"] as const;
const queryFields = ["actor", ...needFields, ...callFields, "charged", "tool", "args_digest", ...whenFields];

/** Refuses a misspelt option: a dropped `time` or `purpose` would answer another question. */
export function onlyFields(input: unknown, known: readonly string[]): Record<string, unknown> {
  if (!isObject(input)) throw badInput(`Expected a query as an object, but got ${quote(input)}.`);
  for (const field in input) if (!known.includes(field)) throw unknownField(field, "this query", known);
  return input;
}

export function parseWhole(value: unknown, field: string): number | null {
  if (value === undefined || value === null) return null;
  if (typeof value === "number" && Number.isSafeInteger(value) && value >= 0) return value + 0;
  throw badInput(`"${field}" must be a whole number from 0 up, not ${quote(value)}.`, field);
}

function parsePurpose(value: unknown): string | null {
  return value === undefined || value === null || value === "*" ? null : parseName(value, "purpose");
}

function parseInstant(value: unknown, clock: Clock): number | null {
  return value === undefined || value === null ? null : parseTime(value, "time", clock);
}

export function parseWhen(input: { at?: unknown; time?: unknown }, clock: Clock): ParsedWhen {
  return { at: parseWhole(input.at, "at"), time: parseInstant(input.time, clock) };
}

export function parseNeed(input: Record<string, unknown>): ParsedNeed {
  return {
    action: parseName(input.action, "action"),
    resource: parseName(input.resource, "resource", resourceFault),
    purpose: parsePurpose(input.purpose),
  };
}

export function parseQueryArgs(value: unknown): CallTerms["args"] {
  if (value === undefined || value === null) return undefined;
  return arePlainArgs(value) ? value : parseArgs(value);
}

export function parseVia(value: unknown): string | undefined {
  return value === undefined || value === null ? undefined : parseName(value, "via");
}

function hasQueryFields(input: object): boolean {
  for (const field in input) {
    const needed = field === "actor" || field === "action" || field === "resource";
    if (!(needed || field === "args" || field === "purpose" || field === "at" || field === "time")) return false;
  }
  return true;
}

/** Written out field by field: zod costs about five times the lookup that follows, and spreads about one. */
export function parseQuery(query: unknown, clock: Clock): ParsedQuery {
  const input = isObject(query) && hasQueryFields(query) ? query : onlyFields(query, queryFields);
  return {
    actor: parseName(input.actor, "actor"),
    action: parseName(input.action, "action"),
    resource: parseName(input.resource, "resource", resourceFault),
    purpose: parsePurpose(input.purpose),
    at: parseWhole(input.at, "at"),
    time: parseInstant(input.time, clock),
    args: parseQueryArgs(input.args),
    also: input.also == null ? undefined : parseAlso(input.also),
    via: parseVia(input.via),
    charged: input.charged == null ? undefined : parseGrantIds(input.charged, "charged"),
    tool: input.tool == null ? undefined : parseName(input.tool, "tool"),
    args_digest: input.args_digest == null ? undefined : parseName(input.args_digest, "args_digest"),
  };
}
