import { z } from "zod";
import { identifier, whole } from "./fields.ts";
import { grantViewSchema } from "./views.ts";

export const grantListQuerySchema = z.strictObject({
  search: identifier.optional().describe("Part of an id, a principal, a resource or an action, in any case."),
  through: identifier.optional().describe("Only the grants that this principal holds, and those below them."),
  around: identifier.optional().describe("Only this grant, its chain, and those below it."),
  ended: z.boolean().optional().describe("Also grants that have ended."),
});
export type GrantListQuery = z.output<typeof grantListQuerySchema>;

export const grantListSchema = z.object({
  at: whole,
  time: whole,
  grants: z.array(grantViewSchema).describe("In issue order. Where there are too many, the newest."),
  total: whole.describe("How many match."),
});
export type GrantList = z.infer<typeof grantListSchema>;
