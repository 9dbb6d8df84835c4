/** The pieces that requests share, as the OpenAPI document shows them. */

import { z } from "zod";
import { eventInputSchemas } from "../../../schemas/ledger/event.ts";
import { identifier, resource, whole } from "../../../schemas/ledger/fields.ts";
import { callShape, viaSchema } from "../../../schemas/ledger/terms.ts";
import { limits } from "../../../schemas/limits.ts";

const { grant, revoke, status, attempt, amend } = eventInputSchemas;
export const eventList = z
  .array(z.discriminatedUnion("type", [grant, revoke, status, attempt, amend]))
  .max(limits.batchEvents);

export const when = {
  at: whole.optional().describe("A checkpoint. By default the head."),
  time: z.union([whole, z.string()]).optional().describe("The instant at which windows are read."),
};
export const need = { action: identifier, resource, purpose: identifier.optional() };
export const page = { after: whole.optional(), limit: z.int().min(1).max(limits.pageItems).optional() };
/** A need in a query string. */
export const callNeed = {
  ...need,
  args: z.string().optional().describe("The call's arguments, as a JSON object."),
  via: viaSchema,
};
export const checkQuery = z.strictObject({
  actor: identifier,
  ...need,
  purpose: identifier.nullish(),
  ...callShape,
  tool: identifier.optional().describe("With an approval's seal among `args`: as in the attempt."),
  args_digest: z.string().optional().describe("The same."),
  charged: z
    .array(identifier)
    .optional()
    .describe("For a call under way: the grants that its attempt was charged to, whose budgets count as having room."),
  ...when,
});
