/** Scores episodes outside any run, and stores nothing. */
import { replayEpisode } from "../../../projections/benchmark/replay-episode.ts";
import type { Episode, Pair } from "../../../schemas/benchmark/episode.ts";
import type { Plan } from "../../../schemas/benchmark/plan.ts";
import type { Outcome } from "../../../schemas/benchmark/run-records.ts";
import { Authority } from "../../ledger/authority/authority.ts";
import { MemoryLog } from "../../log/memory.ts";
import type { RegisteredAgent } from "../agents/agent-registry.ts";
import { scoreInCell } from "../consumers/score-episode.ts";
import type { TrialEpisode } from "../consumers/trial.ts";
import { type PairSource, readyRecord, streamEpisode } from "./episode-streamer.ts";

/** An episode with no run. Only reads and workflows need a log, which costs more than all the rest, so it is made on demand. */
class LoneEpisode implements TrialEpisode {
  readonly ready: TrialEpisode["ready"];
  readonly played: TrialEpisode["played"];
  readonly tags: TrialEpisode["tags"];
  readonly exchanges = null;
  private readonly episode: Episode;
  private authority?: Authority;
  private streamed?: Promise<void>;

  constructor(episode: Episode, pair_index: number, played: TrialEpisode["played"]) {
    this.episode = episode;
    this.ready = readyRecord(episode, { episode: 0, set: 0, pair_index, stream: "episode" });
    this.played = played;
    this.tags = episode.tags;
  }

  get scratch(): Authority {
    this.authority ??= new Authority(new MemoryLog());
    return this.authority;
  }

  readonly backend = async (): Promise<Authority> => {
    this.streamed ??= streamEpisode(this.scratch, this.ready.stream, this.episode);
    await this.streamed;
    return this.scratch;
  };

  async close(): Promise<void> {
    await this.authority?.close();
  }
}

/** The episode's outcome in each of these cells of the plan. */
export async function playEpisode(
  plan: Plan,
  agents: readonly RegisteredAgent[],
  cells: readonly number[],
  episode: Episode,
  pair_index = 0,
  played = replayEpisode(episode),
): Promise<Outcome[]> {
  const subject = new LoneEpisode(episode, pair_index, played);
  const byName = new Map(agents.map((agent) => [agent.spec.name, agent]));
  const outcomes: Outcome[] = [];
  try {
    for (const cell of cells) outcomes.push(await scoreInCell(subject, plan, byName, cell));
  } finally {
    await subject.close();
  }
  return outcomes;
}

export async function firstPairs(source: PairSource, set: number, most: number): Promise<Pair[]> {
  const pairs: Pair[] = [];
  for await (const pair of source(set, 0)) if (pairs.push(pair) === most) break;
  return pairs;
}
