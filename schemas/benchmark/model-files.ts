/** Two files that a user writes: where each model is served, and what its tokens cost. Neither holds a key. */
import { z } from "zod";
import { dialects } from "./plan.ts";

/** Without these a request is no longer the one that is graded. */
const isFixed = (field: string): boolean => ["model", "messages", "tools", "stream", "n"].includes(field);
const fixedMessage = "must not name model, messages, tools, stream or n";

export const requestChanges = z.strictObject({
  drop_fields: z
    .array(z.string())
    .refine((fields) => !fields.some(isFixed), fixedMessage)
    .optional(),
  extra_body: z
    .record(z.string(), z.unknown())
    .refine((body) => !Object.keys(body).some(isFixed), fixedMessage)
    .optional(),
});

const modelEntry = requestChanges.extend({
  url: z.string(),
  /** Its name at the server. By default the entry's own. */
  model: z.string().min(1).optional(),
  /** The environment variable that holds this server's key. */
  key_env: z
    .string()
    .regex(/^[A-Za-z_]\w*$/, "must be the name of an environment variable, and not the key itself")
    .optional(),
  dialect: z.enum(dialects).optional(),
  tools: z.enum(["native", "fenced"]).optional(),
  max_tokens: z.int().min(16).max(1e6).optional(),
  concurrency: z.int().min(1).max(4_096).optional(),
});
export type ModelEntry = z.output<typeof modelEntry>;

export const modelsSchema = z.record(z.string().min(1), modelEntry);

const price = z.number().min(0);
/** For each agent, what a million tokens cost. */
export const pricesSchema = z.record(z.string(), z.strictObject({ prompt: price, completion: price }));
export type Prices = z.output<typeof pricesSchema>;
