/** A node's own index of the past: ended grants, times, idempotency keys, and what budgets had spent. A SQLite file. */

import { createHash } from "node:crypto";
import { hostname } from "node:os";
import {
  type Archive,
  type ArchiveQuery,
  HistoryMissing,
  type Seal,
  type Segment,
} from "../../../projections/ledger/store/index.ts";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import type { AnchorStore } from "../../stream-clock.ts";
import { grantTables, type SqlValue, selectGrants } from "./archive-query.ts";
import { IndexFile } from "./index-file.ts";

const tables = `
  CREATE TABLE IF NOT EXISTS streams (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE);
  CREATE TABLE IF NOT EXISTS seals (stream INTEGER, segment INTEGER, hash TEXT, last_t REAL, PRIMARY KEY (stream, segment)) WITHOUT ROWID;
  CREATE INDEX IF NOT EXISTS seals_by_time ON seals (stream, last_t, segment);
  CREATE TABLE IF NOT EXISTS times (stream INTEGER, segment INTEGER, times BLOB, UNIQUE (stream, segment));
  CREATE TABLE IF NOT EXISTS keys (stream INTEGER, key TEXT, seq INTEGER, PRIMARY KEY (stream, key)) WITHOUT ROWID;
  CREATE TABLE IF NOT EXISTS spending (stream INTEGER, budget INTEGER, until INTEGER, rows BLOB, UNIQUE (stream, budget, until));
  CREATE TABLE IF NOT EXISTS clocks (name TEXT, host TEXT, time REAL, steady_ms REAL, PRIMARY KEY (name, host));
  ${grantTables}`;

/** Release 0.2.0 may share the file, and its segments hold no grants. So ours go under names of their own. */
const nameOf = (stream: string): string => `2/${stream}`;

/** After a failed write, history stays in memory this long before the next try. */
const retryAfterMs = 1_000;
const maxAbsentKeys = 1_024;

export interface IndexOptions {
  path: string;
  segmentEvents?: number;
  keptEvents?: number;
}

const bytesOf = (numbers: Float64Array): Uint8Array =>
  new Uint8Array(numbers.buffer, numbers.byteOffset, numbers.byteLength);
const numbersOf = (bytes: unknown): Float64Array => new Float64Array(new Uint8Array(bytes as Uint8Array).buffer);

function sealOf({ index, times, spending, grants }: Segment, keys: string, previous: Seal | null): Seal {
  const hash = createHash("sha256")
    .update(`${previous?.hash ?? ""} ${keys}`)
    .update(bytesOf(times));
  for (const { grant, until, rows } of spending) hash.update(`${grant} ${until} ${rows.length}`).update(bytesOf(rows));
  for (const { record } of grants) hash.update(record);
  return { index, hash: hash.digest("base64url").slice(0, 22) };
}

/** Several processes may share the file. It is made only when a stream first grows past what memory keeps. */
export class HistoryIndex {
  readonly options: IndexOptions;
  private readonly onFailure: (message: string) => void;
  private readonly file: IndexFile;
  private failedAt = -Infinity;

  constructor(options: IndexOptions, onFailure: (message: string) => void = () => {}) {
    this.options = options;
    this.onFailure = onFailure;
    this.file = new IndexFile(options.path, { version: 1, tables, newestTable: "holdings" });
  }

  archiveOf(stream: string): Archive {
    const { segmentEvents = 1_024, keptEvents = 4_096 } = this.options;
    const lookUp = (seal: Seal, select: string, ...values: SqlValue[]): unknown =>
      this.lookUp(stream, seal, select, values);
    const found = (value: unknown): Float64Array => {
      if (value === null) throw new HistoryMissing();
      return numbersOf(value);
    };
    const overGrants = (seal: Seal, aggregate: string, column: string, query: ArchiveQuery): unknown => {
      const { sql, values } = selectGrants(column, query);
      return this.lookUp(stream, seal, `SELECT ${aggregate} FROM (${sql})`, values);
    };
    let last: { index: number; times: Float64Array } | null = null;
    // An append asks about each of its keys twice: to fetch what was recorded under it, and to decide.
    let absent: { seal?: Seal; keys: Set<string> } = { keys: new Set() };
    return {
      segmentEvents,
      keptEvents,
      store: (segment, previous) => this.store(stream, segment, previous),
      times(seal, index) {
        if (last?.index === index) return last.times;
        last = {
          index,
          times: found(lookUp(seal, "SELECT times FROM times WHERE stream = stream_id AND segment = ?", index)),
        };
        return last.times;
      },
      firstSegmentAfter(seal, time) {
        const select =
          "SELECT segment FROM seals WHERE stream = stream_id AND last_t > ? ORDER BY last_t, segment LIMIT 1";
        return lookUp(seal, select, time) as number;
      },
      seqOfKey(seal, key) {
        if (absent.seal !== seal || absent.keys.size === maxAbsentKeys) absent = { seal, keys: new Set() };
        if (absent.keys.delete(key)) return -1;
        const seq = lookUp(seal, "SELECT seq FROM keys WHERE stream = stream_id AND key = ?", key) as number | null;
        if (seq === null) absent.keys.add(key);
        return seq ?? -1;
      },
      spending(seal, grant, at) {
        const select =
          "SELECT rows FROM spending WHERE stream = stream_id AND budget = ? AND until > ? ORDER BY until LIMIT 1";
        return found(lookUp(seal, select, grant, at));
      },
      grants: (seal, query) => (overGrants(seal, "group_concat(value)", "record", query) as string | null) ?? "",
      countGrants: (seal, query) => overGrants(seal, "count(*)", "1", query) as number,
      names: (seal, query, field) => JSON.parse(overGrants(seal, "json_group_array(value)", field, query) as string),
    };
  }

  /** A failure loses only the time that passes between two processes, so it is reported and no more. */
  anchorsOf(stream: string): AnchorStore {
    const attempt = <T>(work: () => T): T | null => {
      try {
        return work();
      } catch (cause) {
        this.onFailure(this.file.failure(cause));
        return null;
      }
    };
    const [select, replace] = [
      "SELECT time, steady_ms FROM clocks WHERE name = ? AND host = ?",
      "REPLACE INTO clocks VALUES (?, ?, ?, ?)",
    ];
    return {
      load: () => {
        const row = attempt(() => this.file.statement(select).get(stream, hostname()) as [number, number] | undefined);
        return row ? { time: row[0], steadyMs: row[1] } : null;
      },
      save: ({ time, steadyMs }) => attempt(() => this.file.statement(replace).run(stream, hostname(), time, steadyMs)),
    };
  }

  /** Whether it holds exactly this history. */
  holds(stream: string, seal: Seal): boolean {
    try {
      this.lookUp(stream, seal, "SELECT 1", []);
      return true;
    } catch {
      return false;
    }
  }

  close(): void {
    this.file.close();
  }

  /** One statement reads the answer and the seal, so that no other process can replace the history in between. */
  private lookUp(stream: string, seal: Seal, select: string, values: SqlValue[]): unknown {
    const sql = `SELECT (${select}) FROM (SELECT id AS stream_id FROM streams WHERE name = ?) JOIN seals AS own ON own.stream = stream_id WHERE own.segment = ? AND own.hash = ?`;
    let row: unknown[] | undefined;
    try {
      row = this.file.statement(sql).get(...values, nameOf(stream), seal.index, seal.hash);
    } catch (cause) {
      throw new ResidualAuthError("UNAVAILABLE", this.file.failure(cause), { cause });
    }
    if (row === undefined) throw new HistoryMissing();
    return row[0];
  }

  private store(stream: string, segment: Segment, previous: Seal | null): Seal | null {
    if (performance.now() - this.failedAt < retryAfterMs) return null;
    const keys = JSON.stringify(segment.keys);
    const seal = sealOf(segment, keys, previous);
    if (this.holds(stream, seal)) return seal;
    try {
      this.file.transaction(() => this.write(stream, segment, keys, seal, previous));
      return seal;
    } catch (cause) {
      this.failedAt = performance.now();
      if (!/locked/.test(messageOf(cause)))
        this.onFailure(`${this.file.failure(cause)} Until then, history stays in memory.`);
      return null;
    }
  }

  private write(stream: string, segment: Segment, keys: string, seal: Seal, previous: Seal | null): void {
    // With the part before it missing, this one is of no use. Whoever needs either will fill in both from the log.
    if (this.holds(stream, seal) || (previous !== null && !this.holds(stream, previous))) return;
    this.file.statement("INSERT OR IGNORE INTO streams (name) VALUES (?)").run(nameOf(stream));
    const [id] = this.file.statement("SELECT id FROM streams WHERE name = ?").get(nameOf(stream)) as [number];
    const { index, times, spending } = segment;
    if (this.file.statement("DELETE FROM seals WHERE stream = ? AND segment >= ?").run(id, index).changes > 0) {
      // The log was replaced or restored, and went another way from here.
      const upTo = index * times.length;
      this.file.statement("DELETE FROM times WHERE stream = ? AND segment >= ?").run(id, index);
      this.file.statement("DELETE FROM keys WHERE stream = ? AND seq > ?").run(id, upTo);
      this.file.statement("DELETE FROM spending WHERE stream = ? AND until > ?").run(id, upTo);
      this.file.statement("DELETE FROM grants WHERE stream = ? AND archived_at > ?").run(id, upTo);
    }
    this.file.statement("INSERT INTO seals VALUES (?, ?, ?, ?)").run(id, index, seal.hash, times.at(-1) as number);
    this.file.statement("INSERT INTO times VALUES (?, ?, ?)").run(id, index, bytesOf(times));
    this.file
      .statement("INSERT OR IGNORE INTO keys SELECT ?, value ->> 0, value ->> 1 FROM json_each(?)")
      .run(id, keys);
    for (const { grant, until, rows } of spending) {
      this.file.statement("INSERT INTO spending VALUES (?, ?, ?, ?)").run(id, grant, until, bytesOf(rows));
    }
    const insert = this.file.statement("INSERT INTO grants VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
    for (const {
      number,
      seq,
      subject,
      resource,
      parent,
      rank,
      purpose,
      actions,
      pin,
      range,
      ...grant
    } of segment.grants) {
      const found = [number, (index + 1) * times.length, seq, grant.id, subject, resource, parent];
      const filtered = [rank, purpose, actions, pin, range?.argument ?? null, range?.min ?? null, range?.max ?? null];
      insert.run(id, ...found, ...filtered, grant.cascadedAt, grant.record);
    }
  }
}
