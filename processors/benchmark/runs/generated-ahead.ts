/** A run's pairs, made on another thread while this one talks to the model. */
import { on, once } from "node:events";
import { Worker } from "node:worker_threads";
import { generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import type { Episode, Pair } from "../../../schemas/benchmark/episode.ts";
import { episodesOf } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import { SqliteLog } from "../../log/sqlite/log.ts";
import { generated } from "./episode-sources.ts";
import type { PairSource } from "./episode-streamer.ts";
import type { Range, ThreadTask } from "./generator-thread.ts";
import type { Run } from "./run.ts";

/** A thread takes as long to start as this many pairs take to make. */
const leastPairs = 512;
const pairsPerRange = 32;
const rangesAhead = 8;

export function generatedAhead({ id, plan, log }: Run): PairSource {
  const file = log instanceof SqliteLog ? log.name : null;
  const streamed = new WeakSet<Episode>();
  async function* source(index: number, first: number): AsyncGenerator<Pair> {
    const set = must(plan.sets[index]);
    if (set.pairs - first < leastPairs) return yield* generated(plan)(index, first);
    const workerData: ThreadTask = {
      set,
      run: id,
      firstEpisode: episodesOf({ sets: plan.sets.slice(0, index) }),
      file,
    };
    const thread = new Worker(new URL("./generator-thread.js", import.meta.url), { workerData });
    const [answers, ended] = [on(thread, "message"), once(thread, "exit").catch(() => {})];
    const asked: Range[] = [];
    try {
      for (let next = first; next < set.pairs || asked.length > 0; ) {
        for (; next < set.pairs && asked.length < rangesAhead; next += pairsPerRange) {
          asked.push([next, Math.min(next + pairsPerRange, set.pairs)]);
          thread.postMessage(asked.at(-1));
        }
        const [[from, to], [text]] = [must(asked.shift()), (await answers.next()).value as [string | null]];
        // An error loses its code between threads. Doing the same work here throws it whole.
        if (text === null) for (let pair = from; pair < to; pair++) yield generatePair(set, pair);
        for (const pair of JSON.parse(text ?? "[]") as Pair[]) {
          if (file !== null) for (const episode of pair) streamed.add(episode);
          yield pair;
        }
      }
    } finally {
      thread.postMessage(null);
      await ended;
    }
  }
  return Object.assign(source, { hasStreamed: (episode: Episode) => streamed.has(episode) });
}
