import type { Consumer } from "kafkajs";
import { Notifier } from "../../concurrency.ts";
import type { JobQueue } from "../port.ts";
import type { Broker } from "./broker.ts";

/** The most workers that one run can keep busy. */
const jobPartitions = 32;
const commitMs = 500;

/**
 * A run's jobs, shared by a consumer group. Fetching only queues them, so the member goes on heartbeating however long
 * a model takes, and causes no rebalance. An offset is committed once every job before it is done.
 */
export class KafkaJobs implements JobQueue {
  private readonly broker: Broker;
  private readonly run: string;
  private readonly arrived = new Notifier();
  private readonly stop = new AbortController();
  private waiting: number[] = [];
  private readonly working = new Set<number>();
  /** For each partition of this member, what it has fetched and not committed. */
  private fetched = new Map<number, { offset: number; job: number | null }[]>();
  private readonly finished = new Set<number>();
  private member: Consumer | null = null;
  private consuming: Promise<void> | null = null;
  private readonly timer = setInterval(() => void this.commit(), commitMs).unref();

  static async open(broker: Broker, run: string): Promise<KafkaJobs> {
    await broker.ensure(["jobs"], {}, jobPartitions);
    return new KafkaJobs(broker, run);
  }

  private constructor(broker: Broker, run: string) {
    this.broker = broker;
    this.run = run;
  }

  async offer(jobs: readonly number[]): Promise<void> {
    if (jobs.length > 0)
      await this.broker.send(
        "jobs",
        jobs.map((job) => ({ value: JSON.stringify({ version: 1, run: this.run, job }) })),
      );
  }

  /** The group is joined at the first call, so a process that only streams takes no partition. */
  async next(signal: AbortSignal): Promise<{ job: number; done(): Promise<void> } | null> {
    this.consuming ??= this.consume();
    while (!signal.aborted) {
      const job = this.waiting.shift();
      if (job === undefined) await this.arrived.next(signal);
      else if (!this.working.has(job)) {
        this.working.add(job);
        return {
          job,
          done: async () => {
            if (this.working.delete(job)) this.finished.add(job);
          },
        };
      }
    }
    return null;
  }

  async close(): Promise<void> {
    clearInterval(this.timer);
    await this.commit();
    this.stop.abort();
    await this.consuming;
  }

  private consume(): Promise<void> {
    // After a rebalance, what is still this member's comes again from the committed offsets.
    const onJoin = (member: Consumer): void => {
      [this.member, this.waiting, this.fetched] = [member, [], new Map()];
    };
    return this.broker.consume(
      `workers.${this.run}`,
      "jobs",
      this.stop.signal,
      async ({ partition, messages }) => {
        const list = this.fetched.get(partition) ?? [];
        this.fetched.set(partition, list);
        for (const { offset, value } of messages) {
          const { run, job } = JSON.parse(String(value)) as { run: string; job: number };
          list.push({ offset: Number(offset), job: run === this.run ? job : null });
          if (run !== this.run) continue;
          this.finished.delete(job);
          this.waiting.push(job);
        }
        this.arrived.notify();
      },
      { onJoin },
    );
  }

  /** A commit that fails only means that finished jobs come again, and are then found to be scored. */
  private async commit(): Promise<void> {
    const offsets = [...this.fetched].flatMap(([partition, list]) => {
      const open = list.findIndex(({ job }) => job !== null && !this.finished.has(job));
      const last = list.splice(0, open < 0 ? list.length : open).at(-1);
      return last ? [{ topic: this.broker.topic("jobs"), partition, offset: String(last.offset + 1) }] : [];
    });
    if (offsets.length > 0) await this.member?.commitOffsets(offsets).catch(() => {});
  }
}
