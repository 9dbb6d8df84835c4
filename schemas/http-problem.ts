/** Errors over HTTP, as RFC 9457 problem documents. */

import { z } from "zod";
import { type ErrorCode, errorCodes, publicError, publicErrorOf, ResidualAuthError } from "./errors.ts";
import { GrantEndedError, reasonSchema } from "./ledger/verdict.ts";

export const problemSchema = z.object({
  type: z.string(),
  title: z.string(),
  status: z.int(),
  detail: z.string(),
  code: z.enum(errorCodes),
  field: z.string().optional(),
  index: z.int().optional().describe("The position in its batch of the item at fault, from 0."),
  reasons: z.array(reasonSchema).optional().describe("Why the grant of a sub-agent's token is over."),
});
export type Problem = z.infer<typeof problemSchema>;

const statuses: Record<ErrorCode, [status: number, title: string]> = {
  BAD_INPUT: [400, "Bad Request"],
  UNAUTHENTICATED: [401, "Unauthorized"],
  FORBIDDEN: [403, "Forbidden"],
  DENIED: [403, "Forbidden"],
  NOT_FOUND: [404, "Not Found"],
  CONFLICT: [409, "Conflict"],
  HEAD_MOVED: [409, "Conflict"],
  TOO_LARGE: [413, "Content Too Large"],
  RATE_LIMITED: [429, "Too Many Requests"],
  UNAVAILABLE: [503, "Service Unavailable"],
  DAMAGED: [503, "Service Unavailable"],
  NEWER_VERSION: [503, "Service Unavailable"],
};

export function problemOf(error: ResidualAuthError): Problem {
  const { code, message, field, index } = publicErrorOf(error);
  const more = error instanceof GrantEndedError && { reasons: error.reasons };
  const [status, title] = statuses[code];
  return { type: "about:blank", title, status, detail: message, code, field, index, ...more };
}

/** The error that an answer stands for. One from a proxy, say, is no problem document of ours. */
export function errorOfProblem(status: number, body: unknown): ResidualAuthError {
  const problem = problemSchema.safeParse(body).data;
  if (problem?.reasons) return new GrantEndedError(problem.detail, problem.reasons);
  if (problem)
    return new ResidualAuthError(problem.code, problem.detail, { ...problem, publicMessage: problem.detail });
  const code = errorCodes.find((known) => statuses[known][0] === status && status < 500) ?? "UNAVAILABLE";
  return publicError(code, `The service answered ${status}.`);
}
