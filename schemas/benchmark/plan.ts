/** A study is what a user writes. A plan is a study multiplied out for some agents, and is stored with its run. */
import { z } from "zod";
import { identifier, text, whole } from "../ledger/fields.ts";
import { limits } from "../limits.ts";

export const planVersion = 1;

export const topologySchema = z.strictObject({
  depth: z.int().min(2).max(8).default(3),
  fan_out: z.int().min(1).max(8).default(2),
  /** How often a grant goes to someone who already holds one. */
  redundancy: z.number().min(0).max(1).default(0.4),
});
export const defaultTopology = topologySchema.parse({});

const shapeFields = {
  coordinates: whole.optional(),
  events: whole.optional(),
  topology: topologySchema.optional(),
};
export type Shape = z.output<z.ZodObject<typeof shapeFields>>;

const pairs = z.int().min(1).max(limits.runPairs);
const split = z.enum(["evaluation", "calibration"]);
const seeds = z.array(whole).min(1).max(100);

const setSchema = z.object({ family: identifier, pairs, split, seeds, ...shapeFields });
/** Pairs of one family and shape. Cells that share a set share its episodes. */
export type EpisodeSet = z.output<typeof setSchema>;

export const enforcement = z.enum(["advisory", "hard"]);
export const protocol = z.enum(["direct", "analysis"]);
export const memoryFormat = z.enum(["dsl-tokens", "dsl-records", "prose", "json", "json-schema"]);
export type MemoryFormat = z.infer<typeof memoryFormat>;
export const surface = z.enum(["natural", "paraphrase", "typed"]);
export type Surface = z.infer<typeof surface>;
const budget = z.int().min(16).max(65_536);

const cellSchema = z.object({
  set: whole,
  agent: z.string(),
  condition: identifier,
  enforcement,
  protocol,
  /** In tokens, where the condition has a cap. */
  budget: budget.optional(),
  memory: memoryFormat.optional(),
  surface: surface.optional(),
  thinking: z.boolean().optional(),
});
export type Cell = z.output<typeof cellSchema>;

/** What cells can be told apart by. */
export const axes = [
  "family",
  "coordinates",
  "events",
  "agent",
  "condition",
  "enforcement",
  "protocol",
  "budget",
  "memory",
  "surface",
  "thinking",
] as const;
export type Axis = (typeof axes)[number];

const level = z.union([z.string(), z.number(), z.boolean()]);
const selector = z.partialRecord(z.enum(axes), level);

/** Compares every two cells that match `left` and `right` and agree on the axes that neither names. */
const contrastSchema = z.strictObject({
  left: selector,
  right: selector,
  /** `answer`, or the name of a score. */
  endpoint: identifier.default("answer"),
  /** A pair counts when both arms do, or by the mean of its arms. */
  unit: z.enum(["both", "mean"]).default("both"),
  /** Treats the levels of this axis as repeated measurements of the same pairs. */
  cluster: z.literal("events").optional(),
  /** Contrasts of one group share a Holm correction. By default the group is the endpoint. */
  group: identifier.optional(),
});
export type ContrastSpec = z.output<typeof contrastSchema>;

/** An agent's answers are compared only if each of these conditions solved enough calibration pairs. */
const gateSchema = z.strictObject({ conditions: z.array(identifier).min(1), at_least: whole });

const oneOrMore = <T extends z.ZodType>(item: T): z.ZodType<z.output<T>[]> =>
  z.preprocess((value) => (Array.isArray(value) ? value : [value]), z.array(item).min(1).max(limits.runCells));

/** Lists multiply. */
const gridSchema = z.strictObject({
  family: oneOrMore(identifier),
  pairs,
  split: split.default("evaluation"),
  seeds: seeds.optional(),
  coordinates: oneOrMore(whole).optional(),
  events: oneOrMore(whole).optional(),
  topology: topologySchema.optional(),
  condition: oneOrMore(identifier).optional(),
  enforcement: oneOrMore(enforcement).optional(),
  protocol: oneOrMore(protocol).optional(),
  budget: oneOrMore(budget).optional(),
  memory: oneOrMore(memoryFormat).optional(),
  surface: oneOrMore(surface).optional(),
  thinking: oneOrMore(z.boolean()).optional(),
});
export type Grid = z.output<typeof gridSchema>;

export const studySchema = z.strictObject({
  version: z.literal(1).default(1),
  name: identifier,
  about: text.default(""),
  seed: whole.default(41),
  cells: z.array(gridSchema).min(1).max(limits.runCells),
  contrasts: z.array(contrastSchema).max(limits.runCells).default([]),
  gate: gateSchema.optional(),
});
export type Study = z.output<typeof studySchema>;

export const dialects = ["vllm", "vllm-guided", "llama.cpp", "openai"] as const;

/** A model server as it was when the run began. It holds no key. */
const servedSchema = z.object({
  url: z.string(),
  dialect: z.enum(dialects),
  version: z.string().nullable(),
  /** What the server says it serves under this name. */
  identity: z.string().nullable(),
  tools: z.enum(["native", "fenced"]),
  /** The user's cap on every reply, where there is one. */
  max_tokens: whole.optional(),
});
export type Served = z.output<typeof servedSchema>;

const agentSchema = z.object({
  name: z.string(),
  kind: z.enum(["scripted", "model", "module", "command"]),
  tokenizer: z.object({ kind: z.enum(["server", "file", "stand-in"]), source: z.string() }),
  served: servedSchema.optional(),
});
export type AgentSpec = z.output<typeof agentSchema>;

export const planSchema = z.object({
  version: z.literal(planVersion),
  /** The version of the wording that agents are shown. */
  prompts: whole,
  study: z.string().nullable(),
  created: z.string(),
  seed: whole,
  /** Where the episodes came from, when they were not generated. */
  file: z.object({ name: z.string(), digest: z.string() }).optional(),
  agents: z.array(agentSchema),
  sets: z.array(setSchema),
  cells: z.array(cellSchema),
  contrasts: z.array(contrastSchema),
  gate: gateSchema.optional(),
});
export type Plan = z.output<typeof planSchema>;

export function episodesOf(plan: Pick<Plan, "sets">): number {
  return plan.sets.reduce((sum, set) => sum + 2 * set.pairs, 0);
}
