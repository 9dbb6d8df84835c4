/** Ending all of one principal's access: what is asked, and what comes back. */
import { z } from "zod";
import { identifier } from "./fields.ts";
import { noteSchema } from "./terms.ts";
import { verdictSchema } from "./verdict.ts";
import { whatViewSchema } from "./views.ts";

export const offboardRequestSchema = z.strictObject({ subject: identifier, by: identifier, note: noteSchema });
export type OffboardRequest = z.input<typeof offboardRequestSchema>;

export const offboardingSchema = whatViewSchema.pick({ owner: true, unknown: true, similar: true }).extend({
  verdicts: z.array(verdictSchema).describe("One for each revoke."),
  closed_requests: z.array(z.string()).describe("Its own and its sub-agents' open requests, which are now declined."),
});
export type Offboarding = z.infer<typeof offboardingSchema>;
