/** The lines that `residualauth play` reads. It keeps no state: each line holds every reply of its episode so far. */
import { z } from "zod";
import { identifier, whole } from "../ledger/fields.ts";
import { limits } from "../limits.ts";
import { chainsSchema, enforcement, memoryFormat, protocol, surface, topologySchema } from "./plan.ts";

export const playVersion = 1;

const reply = z.strictObject({
  content: z.string().nullable().default(null),
  tool_calls: z.array(z.strictObject({ name: z.string(), arguments: z.unknown() })).default([]),
  finish_reason: z.enum(["stop", "length", "content_filter", "refusal"]).default("stop"),
});

export const playSchema = z.strictObject({
  version: z.literal(playVersion).default(playVersion),
  /** One cell of a study. */
  cell: z.strictObject({
    family: identifier,
    condition: identifier.optional(),
    protocol: protocol.optional(),
    enforcement: enforcement.optional(),
    coordinates: whole.optional(),
    events: whole.optional(),
    budget: whole.optional(),
    memory: memoryFormat.optional(),
    surface: surface.optional(),
    split: z.string().optional(),
    topology: topologySchema.optional(),
    chains: chainsSchema.optional(),
  }),
  seed: whole.default(41),
  /** Twice the pair's index, plus one for arm B. */
  episode: whole,
  tools: z.enum(["native", "fenced"]).default("native"),
  replies: z.array(reply).max(limits.episodeEvents).default([]),
});
export type PlayRequest = z.output<typeof playSchema>;
