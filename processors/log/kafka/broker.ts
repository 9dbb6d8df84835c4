/** The cluster as the rest of the project sees it: topics, sending, and consumer groups. No other folder imports kafkajs. */
import kafkajs, { type Admin, type Consumer, type Kafka, type Message, type Producer } from "kafkajs";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import { backoffMs, sleep } from "../../concurrency.ts";
import { decompressors } from "./codecs.ts";
import { clientId } from "./internals.ts";
import type { KafkaSettings } from "./settings.ts";
import { createTopics, judgeLogConfig, requestTopics } from "./topics.ts";

const { CompressionCodecs, ConfigResourceTypes, Partitioners, logLevel } = kafkajs;
const partitioner = Partitioners.DefaultPartitioner();

// For what kafkajs still fetches itself, which is the jobs. It keeps one table for the process, so a codec that works is left.
for (const [codec, decompress] of decompressors) {
  const table = CompressionCodecs as Record<number, () => object>;
  try {
    table[codec]?.();
  } catch {
    table[codec] = () => ({ decompress });
  }
}

export interface GroupHooks {
  onJoin(consumer: Consumer, partitions: number[]): void;
  onHeartbeat?(): void;
  /** The partitions of the last join are no longer this member's. */
  onLeave?(): void;
  onError?(error: unknown): void;
}

export interface Topic {
  partitions: number;
  replication: number;
  minInSync: number;
  maxBatchBytes: number;
}

export interface Delivery {
  partition: number;
  messages: { offset: string; value: Buffer | null }[];
}

/** The Java client's choice, so that other systems can compute it. */
export function partitionOf(key: string, partitions: number): number {
  return partitioner({
    topic: "",
    partitionMetadata: new Array(partitions).fill({ leader: 0 }),
    message: { key, value: null },
  });
}

export class Broker {
  readonly settings: KafkaSettings;
  readonly kafka: Kafka;
  private producer: Promise<Producer> | null = null;
  private closed = false;
  /** Where each new connection begins, in order. */
  private seeds: string[];

  constructor(settings: KafkaSettings) {
    this.settings = settings;
    this.seeds = settings.client.brokers;
    const timing = { connectionTimeout: 3_000, requestTimeout: 10_000, retry: { retries: 2, initialRetryTime: 100 } };
    this.kafka = new kafkajs.Kafka({
      ...settings.client,
      ...timing,
      brokers: () => this.seeds,
      clientId,
      // Within this of a token's end kafkajs logs in again for every request, which a broker allows once a second.
      reauthenticationThreshold: 2_000,
      logLevel: logLevel.NOTHING,
    });
  }

  topic(suffix: string): string {
    return `${this.settings.prefix}.${suffix}`;
  }

  /** kafkajs passes over a seed that refuses a connection, but would wait on one that is frozen every time. */
  failed(error: unknown): void {
    if (!(error instanceof Error)) return;
    const { broker } = error as { broker?: string };
    this.seeds = this.seeds.toSorted((a, b) => Number(a === broker) - Number(b === broker));
    this.failed(error.cause);
  }

  unavailable(cause: unknown): ResidualAuthError {
    if (cause instanceof ResidualAuthError) return cause;
    this.failed(cause);
    return new ResidualAuthError(
      "UNAVAILABLE",
      `The log ${this.settings.name} cannot be reached (${messageOf(cause)}), so nothing is allowed.`,
      { cause },
    );
  }

  async admin<T>(work: (admin: Admin) => Promise<T>): Promise<T> {
    const admin = this.kafka.admin();
    try {
      await admin.connect();
      return await work(admin);
    } catch (error) {
      throw this.unavailable(error);
    } finally {
      await admin.disconnect().catch(() => {});
    }
  }

  /** Makes the topics that are missing. One that is there is left as it is. */
  ensure(
    suffixes: string[],
    config: Record<string, string> = {},
    numPartitions = this.settings.partitions,
  ): Promise<void> {
    return this.admin(async (admin) => {
      const there = await admin.listTopics();
      const missing = suffixes.map((suffix) => this.topic(suffix)).filter((topic) => !there.includes(topic));
      if (missing.length === 0) return;
      const replicationFactor =
        this.settings.replication ?? Math.min(3, (await admin.describeCluster()).brokers.length);
      const topics = missing.map((topic) => ({ topic, numPartitions, replicationFactor }));
      const wanted = { "min.insync.replicas": String(Math.min(2, replicationFactor)), ...config };
      await createTopics(wanted, (tried) => requestTopics(this.kafka, topics, tried));
      for (let attempt = 0; attempt < 20; attempt++) {
        if (await Promise.all(missing.map((topic) => admin.fetchTopicOffsets(topic))).catch(() => null)) return;
        await sleep(backoffMs(attempt, 100, 1_000));
      }
    });
  }

  /** The log topic, or null. One that could lose a record is refused. */
  inspectLog(): Promise<(Topic & { cluster: string }) | null> {
    const name = this.topic("log");
    return this.admin(async (admin) => {
      if (!(await admin.listTopics()).includes(name)) return null;
      const partitions = (await admin.fetchTopicMetadata({ topics: [name] })).topics[0]?.partitions ?? [];
      const described = await admin.describeConfigs({
        includeSynonyms: false,
        resources: [{ type: ConfigResourceTypes.TOPIC, name }],
      });
      const config = new Map(
        described.resources[0]?.configEntries.map(({ configName, configValue }) => [configName, configValue]),
      );
      const replication = partitions[0]?.replicas.length ?? 1;
      return {
        partitions: partitions.length,
        replication,
        ...judgeLogConfig(name, config, replication),
        cluster: (await admin.describeCluster()).clusterId,
      };
    });
  }

  /** Waits for every in-sync replica. Gives the offset of the first record. */
  async send(suffix: string, messages: Message[]): Promise<number> {
    if (this.closed) throw this.unavailable("it has been closed");
    this.producer ??= this.connectProducer();
    const { producer } = this;
    try {
      const [sent] = await (await producer).send({ topic: this.topic(suffix), acks: -1, timeout: 8_000, messages });
      return Number(sent?.baseOffset);
    } catch (error) {
      // A producer that has failed keeps stale connections, so the next send gets a new one.
      if (this.producer === producer) void this.dropProducer();
      throw this.unavailable(error);
    }
  }

  /** Joins a group, and rejoins after any failure until the signal fires. Committing is left to the caller. */
  async consume(
    group: string,
    suffix: string,
    signal: AbortSignal,
    handle: (delivery: Delivery) => Promise<void>,
    hooks: GroupHooks,
  ): Promise<void> {
    while (!signal.aborted) {
      const retry = { retries: 5, initialRetryTime: 200, restartOnFailure: async () => false };
      const timing = {
        sessionTimeout: 10_000,
        rebalanceTimeout: 9_000,
        heartbeatInterval: 1_000,
        maxWaitTimeInMs: 250,
      };
      const consumer = this.kafka.consumer({
        groupId: this.topic(group),
        ...timing,
        retry,
        // A partition that is added has no reader until this is over.
        metadataMaxAge: 3_000,
        allowAutoTopicCreation: false,
      });
      const [ended, leave] = [new AbortController(), (): void => ended.abort()];
      signal.addEventListener("abort", leave);
      consumer.on(consumer.events.GROUP_JOIN, ({ payload }) =>
        hooks.onJoin(consumer, payload.memberAssignment[this.topic(suffix)] ?? []),
      );
      consumer.on(consumer.events.HEARTBEAT, () => hooks.onHeartbeat?.());
      consumer.on(consumer.events.REBALANCING, () => hooks.onLeave?.());
      consumer.on(consumer.events.CRASH, ({ payload }) => {
        this.failed(payload.error);
        hooks.onError?.(payload.error);
        leave();
      });
      try {
        await consumer.connect();
        await consumer.subscribe({ topic: this.topic(suffix), fromBeginning: true });
        await consumer.run({
          autoCommit: false,
          eachBatch: ({ batch }) => handle(batch),
        });
        while (!ended.signal.aborted) await sleep(60_000, ended.signal);
      } catch (error) {
        this.failed(error);
        hooks.onError?.(error);
      }
      signal.removeEventListener("abort", leave);
      await consumer.disconnect().catch(() => {});
      hooks.onLeave?.();
      await sleep(1_000, signal);
    }
  }

  close(): Promise<void> {
    this.closed = true;
    return this.dropProducer();
  }

  private async dropProducer(): Promise<void> {
    const { producer } = this;
    this.producer = null;
    await producer?.then((connected) => connected.disconnect()).catch(() => {});
  }

  private async connectProducer(): Promise<Producer> {
    const retry = { retries: 2, initialRetryTime: 100 };
    const producer = this.kafka.producer({
      allowAutoTopicCreation: false,
      createPartitioner: Partitioners.DefaultPartitioner,
      retry,
    });
    await producer.connect();
    return producer;
  }
}
