/** The queries on a log file. */
import { createHash } from "node:crypto";
import { noStream, type StreamHead } from "../port.ts";
import type { SqliteFile } from "./file.ts";

export interface EncodedBatch {
  stream: string;
  expectedSeq: number;
  /** The chain hash that the head must have, too. */
  follows?: Buffer;
  count: number;
  body: Buffer;
}

export interface StoredBatch {
  first: number;
  last: number;
  previous: Buffer;
  hash: Buffer;
  body: Buffer;
}

export interface StreamRow {
  id: number;
  head: number;
  hash: Buffer;
}

export const genesis = Buffer.alloc(32);

export function chained(stream: string, { previous, first, last, body }: Omit<StoredBatch, "hash">): Buffer {
  return createHash("sha256").update(previous).update(`${stream}\n${first}\n${last}\n`).update(body).digest();
}

export function headOf(file: SqliteFile, stream: string): number {
  return file.get<[number]>("SELECT head FROM streams WHERE name = ?", stream)?.[0] ?? noStream;
}

export function streamRow(file: SqliteFile, stream: string): StreamRow | null {
  const row = file.get<[number, number, Buffer]>(
    "SELECT id, head, CAST(hash AS BLOB) FROM streams WHERE name = ?",
    stream,
  );
  return row ? { id: row[0], head: row[1], hash: row[2] } : null;
}

/** The batch that holds `seq`, or the next one after it. The casts give even a damaged cell the expected type. */
export function batchAt(file: SqliteFile, streamId: number, seq: number): StoredBatch | null {
  const row = file.get<[number, number, Buffer, Buffer, Buffer]>(
    `SELECT CAST(first_seq AS INTEGER), CAST(last_seq AS INTEGER), CAST(previous AS BLOB), CAST(hash AS BLOB),
       CAST(body AS BLOB)
     FROM batches WHERE stream = ? AND last_seq >= ? ORDER BY last_seq LIMIT 1`,
    streamId,
    seq,
  );
  return row ? { first: row[0], last: row[1], previous: row[2], hash: row[3], body: row[4] } : null;
}

export function hashAt(file: SqliteFile, stream: string, last: number): Buffer | null {
  const sql =
    "SELECT CAST(b.hash AS BLOB) FROM batches b JOIN streams s ON s.id = b.stream WHERE s.name = ? AND b.last_seq = ?";
  return file.get<[Buffer]>(sql, stream, last)?.[0] ?? null;
}

/** Inside a transaction. False when the head is not the expected one. */
export function insertBatch(file: SqliteFile, { stream, expectedSeq, follows, count, body }: EncodedBatch): boolean {
  const row = streamRow(file, stream);
  if ((row?.head ?? noStream) !== expectedSeq || follows?.equals(row?.hash ?? genesis) === false) return false;
  const [first, last, previous] = [expectedSeq + 1, expectedSeq + count, row?.hash ?? genesis];
  const hash = chained(stream, { previous, first, last, body });
  const id = row?.id ?? file.run("INSERT INTO streams (name, head, hash) VALUES (?, ?, ?)", stream, last, hash);
  if (row) file.run("UPDATE streams SET head = ?, hash = ? WHERE id = ?", last, hash, id);
  const insert = "INSERT INTO batches (stream, first_seq, last_seq, previous, hash, body) VALUES (?, ?, ?, ?, ?, ?)";
  file.run(insert, id, first, last, previous, hash, body);
  return true;
}

export function allStreams(file: SqliteFile): StreamHead[] {
  const sql =
    "SELECT CAST(json_group_array(json_array(name, head)) AS BLOB) FROM (SELECT * FROM streams ORDER BY name)";
  const rows = JSON.parse(file.get<[Buffer]>(sql)?.[0].toString() ?? "[]") as [string, number][];
  return rows.map(([stream, head]) => ({ stream, head }));
}

/** Grows with every append, by any process. */
export function lastBatchId(file: SqliteFile): number {
  return file.get<[number | null]>("SELECT max(id) FROM batches")?.[0] ?? 0;
}

/** Notes are for a log that keeps its replica in this file. */
export function readNote(file: SqliteFile, name: string): string | null {
  return file.get<[string]>("SELECT value FROM notes WHERE name = ?", name)?.[0] ?? null;
}

export function writeNote(file: SqliteFile, name: string, value: string): void {
  file.run("INSERT OR REPLACE INTO notes (name, value) VALUES (?, ?)", name, value);
}
