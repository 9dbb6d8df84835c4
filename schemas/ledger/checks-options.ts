import { z } from "zod";

export const checksOptionsSchema = z.strictObject({
  on_invalid: z
    .enum(["fail", "deny"])
    .optional()
    .describe("What a query that is bad input does: fail the whole batch, by default, or get a denial of its own."),
});
export type ChecksOptions = z.input<typeof checksOptionsSchema>;
