/** What operators ask of the recorded calls: activity, a review of grants, and suggested ones. */
import { z } from "zod";
import { limits } from "../limits.ts";
import type { RecordedEvent } from "./entry.ts";
import type { EventInput } from "./event.ts";
import { identifier, resource, whole } from "./fields.ts";
import { verdictSchema } from "./verdict.ts";

const instant = z.union([whole, z.string()]).optional();
const since = instant.describe("A time, or on a wall stream a duration back from now, such as `7d`.");

export const callEndings = ["done", "failed", "cancelled", "revoked"] as const;
export type CallEnding = (typeof callEndings)[number];
export const callOutcomes = ["allow", "deny", "refused", ...callEndings] as const;

export const activityQuerySchema = z.strictObject({
  actor: identifier.optional(),
  tool: identifier.optional(),
  resource: resource.optional().describe("A resource, or `P/*` for all below it."),
  grant: identifier.optional().describe("Calls that rested on this grant, or on one below it."),
  outcome: z.enum(callOutcomes).optional().describe("`refused` is a call that a gate could not map."),
  since,
  until: instant.describe("Calls at this time or later are left out."),
  before: whole.optional().describe("The `next` of the page before."),
  limit: z.int().min(1).max(limits.pageItems).optional().describe("By default 50."),
});
export type ActivityQuery = z.input<typeof activityQuerySchema>;

export const activitySchema = z.object({
  events: z
    .array(z.looseObject({ type: z.string(), t: whole, verdict: verdictSchema, ended: z.enum(callEndings).optional() }))
    .describe("Newest first. A page may be short, or empty, and still have a `next`."),
  next: whole.nullable(),
});
export type RecordedCall = RecordedEvent & { ended?: CallEnding };
export interface Activity {
  events: RecordedCall[];
  next: number | null;
}

export const reviewQuerySchema = z.strictObject({
  unused: instant.describe("How long without a call makes a grant unused. By default 30d; on a logical stream, ever."),
  limit: z.int().min(1).max(limits.pageItems).optional().describe("By default 1,000."),
});
export type ReviewQuery = z.input<typeof reviewQuerySchema>;

const findingSchema = z.object({
  kind: z.enum(["second_path", "budget_low", "unused", "wider_than_use", "endless"]),
  grant_id: z.string(),
  subject: z.string(),
  message: z.string(),
  command: z.string().describe("What would mend it, quoted for a POSIX shell."),
  impact: z.object({
    ended: whole.describe("How many grants that command would end."),
    loses: whole.optional().describe("For how many of them the holder has no other. Left out past 1,000."),
  }),
});
export type Finding = z.infer<typeof findingSchema>;
export const findingKinds = findingSchema.shape.kind.options;

export const reviewSchema = z.object({
  at: whole,
  time: whole,
  findings: z.array(findingSchema),
  more: whole.optional().describe("How many further findings the limit left out."),
});
export type Review = z.infer<typeof reviewSchema>;

export const suggestQuerySchema = z.strictObject({ actor: identifier, since });
export type SuggestQuery = z.input<typeof suggestQuerySchema>;

export const suggestionSchema = z.object({
  grants: z.array(z.looseObject({ type: z.literal("grant") })),
  supersedes: z.array(z.string()).describe("The grants that those calls used. They stay until you revoke them."),
  calls: whole.describe("How many of the actor's calls ever went ahead."),
  would_deny: whole.describe("How many of those the suggested grants do not cover."),
  examples: activitySchema.shape.events.describe("The newest of them, up to 20."),
});
export type Suggestion = Omit<z.infer<typeof suggestionSchema>, "grants" | "examples"> & {
  grants: EventInput<"grant">[];
  examples: RecordedEvent[];
};
