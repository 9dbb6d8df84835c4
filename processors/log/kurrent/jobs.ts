import * as esdb from "@eventstore/db-client";
import { backoffMs, Notifier, sleep } from "../../concurrency.ts";
import type { JobQueue } from "../port.ts";
import type { Cluster } from "./cluster.ts";
import { onLeader } from "./connection.ts";
import { isRefusal, MissingRightError, needing } from "./errors.ts";
import { type Subscription, subscribe, untilNextProbeMs } from "./subscription.ts";

const group = "workers";

/** The server hands a job on when its worker's connection ends, so the time-out need only outlast any model. */
const groupSettings = esdb.persistentSubscriptionToStreamSettingsFromDefaults({
  startFrom: esdb.START,
  messageTimeout: 86_400_000,
  maxRetryCount: 1_000_000,
});

type Job = { job: number; done(): Promise<void> };

/** A run's jobs, shared by a persistent subscription. */
export class KurrentJobs implements JobQueue {
  private readonly cluster: Cluster;
  private readonly stream: string;
  private readonly inFlight: number;
  private readonly stop = new AbortController();
  private readonly arrived = new Notifier();
  private waiting: Job[] = [];
  /** Those that the present subscription has delivered, and that are not done. */
  private held = new Set<Job>();
  private consuming: Promise<void> | null = null;
  private refusal: unknown = null;

  static async open(cluster: Cluster, stream: string, inFlight: number): Promise<KurrentJobs> {
    const jobs = new KurrentJobs(cluster, stream, inFlight);
    // The server checks the right before it looks for the group, which someone else may have made.
    if (!(await jobs.createGroup())) (await jobs.join(() => {})).close();
    return jobs;
  }

  private constructor(cluster: Cluster, stream: string, inFlight: number) {
    this.cluster = cluster;
    this.stream = stream;
    this.inFlight = inFlight;
  }

  async offer(jobs: readonly number[]): Promise<void> {
    for (let start = 0; start < jobs.length; start += 1_000) {
      const events = jobs.slice(start, start + 1_000).map((job) => esdb.jsonEvent({ type: "job.v1", data: { job } }));
      await this.cluster.call(({ client }) =>
        client.appendToStream(this.stream, events, onLeader).catch(needing(`the right to write to ${this.stream}`)),
      );
    }
  }

  async next(signal: AbortSignal): Promise<Job | null> {
    this.consuming ??= this.consume();
    while (this.waiting.length === 0 && !signal.aborted) {
      if (this.refusal) throw this.refusal;
      await this.arrived.next(signal);
    }
    return signal.aborted ? null : (this.waiting.shift() ?? null);
  }

  async close(): Promise<void> {
    this.stop.abort();
    await this.consuming;
  }

  /** False when the user may not. */
  private createGroup(): Promise<boolean> {
    return this.cluster.call(async ({ client }) => {
      try {
        await client.createPersistentSubscriptionToStream(this.stream, group, groupSettings, onLeader);
      } catch (error) {
        if (error instanceof esdb.AccessDeniedError) return false;
        if (!(error instanceof esdb.PersistentSubscriptionExistsError)) throw error;
      }
      return true;
    });
  }

  private join(onJob: (job: Job) => void): Promise<Subscription> {
    const options = { bufferSize: Math.max(1, this.inFlight), ...onLeader };
    return subscribe(
      this.cluster,
      this.stop.signal,
      ({ client }) => {
        const subscription = client.subscribeToPersistentSubscriptionToStream(this.stream, group, options);
        return subscription.on("data", (resolved) => {
          if (!resolved.event) return;
          const job: Job = {
            job: (resolved.event.data as { job: number }).job,
            // An acknowledgement that is lost only brings the job again, so a dead connection is not waited for.
            done: async () => {
              if (this.held.delete(job)) subscription.ack(resolved).catch(() => {});
            },
          };
          onJob(job);
        });
      },
      (error) => {
        if (!(error instanceof esdb.PersistentSubscriptionDoesNotExistError)) {
          return needing(`the right to read ${this.stream}`)(error);
        }
        throw new MissingRightError(
          `to be in $ops or $admins, to create the persistent subscription on ${this.stream}`,
        );
      },
    );
  }

  private async consume(): Promise<void> {
    const { signal } = this.stop;
    for (let failures = 0; !signal.aborted && !this.cluster.closed.aborted; failures++) {
      try {
        const subscription = await this.join((job) => {
          this.held.add(job);
          this.waiting.push(job);
          this.arrived.notify();
        });
        failures = 0;
        await this.whileSound(subscription).finally(subscription.close);
      } catch (error) {
        if (error instanceof Error && isRefusal(error.cause)) {
          this.refusal = error;
          return this.arrived.notify();
        }
      }
      this.waiting = [];
      this.held = new Set();
      await sleep(backoffMs(failures, 100, 3_000), signal);
    }
  }

  /** An idle subscription may be stuck, and costs nothing to make again. A busy one is kept while its node leads. */
  private async whileSound({ ended }: Subscription): Promise<void> {
    for (let wasIdle = false; ; wasIdle = this.held.size === 0) {
      await sleep(untilNextProbeMs(this.cluster), ended);
      if (ended.aborted || (wasIdle && this.held.size === 0)) return;
      await this.cluster.call((connection) => connection.confirmLeader());
    }
  }
}
