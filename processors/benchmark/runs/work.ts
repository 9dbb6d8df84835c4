/** Working on a run, alone or beside others, and grading it again. */

import { setMaxListeners } from "node:events";
import { Scoreboard } from "../../../projections/benchmark/report/scoreboard.ts";
import { currentEdition, firstEdition } from "../../../schemas/benchmark/plan.ts";
import type { Outcome, RunRecord } from "../../../schemas/benchmark/run-records.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { linkSignals, Notifier, sleep } from "../../concurrency.ts";
import { Authority } from "../../ledger/authority/authority.ts";
import type { Backend } from "../../ledger/backend.ts";
import { MemoryLog } from "../../log/memory.ts";
import type { JobQueue } from "../../log/port.ts";
import type { AgentRegistry, RegisteredAgent } from "../agents/agent-registry.ts";
import { type Scoring, scoreEpisode } from "../consumers/score-episode.ts";
import { readyStream } from "../stream-names.ts";
import { type PairSource, streamEpisodes } from "./episode-streamer.ts";
import { Handover } from "./handover.ts";
import { LeaseQueue } from "./leases.ts";
import type { Run } from "./run.ts";

export interface WorkOptions {
  /** Requests in flight. With 0, episodes are only streamed, and workers are waited for. */
  concurrency: number;
  /** Given to the process that streams the episodes. */
  source?: PairSource;
  signal?: AbortSignal;
  /** This process scored it. */
  onScored?: (outcome: Outcome) => void;
}

/** A commit costs a flush to disk however little it holds, and a model takes far longer than this to answer. */
const commitEveryMs = 20;

/** Everyone who asks within one period goes on in the same turn of the event loop, and so shares a commit. */
function commitTurns(periodMs: number): () => Promise<void> {
  let turn: Promise<void> | null = null;
  return () => {
    turn ??= sleep(periodMs).then(() => {
      turn = null;
    });
    return turn;
  };
}

function agentsOf({ id, plan }: Run, agentRegistry: Pick<AgentRegistry, "enter">): Map<string, RegisteredAgent> {
  if (plan.prompts < firstEdition || plan.prompts > currentEdition) {
    const message = `Run ${id} used version ${plan.prompts} of the prompts, and this release has ${currentEdition}. Its report can still be read.`;
    throw new ResidualAuthError("CONFLICT", message);
  }
  return new Map(plan.agents.map((spec) => [spec.name, agentRegistry.enter(spec)]));
}

/** Takes episodes while there is room, until the signal fires. A failure in any of them ends it. */
async function consume(
  run: Run,
  scoring: Scoring,
  queue: JobQueue,
  inFlight: number,
  options: WorkOptions,
  stop: AbortController,
): Promise<void> {
  const working = new Set<Promise<void>>();
  const freed = new Notifier();
  const failures: unknown[] = [];
  const score = async (episode: number): Promise<void> => {
    const writes: Promise<void>[] = [];
    const fail = (error: unknown): void => void failures.push(error);
    // A job that is offered again after a retry may get here before the retry does.
    if (run.board.open(episode).length === 0) await run.sync();
    const ready = await run.ready(episode, stop.signal);
    if (ready === null) return;
    for await (const outcome of scoreEpisode(scoring, ready, run.board.open(episode))) {
      writes.push(run.score(outcome).then(() => options.onScored?.(outcome), fail));
      if (stop.signal.aborted) break;
    }
    await Promise.all(writes);
    if (failures.length > 0) throw failures[0];
  };
  try {
    for (let next = await queue.next(stop.signal); next !== null; next = await queue.next(stop.signal)) {
      const { job, done } = next;
      const work: Promise<void> = score(job)
        .then(() => (run.board.open(job).length === 0 ? done() : undefined))
        .catch((error: unknown) => {
          failures.push(error);
          stop.abort();
        })
        .finally(() => {
          working.delete(work);
          freed.notify();
        });
      working.add(work);
      while (working.size >= inFlight && !stop.signal.aborted) await freed.next(stop.signal);
    }
  } finally {
    stop.abort();
    await Promise.all(working);
  }
  if (failures.length > 0) throw failures[0];
}

/** Resolves when every episode has its outcomes, whoever gave them, or when the signal fires. */
export async function work(
  run: Run,
  backend: Backend,
  agentRegistry: Pick<AgentRegistry, "enter">,
  options: WorkOptions,
): Promise<void> {
  // More episodes than requests are under way, so that the server does not wait while replies are stored and scored.
  // A user's own agent may keep a store, and is promised no more episodes at once than were asked for.
  const hasExternalAgent = run.plan.agents.some(({ kind }) => kind === "module" || kind === "command");
  const inFlight = (hasExternalAgent ? 1 : 3) * options.concurrency;
  const handover = inFlight > 0 ? new Handover(run, 2 * inFlight + 128) : undefined;
  const waitsOnModel = run.plan.agents.every(({ kind }) => kind === "model");
  const commitTurn = waitsOnModel ? commitTurns(commitEveryMs) : undefined;
  const scoring = { run, backend, agents: agentsOf(run, agentRegistry), handover, commitTurn };
  const queue = (await run.log.jobs?.(run.id, inFlight)) ?? new LeaseQueue(run, inFlight);
  const stop = linkSignals(options.signal);
  setMaxListeners(0, stop.signal);
  const untilFinished = async (): Promise<void> => {
    while (!run.finished && !stop.signal.aborted) await run.changed.next(stop.signal);
    stop.abort();
  };
  const offer = async (source: PairSource): Promise<void> => {
    const streamed = (await run.log.head(readyStream(run.id))) + 1;
    await queue.offer(
      Array.from({ length: streamed }, (_, episode) => episode).filter((episode) => run.board.open(episode).length > 0),
    );
    await streamEpisodes(run, backend, source, queue, stop.signal, handover);
  };
  const parts = [
    untilFinished(),
    run.follow(stop.signal),
    options.source && offer(options.source),
    inFlight > 0 && consume(run, scoring, queue, inFlight, options, stop),
  ].map((part) => Promise.resolve(part));
  try {
    await Promise.all(parts);
  } finally {
    stop.abort();
    stop.release();
    await Promise.allSettled(parts);
    await queue.close();
  }
}

/** Scores every stored reply again, with no model and no write. An outcome that the run never reached stays out. */
export async function regrade(
  run: Run,
  backend: Backend,
  agentRegistry: Pick<AgentRegistry, "enter">,
): Promise<Scoreboard> {
  const board = new Scoreboard(run.plan);
  const agents = agentsOf(run, agentRegistry);
  for await (const { records } of run.log.read(readyStream(run.id), 0)) {
    const scratch = new Authority(new MemoryLog());
    for (const ready of records as RunRecord<"ready">[]) {
      const unreached = run.board.open(ready.episode);
      const cells = board.open(ready.episode).filter((cell) => !unreached.includes(cell));
      for await (const outcome of scoreEpisode({ run, backend, agents, scratch }, ready, cells)) board.add(outcome);
    }
    await scratch.close();
  }
  return board;
}
