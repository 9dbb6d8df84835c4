/** What a log holds. A ledger stream is a policy and then entries; a run's streams hold the other kinds. */
import { z } from "zod";
import { hidesDotSegment } from "./dot-segments.ts";
import { arm, label } from "./episode.ts";
import { type Event, type EventInput, plainEvent } from "./event.ts";
import { whole } from "./fields.ts";
import type { Policy } from "./policy.ts";
import type { Verdict } from "./verdict.ts";
import type { Progress } from "./views.ts";

export interface PolicyRecord {
  kind: "policy";
  policy: Policy;
}

/** An event and its verdict, decided once and stored together. */
export interface Entry {
  kind: "entry";
  event: Event;
  verdict: Verdict;
  progress: Progress | null;
  /** Set on an entry read from format 1 that today's rules might judge differently. */
  format?: 1;
}

/** Whether formats 1 and 2 have different rules for this event. */
export function rulesDiffer(event: Event): boolean {
  return (event.type === "attempt" || event.type === "grant") && hidesDotSegment(event.resource);
}

/** The oldest format that can hold the entry, so that older nodes read all that means the same to them. */
export function formatOf(entry: Entry): 1 | 2 {
  return entry.format ?? (rulesDiffer(entry.event) ? 2 : 1);
}

/** An entry as readers get it. */
export type RecordedEvent = EventInput & { t: number; verdict: Verdict };

export function recordedEvent({ event, verdict }: Entry): RecordedEvent {
  return Object.assign(plainEvent(event, verdict.t), { t: verdict.t, verdict });
}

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
export type LogRecord = PolicyRecord | Entry | RunRecord;
