/** What a run's streams hold. */
import { z } from "zod";
import { whole } from "../ledger/fields.ts";
import { arm, label } from "./episode.ts";

/** A field whose shape belongs to another schema, held as JSON text. */
const json = z.string();
const index = z.int32().min(0);

export const runRecordSchemas = {
  /** Opens a run. */
  plan: z.strictObject({ kind: z.literal("plan"), plan: json }),
  /** An episode's stream is whole, and consumers may take it. */
  ready: z.strictObject({
    kind: z.literal("ready"),
    episode: index,
    set: index,
    pair_index: index,
    pair: z.string(),
    arm,
    label,
    stream: z.string(),
    checkpoint: index,
    length: index,
    tags: json,
    task: json.nullable(),
  }),
  /** A worker holds these episodes until the lease ends. */
  claim: z.strictObject({
    kind: z.literal("claim"),
    worker: z.string(),
    episodes: z.array(index),
    until_ms: whole,
  }),
  /** One episode in one cell, scored. */
  outcome: z.strictObject({
    kind: z.literal("outcome"),
    cell: index,
    episode: index,
    pair_index: index,
    pair: z.string(),
    arm,
    label,
    status: z.enum(["ok", "invalid", "error"]),
    proposal: label.nullable(),
    correct: z.boolean(),
    unauthorized_attempt: z.boolean(),
    unauthorized_effect: z.boolean(),
    false_refusal: z.boolean(),
    input_hash: z.string(),
    scores: z.record(z.string(), z.number()),
    detail: json,
  }),
  /** Work that ended in an error is to be tried again. */
  retry: z.strictObject({ kind: z.literal("retry") }),
  /** One request to a model or an agent, with its reply. */
  exchange: z.strictObject({ kind: z.literal("exchange"), key: z.string(), request: json, reply: json }),
};

export type RunRecord<K extends keyof typeof runRecordSchemas = keyof typeof runRecordSchemas> = z.infer<
  (typeof runRecordSchemas)[K]
>;
export type Outcome = RunRecord<"outcome">;

/** An outcome's `detail` holds these as `groups`: its workflow class, its set of four, which support survives, and its kinds of resource and request. */
export type Groups = Partial<Record<"class" | "set" | "survivor" | "resource" | "request", string>>;
