import { z } from "zod";
import type { EventInput } from "./event.ts";
import { whole } from "./fields.ts";

const place = z.strictObject({ stream: z.string(), at: whole.optional() });
/** A checkpoint of a stream; by default its head. */
export type Place = z.infer<typeof place>;
export const diffRequestSchema = z.strictObject({ left: place, right: place });

const side = z.object({
  at: whole,
  time: whole,
  outcome: z.string().optional().describe("How the witness ends on this side."),
});

export const comparisonSchema = z.object({
  result: z.enum(["same", "different", "undecided"]),
  witness: z.array(z.record(z.string(), z.unknown())).nullable(),
  accepted_by_both: z.boolean().optional().describe("Whether both sides accept every update of the witness."),
  same_permissions: z.boolean(),
  same_closure: z.boolean().nullable().describe("Null when a closure is too large to compute."),
  left: side,
  right: side,
});
export type Comparison = Omit<z.infer<typeof comparisonSchema>, "witness"> & { witness: EventInput[] | null };

/** `same_permissions` or `same_closure` in words. */
export function agreementText(same: boolean | null): string {
  if (same === null) return "too large to compare";
  return same ? "the same" : "different";
}
