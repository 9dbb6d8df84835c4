import { hash, randomUUID } from "node:crypto";
import { join } from "node:path";
import { encodeBatch } from "../../../schemas/avro/codec.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import { homeStream } from "../../../schemas/ledger/requests.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { tokenStreams } from "../../../schemas/tokens.ts";
import {
  type Batch,
  checkBatchSize,
  type JobQueue,
  Log,
  noStream,
  OtherNodeError,
  type ServedPartitions,
  type SnapshotStore,
  type StreamHead,
} from "../port.ts";
import { chained, genesis } from "../sqlite/batches.ts";
import type { SqliteLog } from "../sqlite/log.ts";
import { Broker, partitionOf, type Topic } from "./broker.ts";
import { type Envelope, marker, seal, unseal } from "./envelope.ts";
import { assertPartitions, Follower, replicaMatches } from "./follower.ts";
import { KafkaJobs } from "./jobs.ts";
import { Replica } from "./replica.ts";
import type { KafkaSettings } from "./settings.ts";
import { logConfig } from "./topics.ts";
import { Wire } from "./wire.ts";

interface Started {
  topic: Topic;
  replica: Replica;
  served: number[];
}

/**
 * Kafka has no conditional append, so each batch says what it follows, and every reader skips one whose stream has
 * moved on. That needs no lock and no transaction, and a paused or repeated writer is harmless.
 */
export class KafkaLog extends Log {
  readonly name: string;
  readonly broker: Broker;
  override readonly recovers = true;
  override readonly snapshots: SnapshotStore = {
    load: async (stream) => (await this.local()).snapshots.load(stream),
    save: async (stream, seq, bytes) => (await this.local()).snapshots.save(stream, seq, bytes),
  };
  private starting: Promise<Started> | null = null;
  private readonly followers = new Map<number, Follower>();
  private closed = false;

  constructor(settings: KafkaSettings) {
    super();
    this.name = settings.name;
    this.broker = new Broker(settings);
  }

  async exists(): Promise<boolean> {
    return this.starting !== null || (await this.broker.inspectLog()) !== null;
  }

  async append(stream: string, expectedSeq: number, records: readonly LogRecord[]): Promise<boolean> {
    const [{ topic, replica }, follower, body] = [
      await this.start(),
      await this.followerOf(stream),
      encodeBatch(records),
    ];
    checkBatchSize(body.length, topic.maxBatchBytes);
    if ((await replica.log.head(stream)) < expectedSeq) await follower.sync();
    const follows = expectedSeq === noStream ? genesis : await replica.log.chainHash(stream, expectedSeq);
    if (follows === null || (await replica.log.head(stream)) !== expectedSeq) return false;
    const id = randomUUID();
    return follower.append(
      id,
      stream,
      seal({
        id,
        stream,
        partitions: topic.partitions,
        expected_seq: expectedSeq,
        follows,
        count: records.length,
        body,
      }),
    );
  }

  async head(stream: string): Promise<number> {
    await (await this.followerOf(stream)).sync();
    return (await this.local()).head(stream);
  }

  async *read(stream: string, from: number): AsyncGenerator<Batch> {
    const [follower, local] = [await this.followerOf(stream), await this.local()];
    if (!follower.synced || (await local.head(stream)) < from) await follower.sync();
    yield* local.read(stream, from);
  }

  async waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void> {
    await this.followerOf(stream);
    await (await this.local()).waitFor(stream, seq, signal);
  }

  /** Those of the partitions that this node serves. */
  async streams(): Promise<StreamHead[]> {
    await this.ready();
    const { topic, served, replica } = await this.start();
    return (await replica.log.streams()).filter(({ stream }) =>
      served.includes(partitionOf(homeStream(stream), topic.partitions)),
    );
  }

  async ready(): Promise<void> {
    const started = await this.start();
    await Promise.all(started.served.map((partition) => this.follower(started, partition).sync()));
  }

  override async servedPartitions(): Promise<ServedPartitions> {
    const { topic, served } = await this.start();
    return { partitions: topic.partitions, served };
  }

  override jobs(name: string): Promise<JobQueue> {
    return KafkaJobs.open(this.broker, name);
  }

  /** Whether a batch on the topic is the one that its stream holds in that place. Its partition must have been synced. */
  async holds({ stream, expected_seq, follows, count, body }: Envelope): Promise<boolean> {
    const [first, last] = [expected_seq + 1, expected_seq + count];
    return (
      (await (await this.local()).chainHash(stream, last))?.equals(
        chained(stream, { previous: follows, first, last, body }),
      ) ?? false
    );
  }

  async close(): Promise<void> {
    if (this.closed) return;
    this.closed = true;
    const started = await this.starting?.catch(() => null);
    await Promise.all([...this.followers.values(), this.broker].map((part) => part.close()));
    await started?.replica.close();
  }

  private async local(): Promise<SqliteLog> {
    return (await this.start()).replica.log;
  }

  private async followerOf(stream: string): Promise<Follower> {
    const started = await this.start();
    // A stream's requests lie on its own partition, so the node that serves the one has the other.
    const partition = partitionOf(homeStream(stream), started.topic.partitions);
    // Every node checks tokens, whichever streams it serves.
    const isShared = stream === tokenStreams.minted || stream === tokenStreams.withdrawn;
    if (isShared || started.served.includes(partition)) return this.follower(started, partition);
    throw new OtherNodeError(stream, partition);
  }

  /** A partition is followed from its first use, so a command reads only the one it needs. */
  private follower({ topic, replica }: Started, partition: number): Follower {
    if (this.closed) throw this.broker.unavailable("it has been closed");
    const follower = this.followers.get(partition) ?? new Follower(this.broker, replica.log, partition, topic);
    this.followers.set(partition, follower);
    return follower;
  }

  private start(): Promise<Started> {
    this.starting ??= this.prepare().catch((error: unknown) => {
      this.starting = null;
      throw this.broker.unavailable(error);
    });
    return this.starting;
  }

  private async prepare(): Promise<Started> {
    const { broker } = this;
    if (this.closed) throw new Error("it has been closed");
    const topic =
      (await broker.inspectLog()) ??
      must(await broker.ensure(["log"], logConfig).then(() => broker.inspectLog()), "the new topic");
    const all = [...Array(topic.partitions).keys()];
    const served = broker.settings.serve ?? all;
    if (served.some((partition) => partition >= topic.partitions))
      throw badInput(`"serve" names a partition that the log lacks: it has ${topic.partitions}.`, "serve");
    await this.checkPartitions(topic.partitions);
    const replica = Replica.take(
      join(broker.settings.replicaFolder, hash("sha256", `${topic.cluster} ${broker.settings.prefix}`).slice(0, 16)),
    );
    try {
      const opens = await replica.log.exists().then(
        () => true,
        () => false,
      );
      if (
        !opens ||
        (await Promise.all(all.map((partition) => replicaMatches(broker, replica.log, partition)))).includes(false)
      )
        await replica.wipe();
      return { topic, replica, served };
    } catch (error) {
      await replica.close();
      throw error;
    }
  }

  /** The topic's very first record says how many partitions it began with. */
  private async checkPartitions(partitions: number): Promise<void> {
    const wire = new Wire(this.broker, this.broker.topic("log"), 0);
    try {
      if ((await wire.end()) === 0)
        await this.broker.send("log", [{ partition: 0, value: marker(randomUUID(), partitions) }]);
      const [first] = await wire.fetch(0, 0, 1);
      assertPartitions(
        this.broker,
        unseal(first?.value ?? Buffer.alloc(0), `the start of ${this.broker.topic("log")}`).partitions,
        partitions,
      );
    } finally {
      await wire.close();
    }
  }
}
