import { z } from "zod";
import { ResidualAuthError } from "../errors.ts";
import { whole } from "./fields.ts";
import { amountsSchema } from "./terms.ts";

export const outcomes = ["accepted", "rejected", "ignored", "allow", "deny"] as const;

export const rejectionCodes = [
  "INVALID_SUBJECT",
  "DUPLICATE_GRANT",
  "EMPTY_WINDOW",
  "NO_ELIGIBLE_PARENT",
  "TOO_DEEP",
  "UNKNOWN_GRANT",
  "NOT_REVOKER",
  "INVALID_ACTION",
  "NOT_OWNER",
  "ACTION_EXISTS",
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
  "BUDGET_SPENT",
  "ARGUMENT_REFUSED",
  "ACTION_NOT_GRANTED",
] as const;
export type ReasonCode = (typeof reasonCodes)[number];

export const reasonSchema = z.object({
  code: z.enum(reasonCodes),
  grant_id: z.string().nullable(),
  term: z.string().optional().describe("The meter or the argument at fault."),
});
export type Reason = z.infer<typeof reasonSchema>;

const allowShape = {
  also_paths: z.array(z.array(z.string())).optional().describe("The path of each need in `also`."),
  remaining: amountsSchema.optional().describe("For each meter, the least that any grant on the paths has left."),
};
const need = whole.optional().describe("With `also`: the place of the first denied need. 0 is the call's own.");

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
  ...allowShape,
  need,
  written_by: z
    .string()
    .optional()
    .describe("In the record of an event: the credential that wrote it in another's name."),
});
export type Verdict = z.infer<typeof verdictSchema>;

export const decisionSchema = z.discriminatedUnion("allowed", [
  z.object({ allowed: z.literal(true), path: z.array(z.string()), ...allowShape, at: whole, time: whole }),
  z.object({
    allowed: z.literal(false),
    reasons: z.array(reasonSchema),
    need,
    message: z.string().optional().describe("Where terms denied it: the rule and the value, or what is left."),
    invalid: z.literal(true).optional().describe("With `on_invalid`: the query is bad input, and `message` says why."),
    at: whole,
    time: whole,
  }),
]);
export type Decision = z.infer<typeof decisionSchema>;

const sentences: Record<ReasonCode, (grant: string, term?: string) => string> = {
  REVOKED: (grant) => `grant ${grant} was revoked`,
  CASCADE_REVOKED: (grant) => `the authority came from grant ${grant}, which was revoked`,
  EXPIRED: (grant) => `grant ${grant} has expired`,
  NOT_YET_VALID: (grant) => `the window of grant ${grant} has not opened`,
  INSUFFICIENT_PRIVILEGE: (grant) => `the privilege of grant ${grant} is too low`,
  PURPOSE_MISMATCH: (grant) => `grant ${grant} is bound to another purpose`,
  NO_VERIFIED_GRANT: () => "no grant covers this",
  UNKNOWN_ACTION: () => "the stream's policy knows no such action",
  BUDGET_SPENT: (grant, term) => `grant ${grant} has too little left of its budget of ${term}`,
  ARGUMENT_REFUSED: (grant, term) => `grant ${grant} refuses the argument ${term}`,
  ACTION_NOT_GRANTED: (grant) => `grant ${grant} is for other actions`,
};

/** Reasons as a person or an agent reads them. */
export function explainReasons(reasons: readonly Reason[]): string {
  return reasons.map(({ code, grant_id, term }) => `${code}: ${sentences[code](grant_id ?? "", term)}`).join("; ");
}

/** The same for a denied verdict or decision, whose own message says more where terms denied it. */
export function explainDenial({ reasons = [], message }: { reasons?: readonly Reason[]; message?: string }): string {
  return message ?? explainReasons(reasons);
}

/** A sub-agent's token is refused because its grant is over. To a guard, that is a denial with these reasons. */
export class GrantEndedError extends ResidualAuthError {
  readonly reasons: Reason[];

  constructor(message: string, reasons: Reason[]) {
    super("UNAUTHENTICATED", message);
    this.reasons = reasons;
  }
}
