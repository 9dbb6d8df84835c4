/**
 * One partition, without a consumer group. kafkajs offers reading only through groups, whose join costs a command
 * seconds and hides the offsets, so this reaches its cluster object.
 */
import { must, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Broker } from "./broker.ts";
import { decodeFetchResponse, type FetchResponse } from "./fetch-response.ts";
import { type BrokerClient, type Cluster, createCluster, requestVersions } from "./internals.ts";
import { type Entry, isGap, readBatches } from "./record-batches.ts";

const fetchApi = { key: 1, versions: requestVersions("fetch") };

export interface Page extends Pick<FetchResponse, "end" | "stableEnd"> {
  entries: Entry[];
  /** Where to read next. */
  next: number;
}

export interface Fetched {
  offset: number;
  value: Buffer | null;
}

const fetchBytes = 4 << 20;

export class Wire {
  private readonly broker: Broker;
  private readonly topic: string;
  private readonly partition: number;
  private readonly node: number | undefined;
  private open: { cluster: Cluster; leader: Promise<BrokerClient> } | null = null;

  /** It talks to the partition's leader, unless `node` names another broker. */
  constructor(broker: Broker, topic: string, partition: number, node?: number) {
    this.broker = broker;
    this.topic = topic;
    this.partition = partition;
    this.node = node;
  }

  /** With `committedOnly`, it leaves out aborted transactions, and stops at the first that is open. */
  async read(from: number, options: { waitMs: number; maxBytes: number; committedOnly: boolean }): Promise<Page> {
    const { waitMs, maxBytes, committedOnly } = options;
    const topics = [
      { topic: this.topic, partitions: [{ partition: this.partition, fetchOffset: String(from), maxBytes }] },
    ];
    const fields = { maxWaitTime: waitMs, minBytes: 1, maxBytes, isolationLevel: Number(committedOnly), topics };
    const { batches, aborted, end, stableEnd } = await this.ask((leader) => {
      const fetch = leader.lookupRequest(fetchApi.key, fetchApi.versions)(fields);
      const response = {
        decode: (bytes: Buffer) => decodeFetchResponse(bytes, fetch.request.apiVersion),
        parse: (decoded: FetchResponse) => decoded,
      };
      return leader.connectionPool.send<FetchResponse>({ ...fetch, response });
    });
    const { entries, next } = readBatches(batches, from, aborted);
    if (batches.length > 0 && next === from) throw new Error(`the broker sent no whole batch for offset ${from}`);
    return { entries, next, end, stableEnd };
  }

  /** For the log topic, where nothing that cannot be read may be skipped. */
  async fetch(from: number, waitMs: number, maxBytes = fetchBytes): Promise<Fetched[]> {
    const { entries, next } = await this.read(from, { waitMs, maxBytes, committedOnly: false });
    const records = entries.map((entry): Fetched => {
      if (!isGap(entry)) return entry;
      throw new ResidualAuthError("DAMAGED", `${this.topic} partition ${this.partition}: ${entry.error.message}`);
    });
    // A transaction's marker takes an offset, and holds nothing.
    if (next > (records.at(-1)?.offset ?? from - 1) + 1) records.push({ offset: next - 1, value: null });
    return records;
  }

  /** The offset of the first record that is still kept. */
  start(): Promise<number> {
    return this.offsetAt(-2);
  }

  /** The offset after the last committed record. */
  end(): Promise<number> {
    return this.offsetAt(-1);
  }

  /** Fails the requests that have been sent, such as a fetch that the broker is holding. */
  interrupt(): void {
    this.open?.leader.then(
      ({ connectionPool }) => {
        for (const { requestQueue } of connectionPool.pool) requestQueue.rejectAll(new Error("it was interrupted"));
      },
      () => {},
    );
  }

  async close(): Promise<void> {
    const { open } = this;
    this.open = null;
    await open?.leader.catch(() => {});
    await open?.cluster.disconnect().catch(() => {});
  }

  private async offsetAt(timestamp: number): Promise<number> {
    const topics = [{ topic: this.topic, partitions: [{ partition: this.partition, timestamp }] }];
    const { responses } = await this.ask((leader) => leader.listOffsets({ isolationLevel: 0, topics }));
    return Number(must(responses[0]?.partitions[0]).offset);
  }

  /** After any failure the next request starts afresh, and so finds a new leader. */
  async ask<T>(request: (leader: BrokerClient) => Promise<T>): Promise<T> {
    this.open ??= this.connect();
    const { open } = this;
    try {
      return await request(await open.leader);
    } catch (error) {
      this.broker.failed(error);
      if (this.open === open) void this.close();
      throw error;
    }
  }

  private connect(): NonNullable<Wire["open"]> {
    const cluster = createCluster(this.broker.kafka);
    const findLeader = async (): Promise<BrokerClient> => {
      await cluster.connect();
      await cluster.addTargetTopic(this.topic);
      const { leader } = must(
        cluster.findTopicPartitionMetadata(this.topic).find(({ partitionId }) => partitionId === this.partition),
      );
      return cluster.findBroker({ nodeId: this.node ?? leader });
    };
    return { cluster, leader: findLeader() };
  }
}
