import { z } from "zod";
import { whole } from "./fields.ts";

export const outcomes = ["accepted", "rejected", "ignored", "allow", "deny"] as const;

export const rejectionCodes = [
  "INVALID_SUBJECT",
  "DUPLICATE_GRANT",
  "EMPTY_WINDOW",
  "NO_ELIGIBLE_PARENT",
  "TOO_DEEP",
  "UNKNOWN_GRANT",
  "NOT_REVOKER",
] as const;
export type RejectionCode = (typeof rejectionCodes)[number];

export const reasonCodes = [
  "REVOKED",
  "CASCADE_REVOKED",
  "EXPIRED",
  "NOT_YET_VALID",
  "INSUFFICIENT_PRIVILEGE",
  "PURPOSE_MISMATCH",
  "NO_VERIFIED_GRANT",
  "UNKNOWN_ACTION",
] as const;
export type ReasonCode = (typeof reasonCodes)[number];

export const reasonSchema = z.object({ code: z.enum(reasonCodes), grant_id: z.string().nullable() });
export type Reason = z.infer<typeof reasonSchema>;

export const verdictSchema = z.object({
  seq: whole,
  t: whole,
  outcome: z.enum(outcomes),
  parent: z.string().nullable().optional().describe("An accepted grant's selected parent; null for the owner's."),
  ended: whole.optional().describe("How many live grants an accepted revoke ended."),
  code: z.enum(rejectionCodes).optional(),
  message: z.string().optional(),
  path: z.array(z.string()).optional().describe("An allowed attempt's chain of grants, from the owner's down."),
  reasons: z.array(reasonSchema).optional(),
});
export type Verdict = z.infer<typeof verdictSchema>;

export const decisionSchema = z.discriminatedUnion("allowed", [
  z.object({ allowed: z.literal(true), path: z.array(z.string()), at: whole, time: whole }),
  z.object({ allowed: z.literal(false), reasons: z.array(reasonSchema), at: whole, time: whole }),
]);
export type Decision = z.infer<typeof decisionSchema>;

const sentences: Record<ReasonCode, (grant: string) => string> = {
  REVOKED: (grant) => `grant ${grant} was revoked`,
  CASCADE_REVOKED: (grant) => `the authority came from grant ${grant}, which was revoked`,
  EXPIRED: (grant) => `grant ${grant} has expired`,
  NOT_YET_VALID: (grant) => `the window of grant ${grant} has not opened`,
  INSUFFICIENT_PRIVILEGE: (grant) => `the privilege of grant ${grant} is too low`,
  PURPOSE_MISMATCH: (grant) => `grant ${grant} is bound to another purpose`,
  NO_VERIFIED_GRANT: () => "no grant covers this",
  UNKNOWN_ACTION: () => "the stream's policy knows no such action",
};

/** Reasons as a person or an agent reads them. */
export function explainReasons(reasons: readonly Reason[]): string {
  return reasons.map(({ code, grant_id }) => `${code}: ${sentences[code](grant_id ?? "")}`).join("; ");
}
