import { badInput, quote } from "../errors.ts";
import { isObject, unknownField } from "../parse.ts";
import { parseName, resourceFault } from "./names.ts";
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

export interface Query extends Need, When {
  actor: string;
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

export interface ParsedQuery extends ParsedNeed, ParsedWhen {
  actor: string;
}

export const whenFields = ["at", "time"] as const;
export const needFields = ["action", "resource", "purpose"] as const;
const queryFields = ["actor", ...needFields, ...whenFields];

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

function hasQueryFields(input: object): boolean {
  for (const field in input) {
    const needed = field === "actor" || field === "action" || field === "resource";
    if (!(needed || field === "purpose" || field === "at" || field === "time")) return false;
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
  };
}
