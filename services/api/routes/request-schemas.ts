/** The pieces that requests share, as the OpenAPI document shows them. */
import { z } from "zod";
import { eventInputSchemas } from "../../../schemas/ledger/event.ts";
import { identifier, resource, whole } from "../../../schemas/ledger/fields.ts";
import { limits } from "../../../schemas/limits.ts";

const { grant, revoke, status, attempt } = eventInputSchemas;
export const eventList = z
  .array(z.discriminatedUnion("type", [grant, revoke, status, attempt]))
  .max(limits.batchEvents);

export const when = {
  at: whole.optional().describe("A checkpoint. By default the head."),
  time: z.union([whole, z.string()]).optional().describe("The instant at which windows are read."),
};
export const need = { action: identifier, resource, purpose: identifier.optional() };
export const page = { after: whole.optional(), limit: z.int().min(1).max(limits.pageItems).optional() };
export const checkQuery = z.strictObject({ actor: identifier, ...need, purpose: identifier.nullish(), ...when });
