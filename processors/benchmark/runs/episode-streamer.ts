/** Appends a run's episodes through the authority, like any other client, and announces each when it is whole. */

import type { Episode, Pair } from "../../../schemas/benchmark/episode.ts";
import type { RunRecord } from "../../../schemas/benchmark/run-records.ts";
import { hasCode } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Backend } from "../../ledger/backend.ts";
import type { JobQueue } from "../../log/port.ts";
import { episodeStream, readyStream } from "../stream-names.ts";
import type { Handover } from "./handover.ts";
import type { Run } from "./run.ts";

/** Episodes that go in side by side share the log's commits. */
const atOnce = 64;
/** Long episodes fill commits by themselves, and a group is held in memory. */
const eventsAtOnce = 50_000;

/** The pairs of one of the plan's sets, from an index on. */
export interface PairSource {
  (set: number, from: number): AsyncIterable<Pair> | Iterable<Pair>;
  /** Whether the source has itself put this episode in the log, so that it only needs announcing. */
  hasStreamed?(episode: Episode): boolean;
}

/** Each batch is appended only at its own place, so streaming an episode again adds just what is missing. */
export async function streamEpisode(backend: Backend, stream: string, episode: Episode): Promise<void> {
  const events = [...episode.history, ...episode.continuation];
  await backend.create(stream, episode.policy);
  for (let done = 0; done < events.length; done += limits.batchEvents) {
    const batch = events.slice(done, done + limits.batchEvents);
    await backend.appendParsed(stream, batch, { expected_seq: done }).catch((error: unknown) => {
      if (!hasCode(error, "HEAD_MOVED")) throw error;
    });
  }
}

export function readyRecord(
  { pair, arm, label, history, continuation, tags, task }: Episode,
  place: Pick<RunRecord<"ready">, "episode" | "set" | "pair_index" | "stream">,
): RunRecord<"ready"> {
  const sizes = { checkpoint: history.length, length: history.length + continuation.length };
  const notes = { tags: JSON.stringify(tags), task: task ? JSON.stringify(task) : null };
  return { kind: "ready", ...place, pair, arm, label, ...sizes, ...notes };
}

export async function streamEpisodes(
  run: Run,
  backend: Backend,
  source: PairSource,
  queue: JobQueue,
  signal: AbortSignal,
  handover?: Handover,
): Promise<void> {
  const announced = readyStream(run.id);
  let next = (await run.log.head(announced)) + 1;
  let group: [RunRecord<"ready">, Episode][] = [];
  const flush = async (): Promise<void> => {
    const records = group.map(([record]) => record);
    const unstreamed = group.filter(([, episode]) => !source.hasStreamed?.(episode));
    await Promise.all(unstreamed.map(([record, episode]) => streamEpisode(backend, record.stream, episode)));
    for (const [record, episode] of group) handover?.put(record.episode, episode);
    group = [];
    // Another process may be streaming the same run. Its records are the same as ours.
    for (let left = records; left[0] && !(await run.log.append(announced, left[0].episode - 1, left)); ) {
      const head = await run.log.head(announced);
      left = left.filter(({ episode }) => episode > head);
    }
    await queue.offer(records.map(({ episode }) => episode));
    await handover?.room(signal);
  };
  let first = 0;
  for (const [set, { pairs }] of run.plan.sets.entries()) {
    for await (const pair of next < first + 2 * pairs ? source(set, (next - first) / 2) : []) {
      if (signal.aborted) return;
      for (const episode of pair) {
        const place = { episode: next, set, pair_index: (next - first) >> 1, stream: episodeStream(run.id, next) };
        group.push([readyRecord(episode, place), episode]);
        next++;
      }
      if (group.length >= atOnce || group.length * pair[0].history.length >= eventsAtOnce) await flush();
    }
    first += 2 * pairs;
  }
  await flush();
}
