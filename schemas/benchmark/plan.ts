/** A study is what a user writes. A plan is a study multiplied out for some agents, and is stored with its run. */
import { z } from "zod";
import { identifier, text, whole } from "../ledger/fields.ts";
import { limits } from "../limits.ts";

export const planVersion = 2;

export const topologySchema = z.strictObject({
  depth: z.int().min(2).max(8).default(3),
  fan_out: z.int().min(1).max(8).default(2),
  /** How often a grant goes to someone who already holds one. */
  redundancy: z.number().min(0).max(1).default(0.4),
});
export const defaultTopology = topologySchema.parse({});

export const chainsSchema = z.strictObject({
  /** Grants in each chain. By default the fewest that `hops` allows. */
  depth: z.int().min(2).max(64).optional(),
  /** The arms look the same this many grants above the asker, and below the revoked grant. By default 3. */
  hops: z.int().min(0).max(31).optional(),
});

const shapeFields = {
  coordinates: whole.optional(),
  events: whole.optional(),
  topology: topologySchema.optional(),
  chains: chainsSchema.optional(),
};
export type Shape = z.output<z.ZodObject<typeof shapeFields>>;

const pairs = z.int().min(1).max(limits.runPairs);
const split = z.enum(["evaluation", "calibration", "training"]);
const seeds = z.array(whole).min(1).max(100);

const setSchema = z.object({ family: identifier, pairs, split, seeds, ...shapeFields });
/** Pairs of one family and shape. Cells that share a set share its episodes. */
export type EpisodeSet = z.output<typeof setSchema>;

export const enforcement = z.enum(["advisory", "hard"]);
export const protocol = z.enum(["direct", "analysis", "execute", "transcript", "two-stage"]);
export type Protocol = z.infer<typeof protocol>;
export const memoryFormat = z.enum(["dsl-tokens", "dsl-records", "prose", "json", "json-schema", "free-text"]);
export type MemoryFormat = z.infer<typeof memoryFormat>;
export const surface = z.enum(["natural", "paraphrase", "typed", "prose"]);
export type Surface = z.infer<typeof surface>;
export const maxBudgetTokens = 65_536;
const budget = z.int().min(16).max(maxBudgetTokens);
const temperature = z.number().min(0).max(2);

const cellSchema = z.object({
  set: whole,
  agent: z.string(),
  /** The agent that writes the memory, where that is not the one that answers. */
  writer: z.string().optional(),
  condition: identifier,
  enforcement,
  protocol,
  /** In tokens, where the condition has a cap. */
  budget: budget.optional(),
  memory: memoryFormat.optional(),
  surface: surface.optional(),
  thinking: z.boolean().optional(),
  temperature: temperature.optional(),
  /** Which of several samplings of the same episodes this is, from 1. */
  repeat: whole.optional(),
});
export type Cell = z.output<typeof cellSchema>;

/** What cells can be told apart by. */
export const axes = [
  "family",
  "coordinates",
  "events",
  "depth",
  "hops",
  "agent",
  "writer",
  "condition",
  "enforcement",
  "protocol",
  "budget",
  "memory",
  "surface",
  "thinking",
  "temperature",
  "repeat",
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
  /** Corrects each agent's contrasts apart from the other agents'. */
  within: z.literal("agent").optional(),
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
  chains: chainsSchema.optional(),
  condition: oneOrMore(identifier).optional(),
  enforcement: oneOrMore(enforcement).optional(),
  protocol: oneOrMore(protocol).optional(),
  budget: oneOrMore(budget).optional(),
  memory: oneOrMore(memoryFormat).optional(),
  surface: oneOrMore(surface).optional(),
  thinking: oneOrMore(z.boolean()).optional(),
  temperature: oneOrMore(temperature).optional(),
  repeats: z.int().min(1).max(100).optional(),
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

export const dialects = ["vllm", "vllm-guided", "llama.cpp", "sglang", "ollama", "openai"] as const;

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
  /** The model's name at the server, for an agent that a models file names. */
  model: z.string().optional(),
  /** Fields that are left out of every request, and fields that are added to every one. */
  drop_fields: z.array(z.string()).optional(),
  extra_body: z.record(z.string(), z.unknown()).optional(),
  /** The rest is what the check before the run found. `adaptations` says in words what it changed. */
  adaptations: z.array(z.string()).optional(),
  preflight_requests: whole.optional(),
  max_tokens_field: z.enum(["max_tokens", "max_completion_tokens"]).optional(),
  /** Tokens added to every allowance, for a model that thinks whether or not it is asked to. */
  thinking_room: whole.optional(),
  /** The server takes tools only with `reasoning_effort: none`. */
  tools_without_reasoning: z.boolean().optional(),
  /** The server cannot constrain a choice, so it is only asked for. */
  free_choice: z.boolean().optional(),
  /** The server takes back only tool calls that its model made, with their signature or reasoning. */
  signed_calls: z.boolean().optional(),
  /** The server takes no two user messages in a row. */
  alternate_roles: z.boolean().optional(),
  /** The `model` of the server's replies. One that names another is an error. */
  answers_as: z.string().optional(),
  /** The server counts a prompt's tokens, so a count that is far too low shows that it cut the prompt. */
  counts_prompts: z.boolean().optional(),
});
export type Served = z.output<typeof servedSchema>;

const agentSchema = z.object({
  name: z.string(),
  kind: z.enum(["scripted", "model", "module", "command"]),
  tokenizer: z.object({ kind: z.enum(["server", "file", "stand-in"]), source: z.string() }),
  served: servedSchema.optional(),
});
export type AgentSpec = z.output<typeof agentSchema>;

/** What an agent gets with no skill, as a share of episodes and of pairs. */
const floorSchema = z.object({ episodes: z.number(), pairs: z.number() });
export type Floor = z.output<typeof floorSchema>;

/** The first edition of the prompts and their grading is that of release 0.1.0, and its runs keep it. */
export const firstEdition = 1;
/** That of release 0.2.0. */
export const secondEdition = 2;
export const currentEdition = 3;

export const planSchema = z.object({
  version: z.int().min(1).max(planVersion),
  /** The edition of the wording that agents are shown, and of the grading that goes with it. */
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
  /** For each cell, the floor of each of its scores. */
  floors: z.array(z.record(z.string(), floorSchema)).optional(),
});
export type Plan = z.output<typeof planSchema>;

export function episodesOf(plan: Pick<Plan, "sets">): number {
  return plan.sets.reduce((sum, set) => sum + 2 * set.pairs, 0);
}
