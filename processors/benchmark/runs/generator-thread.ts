/** The thread behind `generatedAhead`. It answers each range of a set with those pairs, made, audited and streamed. */
import { on } from "node:events";
import { parentPort, workerData } from "node:worker_threads";
import { generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import type { EpisodeSet } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import { Authority } from "../../ledger/authority/authority.ts";
import { SqliteLog } from "../../log/sqlite/log.ts";
import { episodeStream } from "../stream-names.ts";
import { streamEpisode } from "./episode-streamer.ts";

export interface ThreadTask {
  set: EpisodeSet;
  run: string;
  /** The number in the run of the set's first episode. */
  firstEpisode: number;
  /** The run's log, where it is a file that this thread can open too. */
  file: string | null;
}

export type Range = [from: number, to: number];

const { set, run, firstEpisode, file } = workerData as ThreadTask;
const port = must(parentPort);
// These commits need no flush of their own: the announcement that follows them flushes the same write-ahead log.
const backend = file === null ? null : new Authority(new SqliteLog(file, false), { maxStreams: 128 });

for await (const [range] of on(port, "message") as AsyncIterable<[Range | null]>) {
  if (range === null) break;
  const [from, to] = range;
  try {
    const pairs = Array.from({ length: to - from }, (_, step) => generatePair(set, from + step));
    const streamOf = (place: number): string => episodeStream(run, firstEpisode + 2 * from + place);
    if (backend)
      await Promise.all(pairs.flat().map((episode, place) => streamEpisode(backend, streamOf(place), episode)));
    // As text, since the other thread parses that faster than it takes a structured clone.
    port.postMessage(JSON.stringify(pairs));
  } catch {
    port.postMessage(null);
  }
}
await backend?.close();
port.close();
