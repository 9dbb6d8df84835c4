import type { Episode } from "../../../schemas/benchmark/episode.ts";
import { Notifier } from "../../concurrency.ts";
import type { Run } from "./run.ts";

/** The longest that streaming waits for room, so a slow model or a busy fleet of workers never holds it up for good. */
const maxWaitMs = 250;
/** Hundreds of episodes wait here for a slow model, so longer ones wait in the log. */
const maxEvents = 1_000;

/**
 * Episodes that this process has just streamed, kept until it scores them, so that it need not read them back. One that
 * finds no room, or that another worker takes, is read from the log as usual.
 */
export class Handover {
  private readonly episodes = new Map<number, Episode>();
  private readonly taken = new Notifier();
  private readonly run: Run;
  private readonly size: number;

  constructor(run: Run, size: number) {
    this.run = run;
    this.size = size;
  }

  put(number: number, episode: Episode): void {
    if (this.episodes.size < 2 * this.size && episode.history.length <= maxEvents) this.episodes.set(number, episode);
  }

  take(number: number): Episode | undefined {
    const episode = this.episodes.get(number);
    if (this.episodes.delete(number) && this.episodes.size === this.size - 1) this.taken.notify();
    return episode;
  }

  /** Streaming far ahead would take this thread from the requests that are waiting for it. */
  async room(signal: AbortSignal): Promise<void> {
    for (const number of this.episodes.keys())
      if (this.run.board.open(number).length === 0) this.episodes.delete(number);
    if (this.episodes.size >= this.size) await this.taken.next(signal, maxWaitMs);
  }
}
