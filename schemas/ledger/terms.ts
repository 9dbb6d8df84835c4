/** What a grant may say beyond a privilege on a resource, and what a call brings to meet it. Types and shapes only. */
import { z } from "zod";
import { limits } from "../limits.ts";
import { identifier, resource, whole } from "./fields.ts";

const scalar = z.union([z.string().max(limits.resourceChars), z.number(), z.boolean()]);
export type Scalar = z.infer<typeof scalar>;

export const argsSchema = z
  .record(z.string(), z.union([scalar, z.array(scalar).max(limits.argItems)]))
  .describe("The call's arguments, which a grant's rules and budget are held against.");
export type Args = z.infer<typeof argsSchema>;
export type ArgValue = Args[string];

export const ruleSchema = z.union([
  z.strictObject({ in: z.array(scalar).max(limits.ruleValues) }),
  z.strictObject({ min: z.number().optional(), max: z.number().optional() }),
  z.strictObject({ prefix: z.string() }),
  z.strictObject({ suffix: z.string() }),
]);
export type Rule = z.infer<typeof ruleSchema>;

/** A whole number for each meter. */
export const amountsSchema = z.record(z.string(), whole);
export type Amounts = z.infer<typeof amountsSchema>;

export const termsShape = {
  actions: z.array(identifier).min(1).max(limits.grantActions).optional().describe("It covers only these actions."),
  where: z.record(z.string(), ruleSchema).optional().describe("One rule for each argument that it limits."),
  budget: amountsSchema.optional().describe("The most that it, with all the grants below it, may spend."),
  period: whole.optional().describe("The budget starts afresh every so many ticks or milliseconds."),
};
export type Terms = z.infer<z.ZodObject<typeof termsShape>>;

export const noteSchema = z.string().max(limits.noteChars).optional().describe("Why. It decides nothing.");
export const viaSchema = identifier.optional().describe("Only grants that come through this principal count.");

/** What a check and an attempt may say besides their own need. */
export const callShape = {
  args: argsSchema.optional(),
  also: z
    .array(z.strictObject({ action: identifier, resource, purpose: identifier.nullish() }))
    .max(limits.alsoNeeds)
    .optional()
    .describe("Further needs of the same call. It is allowed only when all are."),
  via: viaSchema,
};
export type CallTerms = z.infer<z.ZodObject<typeof callShape>>;

/** The meter on which every attempt costs 1. */
export const callsMeter = "calls";

/** Names come from users, so one that every object inherits, such as "constructor", must not be found by accident. */
export function ownValue<T>(record: Readonly<Record<string, T>> | undefined, name: string): T | undefined {
  return record !== undefined && Object.hasOwn(record, name) ? record[name] : undefined;
}

/** JavaScript's own order is by UTF-16 unit, which puts an emoji before U+FFFD. */
export function byCodePoint(a: string, b: string): number {
  let index = 0;
  while (index < a.length && a[index] === b[index]) index++;
  return (a.codePointAt(index) ?? -1) - (b.codePointAt(index) ?? -1);
}

export function sortedEntries<T>(record: Readonly<Record<string, T>> = {}): [string, T][] {
  return Object.entries(record).sort(([a], [b]) => byCodePoint(a, b));
}

/** The terms alone, of anything that has them. */
export function termsOf({ actions, where, budget, period }: Terms): Terms {
  return { ...(actions && { actions }), ...(where && { where }), ...(budget && { budget }), ...(period && { period }) };
}
