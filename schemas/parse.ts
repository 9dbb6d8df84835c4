import type { z } from "zod";
import { didYouMean } from "./did-you-mean.ts";
import { badInput, quote, ResidualAuthError } from "./errors.ts";
import { count } from "./limits.ts";

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

export function unknownField(field: string, what: string, known: readonly string[]): ResidualAuthError {
  return badInput(`${quote(field)} is not a field of ${what}.${didYouMean(field, known)}`, field);
}

/** Parses with zod, and turns its most telling complaint into one plain sentence. `what` reads like "a grant". */
export function parse<S extends z.ZodType>(schema: S, input: unknown, what: string): z.output<S> {
  const result = schema.safeParse(input);
  if (result.success) return result.data;
  const { issues } = result.error;
  // A misspelt field also shows up as a missing one, and the spelling is the cause.
  const issue = issues.find(({ code }) => code === "unrecognized_keys") ?? (issues[0] as z.core.$ZodIssue);
  const field = issue.path.join(".");
  if (issue.code === "unrecognized_keys") {
    const known = field === "" && "shape" in schema ? Object.keys(schema.shape as object) : [];
    throw unknownField(String(issue.keys[0]), field === "" ? what : quote(field), known);
  }
  if (field === "" && !isObject(input)) throw badInput(`Expected ${what} as an object, but got ${quote(input)}.`);
  const value = issue.path.reduce<unknown>((at, key) => (at as Record<PropertyKey, unknown> | undefined)?.[key], input);
  if (value === undefined) throw badInput(`${quote(field)} is missing from ${what}.`, field);
  const code = issue.code === "too_big" && issue.origin === "array" ? "TOO_LARGE" : "BAD_INPUT";
  throw new ResidualAuthError(code, `${quote(field)} ${complaint(issue, value)}.`, { field });
}

const typeNames: Record<string, string> = {
  string: "text",
  boolean: "true or false",
  number: "a number",
  int: "a whole number",
  array: "a list",
  object: "an object",
  record: "an object",
};

function complaint(issue: z.core.$ZodIssue, value: unknown): string {
  const unit = "origin" in issue ? ({ array: " items", string: " characters" }[issue.origin as string] ?? "") : "";
  const verb = unit === "" ? "be" : "have";
  switch (issue.code) {
    case "invalid_type":
      return `must be ${typeNames[issue.expected] ?? issue.expected}, not ${quote(value)}`;
    case "invalid_value":
      return `must be one of ${issue.values.join(", ")}, not ${quote(value)}`;
    case "too_small":
      return `must ${verb} at least ${count(Number(issue.minimum))}${unit}`;
    case "too_big":
      return `must ${verb} at most ${count(Number(issue.maximum))}${unit}`;
    case "custom":
      return issue.message;
    default:
      return `has a form that is not allowed: ${quote(value)}`;
  }
}
