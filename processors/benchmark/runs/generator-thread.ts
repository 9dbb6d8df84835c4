/** The thread behind `generatedAhead`. It answers each range of a set with those pairs, made and audited. */
import { parentPort } from "node:worker_threads";
import { generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import type { EpisodeSet } from "../../../schemas/benchmark/plan.ts";

export interface Range {
  set: EpisodeSet;
  from: number;
  to: number;
}

parentPort?.on("message", ({ set, from, to }: Range) => {
  try {
    // As text, since parsing it takes the other thread half the time that a structured clone does.
    parentPort?.postMessage(
      JSON.stringify(Array.from({ length: to - from }, (_, step) => generatePair(set, from + step))),
    );
  } catch {
    parentPort?.postMessage(null);
  }
});
