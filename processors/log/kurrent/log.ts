import * as esdb from "@eventstore/db-client";
import { decodeBatch, encodeBatch } from "../../../schemas/avro/codec.ts";
import { hasCode, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { backoffMs, linkSignals, sleep } from "../../concurrency.ts";
import {
  type Batch,
  checkBatchSize,
  type JobQueue,
  Log,
  noStream,
  type SnapshotStore,
  type StreamHead,
} from "../port.ts";
import { Cluster } from "./cluster.ts";
import { onLeader } from "./connection.ts";
import { isRefusal, needing, translateError } from "./errors.ts";
import { KurrentJobs } from "./jobs.ts";
import { kurrentSettings } from "./settings.ts";
import { KurrentSnapshots } from "./snapshots.ts";
import { subscribe, untilNextProbeMs } from "./subscription.ts";

/** A read begins with a small page, since many want one record, and goes on in larger ones. */
const [firstPageEvents, pageEvents] = [128, 2_000];
/** The server's MaxAppendSize counts each event's type as well as its data. */
const eventOverheadBytes = 32;

/** What a read must include: every acknowledged append, all that this log has reported, or whatever the node has. */
type Freshness = "latest" | "reported" | "any";

/** Each stream is one of the server's, and each record one event, so a `seq` is a revision. */
export class KurrentLog extends Log {
  readonly name: string;
  override readonly recovers = true;
  override readonly snapshots: SnapshotStore;
  private readonly cluster: Cluster;
  private readonly prefix: string;
  private lastAppendFailed = false;

  /** `kurrentdb://[user:password@]host:2113[/prefix][?options]`, or `esdb://`, each also with `+discover`. */
  constructor(url: string) {
    super();
    const settings = kurrentSettings(url);
    this.name = settings.name;
    this.prefix = settings.prefix;
    this.cluster = new Cluster(settings);
    this.snapshots = new KurrentSnapshots(this.cluster, (name, options) => this.page(name, options, "any"));
  }

  async exists(): Promise<boolean> {
    return (await this.page(this.index, { maxCount: 1 }, "any")).length > 0;
  }

  async append(stream: string, expectedSeq: number, records: readonly LogRecord[]): Promise<boolean> {
    const events = records.map((record) =>
      esdb.binaryEvent({ type: `residualauth.${record.kind}`, data: encodeBatch([record]) }),
    );
    checkBatchSize(
      events.reduce((sum, { data }) => sum + data.length + eventOverheadBytes, 0),
      this.cluster.settings.maxAppendSize,
    );
    if (expectedSeq !== noStream) return this.write(this.nameOf(stream), events, BigInt(expectedSeq));
    // The index is written first, so it may name a stream that never came to be, but misses none.
    await this.write(this.index, [esdb.jsonEvent({ type: "stream.v1", data: { stream } })], esdb.ANY);
    return this.write(this.nameOf(stream), events, esdb.NO_STREAM);
  }

  async head(stream: string): Promise<number> {
    const options = { direction: esdb.BACKWARDS, fromRevision: esdb.END, maxCount: 1 } as const;
    const [last] = await this.page(this.nameOf(stream), options, "latest");
    return last ? Number(last.revision) : noStream;
  }

  async *read(stream: string, from: number): AsyncGenerator<Batch> {
    const where = `Stream ${quote(stream)} of the log ${this.name}`;
    for (
      let first = from, maxCount = firstPageEvents, full = true;
      full;
      maxCount = Math.min(4 * maxCount, pageEvents)
    ) {
      const events = await this.page(this.nameOf(stream), { fromRevision: BigInt(first), maxCount }, "reported");
      if (events.some(({ revision }, index) => Number(revision) !== first + index)) {
        throw new ResidualAuthError("DAMAGED", `${where} has lost records. It must have no $maxAge, $maxCount or $tb.`);
      }
      const bytesOf = ({ data }: esdb.RecordedEvent): Buffer =>
        data instanceof Uint8Array ? Buffer.from(data) : Buffer.alloc(0);
      if (events.length > 0) yield { first, records: events.flatMap((event) => decodeBatch(bytesOf(event), where)) };
      full = events.length === maxCount;
      first += maxCount;
    }
  }

  /** It waits out an outage, but not a refusal. */
  async waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void> {
    const stop = linkSignals(signal, this.cluster.closed);
    try {
      for (let failures = 0; !stop.signal.aborted; failures++) {
        await this.watch(stream, seq, stop).catch((error: unknown) => {
          if (error instanceof Error && isRefusal(error.cause)) throw error;
          if (hasCode(error, "DAMAGED")) throw error;
        });
        await sleep(backoffMs(failures, 100, 1_000), stop.signal);
      }
    } finally {
      stop.release();
    }
    if (this.cluster.closed.aborted && !signal.aborted) {
      throw translateError(this.cluster.closed.reason, this.cluster.settings);
    }
  }

  async streams(): Promise<StreamHead[]> {
    const names = new Set<string>();
    for (let first = 0, full = true; full; first += pageEvents) {
      const events = await this.page(this.index, { fromRevision: BigInt(first), maxCount: pageEvents }, "latest");
      for (const { data } of events) names.add((data as { stream: string }).stream);
      full = events.length === pageEvents;
    }
    const heads: StreamHead[] = [];
    for (const sorted = [...names].sort(); sorted.length > 0; ) {
      heads.push(
        ...(await Promise.all(sorted.splice(0, 64).map(async (stream) => ({ stream, head: await this.head(stream) })))),
      );
    }
    return heads.filter(({ head }) => head !== noStream);
  }

  /** A server that answers reads may still take no revoke, so after a failed append only a commit will do. */
  async ready(): Promise<void> {
    await this.page(this.index, { maxCount: 1 }, "latest");
    if (!this.lastAppendFailed) return;
    await this.cluster.call((connection) => connection.commitMarker());
    this.lastAppendFailed = false;
  }

  override jobs(name: string, inFlight: number): Promise<JobQueue> {
    return KurrentJobs.open(this.cluster, `${this.prefix}.jobs-${name}`, inFlight);
  }

  async close(): Promise<void> {
    this.cluster.close();
  }

  private get index(): string {
    return `${this.prefix}.streams`;
  }

  private nameOf(stream: string): string {
    return `${this.prefix}-${stream}`;
  }

  /** Safe to repeat: the server knows the events by their ids, and acknowledges them again. */
  private async write(
    name: string,
    events: esdb.EventData[],
    expectedRevision: esdb.AppendExpectedRevision,
  ): Promise<boolean> {
    try {
      const won = await this.cluster.call(async ({ client }) => {
        try {
          return (await client.appendToStream(name, events, { expectedRevision, ...onLeader })).success;
        } catch (error) {
          if (error instanceof esdb.WrongExpectedVersionError) return false;
          return needing(`the right to write to ${name}`)(error);
        }
      });
      if (won) this.lastAppendFailed = false;
      return won;
    } catch (error) {
      if (hasCode(error, "UNAVAILABLE")) this.lastAppendFailed = true;
      throw error;
    }
  }

  private page(name: string, options: esdb.ReadStreamOptions, freshness: Freshness): Promise<esdb.RecordedEvent[]> {
    return this.cluster.call(async (connection, progress) => {
      if (freshness === "latest" || (freshness === "reported" && !connection.confirmed)) {
        await connection.confirmLeader();
      }
      const events: esdb.RecordedEvent[] = [];
      try {
        for await (const { event } of connection.client.readStream(name, { ...options, ...onLeader })) {
          if (event) events.push(event);
          progress();
        }
      } catch (error) {
        if (!(error instanceof esdb.StreamNotFoundError)) needing(`the right to read ${name}`)(error);
      }
      return events;
    });
  }

  /**
   * Aborts `found` once the stream has a record at `seq`, or returns when the subscription drops. One that is stuck,
   * or on a deposed leader, stays quiet, so the head is looked up now and then as well.
   */
  private async watch(stream: string, seq: number, found: AbortController): Promise<void> {
    const name = this.nameOf(stream);
    // A subscription starts after the revision that it is given.
    const options = { fromRevision: seq === 0 ? esdb.START : BigInt(seq - 1), ...onLeader } as const;
    const { ended, close } = await subscribe(
      this.cluster,
      found.signal,
      ({ client }) => client.subscribeToStream(name, options).on("data", () => found.abort()),
      needing(`the right to read ${name}`),
    );
    try {
      while (!ended.aborted) {
        await sleep(untilNextProbeMs(this.cluster), ended);
        if (!ended.aborted && (await this.head(stream)) >= seq) found.abort();
      }
    } finally {
      close();
    }
  }
}
