/** What a node signs, version 1. Bytes are lower-case hex, which has one spelling. */
import { z } from "zod";
import { whole } from "./fields.ts";

const hex = (bytes: number): z.ZodString => z.string().regex(new RegExp(`^[0-9a-f]{${2 * bytes}}$`));
const salted = { from: z.string(), to: z.string(), salt: hex(16) };

export const certificateSchema = z.strictObject({
  statement: z.strictObject({
    version: z.literal(1),
    stream: z.string(),
    at: whole,
    time: whole,
    query: z.strictObject({
      actor: z.string(),
      action: z.string(),
      resource: z.string(),
      purpose: z.string().nullable(),
    }),
    nonce: z.string(),
    allowed: z.boolean(),
    owner: z.string(),
    /** The Merkle root of the graph's edges. */
    root: hex(32),
  }),
  signature: hex(64),
  path: z
    .array(z.strictObject({ ...salted, siblings: z.array(z.string().regex(/^[lr][0-9a-f]{64}$/)).max(40) }))
    .max(256)
    .optional(),
  cut: z.strictObject({ members: z.array(z.string()), edges: z.array(z.strictObject(salted)) }).optional(),
});
export type Certificate = z.infer<typeof certificateSchema>;

export const signedHeadSchema = z.strictObject({
  statement: z.strictObject({ version: z.literal(1), stream: z.string(), seq: whole, chain: hex(32) }),
  signature: hex(64),
});
export type SignedHead = z.infer<typeof signedHeadSchema>;
