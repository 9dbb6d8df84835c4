/** A plan's pairs, made on another thread while this one talks to the model. */
import { on } from "node:events";
import { Worker } from "node:worker_threads";
import { generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import type { Pair } from "../../../schemas/benchmark/episode.ts";
import type { Plan } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import { generated } from "./episode-sources.ts";
import type { PairSource } from "./episode-streamer.ts";
import type { Range } from "./generator-thread.ts";

/** A thread takes as long to start as this many pairs take to make. */
const leastPairs = 512;
const pairsPerRange = 16;
const rangesAhead = 8;

export function generatedAhead(plan: Plan): PairSource {
  return async function* (index, first) {
    const set = must(plan.sets[index]);
    if (set.pairs - first < leastPairs) return yield* generated(plan)(index, first);
    const thread = new Worker(new URL("./generator-thread.js", import.meta.url));
    const answers = on(thread, "message");
    const asked: Range[] = [];
    try {
      for (let from = first; from < set.pairs || asked.length > 0; ) {
        for (; from < set.pairs && asked.length < rangesAhead; from += pairsPerRange) {
          asked.push({ set, from, to: Math.min(from + pairsPerRange, set.pairs) });
          thread.postMessage(asked.at(-1));
        }
        const [range, [text]] = [must(asked.shift()), (await answers.next()).value as [string | null]];
        if (text !== null) yield* JSON.parse(text) as Pair[];
        // An error loses its code between threads. Making the same pairs here throws it whole.
        else for (let pair = range.from; pair < range.to; pair++) yield generatePair(set, pair);
      }
    } finally {
      await thread.terminate();
    }
  };
}
