import { randomUUID } from "node:crypto";
import type { Broker, Topic } from "./broker.ts";
import { marker } from "./envelope.ts";
import { NoQuorumError, Quorum } from "./quorum.ts";
import type { KafkaSettings } from "./settings.ts";
import type { Wire } from "./wire.ts";

/** How long markers stand in for a quorum that could not be had, before it is tried again. */
const fallbackMs = 1_000;

/** Finds where a partition of the log ends, in the way that the URL's `fresh` chooses. */
export class PartitionEnd {
  private readonly broker: Broker;
  private readonly wire: Wire;
  private readonly partition: number;
  private readonly partitions: number;
  private readonly method: NonNullable<KafkaSettings["fresh"]>;
  private readonly quorum: Quorum;
  private markersUntil = 0;

  constructor(broker: Broker, wire: Wire, partition: number, topic: Topic) {
    this.broker = broker;
    this.wire = wire;
    this.partition = partition;
    this.partitions = topic.partitions;
    this.method = broker.settings.fresh ?? (topic.replication > 1 ? "quorum" : "offsets");
    this.quorum = new Quorum(broker, partition, topic.minInSync);
  }

  /** The offset after every record that was acknowledged before the call. */
  async fresh(): Promise<number> {
    if (this.method === "offsets") return this.wire.end();
    if (this.method === "barrier" || performance.now() < this.markersUntil) return this.commitMarker();
    try {
      return await this.quorum.end();
    } catch (error) {
      if (!(error instanceof NoQuorumError)) throw error;
      // Some brokers' followers answer no client, and a node may be cut off from them alone.
      const end = await this.commitMarker();
      this.markersUntil = performance.now() + fallbackMs;
      return end;
    }
  }

  close(): Promise<void> {
    return this.quorum.close();
  }

  /** A leader that has been replaced cannot commit one. It stays in the topic. */
  private async commitMarker(): Promise<number> {
    const value = marker(randomUUID(), this.partitions);
    return (await this.broker.send("log", [{ partition: this.partition, value }])) + 1;
  }
}
