/** Scores episodes outside any run, on a log in memory that is then thrown away. */
import type { Episode, Pair } from "../../../schemas/benchmark/episode.ts";
import type { Plan } from "../../../schemas/benchmark/plan.ts";
import type { Outcome } from "../../../schemas/benchmark/run-records.ts";
import { Authority } from "../../ledger/authority/authority.ts";
import { MemoryLog } from "../../log/memory.ts";
import type { RegisteredAgent } from "../agents/agent-registry.ts";
import { scoreEpisode } from "../consumers/score-episode.ts";
import { type PairSource, readyRecord, streamEpisode } from "./episode-streamer.ts";

/** The episode's outcome in each of these cells of the plan. */
export async function playEpisode(
  plan: Plan,
  agents: readonly RegisteredAgent[],
  cells: readonly number[],
  episode: Episode,
  pair_index = 0,
): Promise<Outcome[]> {
  const backend = new Authority(new MemoryLog());
  const ready = readyRecord(episode, { episode: 0, set: 0, pair_index, stream: "episode" });
  const byName = new Map(agents.map((agent) => [agent.spec.name, agent]));
  const outcomes: Outcome[] = [];
  try {
    await streamEpisode(backend, ready.stream, episode);
    const scoring = { run: { id: "play", plan, log: backend.log }, backend, agents: byName };
    for await (const outcome of scoreEpisode(scoring, ready, cells)) outcomes.push(outcome);
  } finally {
    await backend.close();
  }
  return outcomes;
}

export async function firstPairs(source: PairSource, set: number, most: number): Promise<Pair[]> {
  const pairs: Pair[] = [];
  for await (const pair of source(set, 0)) if (pairs.push(pair) === most) break;
  return pairs;
}
