/** What we use of kafkajs beyond its public interface. The version is pinned for that reason. */
import { createRequire } from "node:module";
import type { Kafka } from "kafkajs";
import { must } from "../../../schemas/errors.ts";

const require = createRequire(import.meta.url);

/** One broker, as kafkajs connects to it. */
export interface BrokerClient {
  /** Builds a request in the newest version that both sides know. */
  lookupRequest(
    key: number,
    versions: object,
  ): (fields: object) => { request: { apiVersion: number }; response: { decode(bytes: Buffer): Promise<unknown> } };
  connectionPool: { send<T>(request: object): Promise<T>; pool: { requestQueue: RequestQueue }[] };
  listOffsets(request: object): Promise<{ responses: { partitions: { offset: string }[] }[] }>;
}

export interface Cluster {
  connect(): Promise<void>;
  disconnect(): Promise<void>;
  refreshMetadata(): Promise<void>;
  addTargetTopic(topic: string): Promise<void>;
  findTopicPartitionMetadata(topic: string): { partitionId: number; leader: number }[];
  findBroker(node: { nodeId: number }): Promise<BrokerClient>;
  findControllerBroker(): Promise<BrokerClient>;
}

interface RequestQueue {
  clientId: string;
  pending: unknown[];
  inflight: Map<number, { sentAt: number; requestTimeout: number; timeoutRequest(): void }>;
  requestTimeoutIntervalId?: NodeJS.Timeout;
  isConnected(): boolean;
  destroy(): void;
  scheduleRequestTimeoutCheck(): void;
  scheduleCheckPendingRequests(): void;
  rejectAll(error: Error): void;
}

export interface Encoder {
  writeInt8(value: number): Encoder;
  writeInt32(value: number): Encoder;
  writeInt64(value: number): Encoder;
  writeString(value: string): Encoder;
}

export interface Decoder {
  readInt8(): number;
  readInt16(): number;
  readInt32(): number;
  readInt64(): { toString(): string };
  readString(): string | null;
  readArray<T>(item: () => T): T[];
}

const Encoder: new () => Encoder = require("kafkajs/src/protocol/encoder");
const Decoder: new (bytes: Buffer) => Decoder = require("kafkajs/src/protocol/decoder");

export const { createErrorFromCode }: { createErrorFromCode(code: number): Error } =
  require("kafkajs/src/protocol/error");

export const requestVersions = (api: "fetch" | "createTopics"): object =>
  require(`kafkajs/src/protocol/requests/${api}`);

// After its first answer, each connection looks at its queue again every millisecond for good, though it is empty.
// Whatever joins the queue schedules a look of its own, so this changes nothing else, also for other users of kafkajs.
const queue: RequestQueue = require("kafkajs/src/network/requestQueue").prototype;
const { scheduleCheckPendingRequests, scheduleRequestTimeoutCheck } = queue;
queue.scheduleCheckPendingRequests = function (this: RequestQueue): void {
  if (this.pending.length > 0) scheduleCheckPendingRequests.call(this);
};

export const clientId = "residualauth";

// Each also looks for overdue requests ten times a second. A node has dozens, and their time-outs are 10 seconds.
queue.scheduleRequestTimeoutCheck = function (this: RequestQueue): void {
  if (this.clientId !== clientId) {
    scheduleRequestTimeoutCheck.call(this);
    return;
  }
  this.destroy();
  const firstSeenMs = new WeakMap<object, number>();
  this.requestTimeoutIntervalId = setInterval(() => {
    for (const request of this.inflight.values()) {
      // `sentAt` is by the wall clock, so a request is also timed from when it was first seen here.
      const seenMs = firstSeenMs.get(request) ?? performance.now();
      firstSeenMs.set(request, seenMs);
      const waitedMs = Math.max(Date.now() - request.sentAt, performance.now() - seenMs);
      if (waitedMs > request.requestTimeout) request.timeoutRequest();
    }
    if (!this.isConnected()) this.destroy();
  }, 1_000);
};

/** Connections of its own, which the caller must end. */
export function createCluster(kafka: Kafka): Cluster {
  const key = must(
    Object.getOwnPropertySymbols(kafka).find((symbol) => symbol.description?.endsWith(":createCluster")),
  );
  return must((kafka as unknown as Record<symbol, (options: object) => Cluster>)[key])({
    allowAutoTopicCreation: false,
  });
}

/** Sends a version of a request that kafkajs lacks. */
export function sendRequest<T>(
  client: BrokerClient,
  api: { apiName: string; apiKey: number; apiVersion: number },
  write: (body: Encoder) => Encoder,
  read: (body: Decoder) => T,
): Promise<T> {
  return client.connectionPool.send<T>({
    request: { ...api, encode: async () => write(new Encoder()) },
    response: {
      decode: (bytes: Buffer) => ({ value: read(new Decoder(bytes)) }),
      parse: ({ value }: { value: T }) => value,
    },
  });
}
