import { createHash, type Hash } from "node:crypto";
import * as esdb from "@eventstore/db-client";
import { z } from "zod";
import type { SnapshotStore } from "../port.ts";
import type { Cluster } from "./cluster.ts";
import { onLeader } from "./connection.ts";
import { isRefusal } from "./errors.ts";

const maxPartBytes = 512 << 10;
const partsPerRead = 8;

const pointerSchema = z.object({ seq: z.int().min(0), first: z.int().min(0), parts: z.int(), checksum: z.string() });
const lastEvent = { direction: esdb.BACKWARDS, fromRevision: esdb.END, maxCount: 1 } as const;

type ReadPage = (name: string, options: esdb.ReadStreamOptions) => Promise<esdb.RecordedEvent[]>;

/**
 * One snapshot for each stream, which all nodes share. Its parts go to one stream of the server, and then an event
 * that points to them goes to another. The checksum also covers the id of the event at its `seq`, so a snapshot of
 * another history fails it too.
 */
export class KurrentSnapshots implements SnapshotStore {
  private readonly cluster: Cluster;
  private readonly read: ReadPage;
  private readonly prefix: string;

  constructor(cluster: Cluster, read: ReadPage) {
    this.cluster = cluster;
    this.read = read;
    this.prefix = cluster.settings.prefix;
  }

  /** A user who may not read snapshots replays the stream. */
  load(stream: string): Promise<Buffer | null> {
    return this.loadParts(stream).catch((error: unknown) => {
      if (error instanceof Error && isRefusal(error.cause)) return null;
      throw error;
    });
  }

  async save(stream: string, seq: number, bytes: Buffer): Promise<void> {
    const hash = await this.startChecksum(stream, seq);
    const stored = await this.pointer(stream);
    if (hash === null || (stored && stored.seq > seq && (await this.startChecksum(stream, stored.seq)))) return;
    const [partsName, pointerName] = [this.partsOf(stream), this.pointerOf(stream)];
    const first = Number((await this.read(partsName, lastEvent))[0]?.revision ?? -1) + 1;
    const partBytes = Math.min(maxPartBytes, this.cluster.settings.maxAppendSize >> 1);
    const parts = Math.ceil(bytes.length / partBytes);
    for (let part = 0; part < parts; part++) {
      const data = bytes.subarray(part * partBytes, (part + 1) * partBytes);
      hash.update(data);
      const expected = first + part === 0 ? esdb.NO_STREAM : BigInt(first + part - 1);
      // Another node has begun to save, and is left to it.
      if (!(await this.append(partsName, esdb.binaryEvent({ type: "snapshot-part.v1", data }), expected))) return;
    }
    const data = { seq, first, parts, checksum: hash.digest("hex") };
    await this.append(pointerName, esdb.jsonEvent({ type: "snapshot.v1", data }), esdb.ANY);
    // This lets a scavenge remove the older ones.
    await this.cluster.call(async ({ client }) => {
      await client.setStreamMetadata(partsName, { truncateBefore: first }, onLeader);
      if (stored === null) await client.setStreamMetadata(pointerName, { maxCount: 1 }, onLeader);
    });
  }

  private async loadParts(stream: string): Promise<Buffer | null> {
    const stored = await this.pointer(stream);
    const hash = stored && (await this.startChecksum(stream, stored.seq));
    if (stored === null || hash === null) return null;
    const parts: Uint8Array[] = [];
    while (parts.length < stored.parts) {
      const maxCount = Math.min(partsPerRead, stored.parts - parts.length);
      const events = await this.read(this.partsOf(stream), {
        fromRevision: BigInt(stored.first + parts.length),
        maxCount,
      });
      if (events.length === 0) return null;
      for (const { data } of events) {
        if (!(data instanceof Uint8Array)) return null;
        hash.update(data);
        parts.push(data);
      }
    }
    return hash.digest("hex") === stored.checksum ? Buffer.concat(parts) : null;
  }

  private async pointer(stream: string): Promise<z.infer<typeof pointerSchema> | null> {
    const [event] = await this.read(this.pointerOf(stream), lastEvent);
    return event?.type === "snapshot.v1" ? (pointerSchema.safeParse(event.data).data ?? null) : null;
  }

  /** Null unless the stream has a record at `seq`. */
  private async startChecksum(stream: string, seq: number): Promise<Hash | null> {
    const [event] = await this.read(`${this.prefix}-${stream}`, { fromRevision: BigInt(seq), maxCount: 1 });
    return event?.revision === BigInt(seq) ? createHash("sha256").update(event.id) : null;
  }

  private append(name: string, event: esdb.EventData, expectedRevision: esdb.AppendExpectedRevision): Promise<boolean> {
    return this.cluster.call(async ({ client }) => {
      try {
        return (await client.appendToStream(name, event, { expectedRevision, ...onLeader })).success;
      } catch (error) {
        if (error instanceof esdb.WrongExpectedVersionError) return false;
        throw error;
      }
    });
  }

  private pointerOf(stream: string): string {
    return `${this.prefix}.snapshot-${stream}`;
  }

  private partsOf(stream: string): string {
    return `${this.prefix}.parts-${stream}`;
  }
}
