import { createHash, randomUUID } from "node:crypto";
import type { SnapshotStore } from "../port.ts";
import type { Query } from "./pool.ts";

/** Parsing one takes a few milliseconds, so checks go on meanwhile. */
const partBytes = 1 << 20;

/**
 * One snapshot for each stream, which all nodes share. Its parts are stored first, and then a row that points to
 * them. The checksum also covers the chain hash at its `seq`, so one of another history fails it too.
 */
export class PostgresSnapshots implements SnapshotStore {
  private readonly query: Query;
  private readonly schema: string;

  constructor(query: Query, schema: string) {
    this.query = query;
    this.schema = schema;
  }

  /** Twice, since another node may replace the parts while they are read. */
  async load(stream: string): Promise<Buffer | null> {
    return (await this.loadOnce(stream)) ?? this.loadOnce(stream);
  }

  async save(stream: string, seq: number, bytes: Buffer): Promise<void> {
    const { schema } = this;
    const stored = await this.pointer(stream);
    const hash = await this.startChecksum(stream, seq);
    if (hash === null || (stored?.seq === seq && (await this.loadOnce(stream))?.equals(bytes))) return;
    const [id, parts] = [randomUUID(), Math.ceil(bytes.length / partBytes)];
    for (let part = 0; part < parts; part++) {
      const slice = bytes.subarray(part * partBytes, (part + 1) * partBytes);
      hash.update(slice);
      const text = `INSERT INTO ${schema}.snapshot_parts (stream, id, part, bytes) VALUES ($1, $2, $3, $4)`;
      await this.query({ text }, [stream, id, part, slice]);
    }
    const point = `INSERT INTO ${schema}.snapshots AS old VALUES ($1, $2, $3, $4, $5) ON CONFLICT (stream) DO UPDATE
      SET id = $2, seq = $3, parts = $4, checksum = $5 WHERE old.seq <= $3 OR old.id = $6 AND $7`;
    // A later snapshot stays, unless the log no longer reaches it.
    const orphaned = stored !== null && stored.seq > seq && (await this.startChecksum(stream, stored.seq)) === null;
    await this.query({ text: point }, [stream, id, seq, parts, hash.digest(), stored?.id, orphaned]);
    // Other parts that are young may belong to a node that is still saving.
    const sweep = `DELETE FROM ${schema}.snapshot_parts WHERE stream = $1
      AND id <> (SELECT id FROM ${schema}.snapshots WHERE stream = $1)
      AND (id IN ($2, $3) OR saved_at < now() - interval '1 hour')`;
    await this.query({ text: sweep, repeatable: true }, [stream, id, stored?.id]);
  }

  private async loadOnce(stream: string): Promise<Buffer | null> {
    const stored = await this.pointer(stream);
    const hash = stored && (await this.startChecksum(stream, stored.seq));
    if (stored === null || hash === null) return null;
    const parts: Buffer[] = [];
    const text = `SELECT bytes FROM ${this.schema}.snapshot_parts WHERE stream = $1 AND id = $2 AND part = $3`;
    while (parts.length < stored.parts) {
      const [row] = await this.query<[Buffer]>({ text, repeatable: true }, [stream, stored.id, parts.length]);
      if (row === undefined) return null;
      hash.update(row[0]);
      parts.push(row[0]);
    }
    return hash.digest().equals(stored.checksum) ? Buffer.concat(parts) : null;
  }

  private async pointer(stream: string): Promise<{ id: string; seq: number; parts: number; checksum: Buffer } | null> {
    const text = `SELECT id, seq, parts, checksum FROM ${this.schema}.snapshots WHERE stream = $1`;
    const [row] = await this.query<[string, number, number, Buffer]>({ text, repeatable: true }, [stream]);
    return row ? { id: row[0], seq: row[1], parts: row[2], checksum: row[3] } : null;
  }

  /** Null unless the stream has a record at `seq`. */
  private async startChecksum(stream: string, seq: number): Promise<ReturnType<typeof createHash> | null> {
    const text = `SELECT hash FROM ${this.schema}.read($1, $2, 1, 1) WHERE first_seq <= $2`;
    const [row] = await this.query<[Buffer]>({ text, repeatable: true }, [stream, seq]);
    return row ? createHash("sha256").update(row[0]).update(`${seq}\n`) : null;
  }
}
