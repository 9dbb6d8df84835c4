/** Making a sub-agent: what is asked, and what comes back. */
import { z } from "zod";
import { eventInputSchemas } from "./event.ts";
import { identifier, whole } from "./fields.ts";

const { privilege, resource, actions, where, budget, period, note, via } = eventInputSchemas.grant.shape;
const time = z.union([whole, z.string()]);

export const delegateRequestSchema = z.strictObject({
  name: z
    .string()
    .regex(/^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$/, "must be up to 64 letters, digits and . _ -")
    .describe("What the sub-agent's name begins with. The service adds the rest."),
  issuer: identifier.optional().describe("Who delegates. By default the token's principal."),
  parent: identifier.nullish().describe("The grant to delegate from. By default the earliest that fits."),
  resource: resource.optional(),
  privilege: privilege.optional().describe("By default the least that reaches `actions`, or else the parent's."),
  purpose: identifier.nullish(),
  ...{ actions, where, budget, period, note, via },
  delegable: z.boolean().optional().describe("Whether it may make sub-agents of its own. By default it may not."),
  valid_from: time.nullish(),
  valid_until: time.nullish(),
  ttl: time.optional().describe("How long it lasts, within its parent's window. By default as long as its parent."),
  id: identifier.optional().describe("An idempotency key. A repeat gives the same sub-agent."),
});
export type DelegateRequest = z.input<typeof delegateRequestSchema>;

export const delegationSchema = z.object({
  grant_id: z.string(),
  subject: z.string().describe("The sub-agent's name, which nobody has held before."),
  valid_until: whole.nullable(),
  token: z.string().describe("It speaks for the sub-agent in this stream, and ends with the grant."),
  token_id: z.string(),
});
export type Delegation = z.infer<typeof delegationSchema>;
export type SubAgent = Omit<Delegation, "token" | "token_id">;
