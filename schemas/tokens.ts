/** What the log keeps about tokens. It never holds a token itself. */

import { z } from "zod";
import { identifier, whole } from "./ledger/fields.ts";
import { limits } from "./limits.ts";

/** No ledger stream's name has a slash. Nodes read only the second, so a start does not grow with what was minted. */
export const tokenStreams = { minted: "tokens/minted", withdrawn: "tokens/withdrawn" } as const;

const stamp = {
  t: whole.describe("Unix milliseconds."),
  by: z.string().nullable().describe("Who asked. Null is the administrator."),
};

export const mintedSchema = z.object({
  ...stamp,
  id: z.string(),
  principal: z.string(),
  role: z.string(),
  streams: z.array(z.string()),
  expires: whole.nullable().describe("Null for a sub-agent's token, which ends with its grant."),
  grant_id: z.string().nullable(),
});
export type Minted = z.infer<typeof mintedSchema>;

export const withdrawalSchema = z.object({
  ...stamp,
  id: z.string().nullable().describe("Null when it ends all of the principal's tokens so far."),
  principal: z.string().nullable().describe("Null when it is not known whose token the id is."),
  streams: z.array(z.string()).describe("Those of the token. Empty when they are not known."),
});
export type Withdrawal = z.infer<typeof withdrawalSchema>;

export type TokenRecord = (Minted & { kind: "minted" }) | (Withdrawal & { kind: "withdrawn" });

export const withdrawRequestSchema = z.strictObject({
  token: z.string().min(1).optional(),
  id: identifier.optional().describe("A token's id as it is listed, or the `jti` of a provider's."),
  principal: identifier.optional().describe("All of its tokens so far."),
});
export type WithdrawRequest = z.input<typeof withdrawRequestSchema>;

export const tokenQuerySchema = z.object({
  principal: identifier.optional(),
  after: whole.optional(),
  limit: z.int().min(1).max(limits.pageItems).optional(),
});
export type TokenQuery = z.input<typeof tokenQuerySchema>;
