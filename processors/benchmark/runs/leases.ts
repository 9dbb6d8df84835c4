import { randomBytes } from "node:crypto";
import { hostname } from "node:os";
import type { RunRecord } from "../../../schemas/benchmark/run-records.ts";
import type { JobQueue } from "../../log/port.ts";
import { readyStream } from "../stream-names.ts";
import type { Lease, Run } from "./run.ts";

const leaseMs = 30_000;
const lookAgainMs = 250;

/** A worker of this machine whose process is gone need not be waited for. Signal 0 only asks whether it exists. */
function isGone(worker: string): boolean {
  const [host, pid] = worker.split(" ");
  if (host !== hostname()) return false;
  try {
    process.kill(Number(pid), 0);
    return false;
  } catch (error) {
    return (error as { code?: string }).code === "ESRCH";
  }
}

/**
 * Shares a run's episodes through claims in its own stream. A claim is renewed while its worker lives, however long a
 * model takes. A lease that ends early costs a repeated request, never a doubled outcome.
 */
export class LeaseQueue implements JobQueue {
  private readonly run: Run;
  private readonly inFlight: number;
  private readonly worker = `${hostname()} ${process.pid} ${randomBytes(4).toString("hex")}`;
  private readonly held = new Set<number>();
  private readonly timer: NodeJS.Timeout;
  private claimed: number[] = [];
  /** Every episode before it is finished or leased. */
  private cursor = 0;
  private retries: number;

  constructor(run: Run, inFlight: number) {
    this.run = run;
    this.inFlight = inFlight;
    this.retries = run.retries;
    // A renewal that fails only lets the lease end; the next outcome's append reports the log's fault.
    this.timer = setInterval(() => void this.claim(() => [...this.held], leaseMs).catch(() => {}), leaseMs / 3).unref();
  }

  /** The `ready` records are the offer. */
  async offer(): Promise<void> {}

  async next(signal: AbortSignal): Promise<{ job: number; done(): Promise<void> } | null> {
    while (this.claimed.length === 0 && !signal.aborted) {
      const ready = (await this.run.log.head(readyStream(this.run.id))) + 1;
      this.claimed = await this.claim(() => this.free(ready), leaseMs);
      for (const episode of this.claimed) this.held.add(episode);
      if (this.claimed.length === 0) await this.run.changed.next(signal, lookAgainMs);
    }
    const job = signal.aborted ? undefined : this.claimed.shift();
    return job === undefined ? null : { job, done: async () => void this.held.delete(job) };
  }

  /** Hands back what it still holds. */
  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.claim(
      () => [...this.held].filter((episode) => this.run.leases.get(episode)?.worker === this.worker),
      0,
    ).catch(() => {});
  }

  private async claim(choose: () => number[], forMs: number): Promise<number[]> {
    const [claim] = await this.run.append((): RunRecord<"claim">[] => {
      const episodes = choose();
      return episodes.length === 0
        ? []
        : [{ kind: "claim", worker: this.worker, episodes, until_ms: Date.now() + forMs }];
    });
    return [...(claim?.episodes ?? [])];
  }

  private free(ready: number): number[] {
    const { board, leases, retries } = this.run;
    if (retries !== this.retries) [this.cursor, this.retries] = [0, retries];
    const gone = new Map<string, boolean>();
    const hasEnded = ({ worker, untilMs }: Lease): boolean => {
      if (!gone.has(worker)) gone.set(worker, isGone(worker));
      return untilMs <= Date.now() || gone.get(worker) === true;
    };
    const most = Math.ceil(this.inFlight / 4);
    const free = [...leases]
      .filter(([episode, lease]) => !this.held.has(episode) && hasEnded(lease))
      .map(([episode]) => episode);
    const isFree = (episode: number): boolean =>
      !leases.has(episode) && !this.held.has(episode) && board.open(episode).length > 0;
    while (this.cursor < ready && !isFree(this.cursor)) this.cursor++;
    for (let episode = this.cursor; episode < ready && free.length < most; episode++)
      if (isFree(episode)) free.push(episode);
    return free.slice(0, most);
  }
}
