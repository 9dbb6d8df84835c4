/**
 * Kafka's record batches (message format 2). kafkajs checks no checksum, fails a whole fetch for one bad batch, and
 * lets some aborted records through, so its decoder is not used where a record may be a revoke.
 */
import { createRequire } from "node:module";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { decompressors } from "./codecs.ts";

const crc32c: (bytes: Buffer) => number = createRequire(import.meta.url)("kafkajs/src/protocol/recordBatch/crc32C");

export interface KafkaRecord {
  offset: number;
  timestamp: string;
  key: Buffer | null;
  value: Buffer | null;
}

/** Offsets whose records cannot be had. */
export interface Gap {
  offset: number;
  lastOffset: number;
  /** The batch as it is stored, or null when the broker no longer has it. */
  batch: Buffer | null;
  error: ResidualAuthError;
}

export type Entry = KafkaRecord | Gap;

export interface AbortedTransaction {
  producerId: bigint;
  firstOffset: number;
}

export const isGap = (entry: Entry): entry is Gap => "error" in entry;

export function missing(offset: number, lastOffset: number, reason: string): Gap {
  const message = `Offsets ${offset} to ${lastOffset} were gone before they were read: ${reason}.`;
  return { offset, lastOffset, batch: null, error: new ResidualAuthError("NOT_FOUND", message) };
}

/** Where each field of a batch begins. */
const field = {
  length: 8,
  magic: 16,
  crc: 17,
  attributes: 21,
  lastOffsetDelta: 23,
  firstTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  recordCount: 57,
  records: 61,
};
const attribute = { codec: 0x07, logAppendTime: 0x08, transactional: 0x10, control: 0x20 };

function decodeRecords(batch: Buffer, body: Buffer): KafkaRecord[] {
  let at = 0;
  const varint = (): number => {
    let zigzag = 0;
    for (let [scale, byte] = [1, 0x80]; byte >= 0x80; scale *= 128) {
      byte = body.readUInt8(at++);
      zigzag += (byte & 0x7f) * scale;
    }
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  };
  const bytes = (): Buffer | null => {
    const length = varint();
    if (length < 0) return null;
    at += length;
    return body.subarray(at - length, at);
  };
  const [base, total] = [Number(batch.readBigInt64BE(0)), batch.readInt32BE(field.recordCount)];
  if (total > limits.kafkaBatchRecords)
    throw new ResidualAuthError("TOO_LARGE", `it holds more than ${count(limits.kafkaBatchRecords)} records`);
  const byBroker = batch.readInt16BE(field.attributes) & attribute.logAppendTime;
  const baseTime = batch.readBigInt64BE(byBroker ? field.maxTimestamp : field.firstTimestamp);
  const records: KafkaRecord[] = [];
  while (records.length < total) {
    const end = varint() + at;
    at++; // A record's attributes are unused.
    const timestamp = String(baseTime + BigInt(varint()) * (byBroker ? 0n : 1n));
    records.push({ timestamp, offset: base + varint(), key: bytes(), value: bytes() });
    if (!(at <= end && end <= body.length)) throw new Error("a record is cut short");
    at = end;
  }
  if (at < body.length) throw new Error("it holds more records than it says");
  return records;
}

function bodyOf(batch: Buffer): Buffer {
  const [codec, stored] = [batch.readInt16BE(field.attributes) & attribute.codec, batch.subarray(field.records)];
  if (codec === 0 || stored.length === 0) return stored;
  const decompress = decompressors.get(codec);
  if (decompress === undefined) throw new Error(`its compression codec, number ${codec}, is unknown`);
  return decompress(stored);
}

const hasHeader = (batch: Buffer): boolean => batch.length >= field.records && batch[field.magic] === 2;

function headerFault(batch: Buffer): string | null {
  if (!hasHeader(batch)) return "it is not in message format 2";
  return crc32c(batch.subarray(field.attributes)) === batch.readUInt32BE(field.crc) ? null : "its checksum is wrong";
}

/** A damaged header is believed only where two of its fields agree, since a wrong span would skip good batches. */
function offsetsAfterFirst(batch: Buffer, intact: boolean): number {
  if (!hasHeader(batch)) return 0;
  const delta = batch.readInt32BE(field.lastOffsetDelta);
  return intact || delta === batch.readInt32BE(field.recordCount) - 1 ? delta : 0;
}

/** The broker cuts its answer at a size, so the last batch may be partial. The first never is. */
function* wholeBatches(bytes: Buffer): Generator<Buffer> {
  for (let at = 0; at + field.length + 4 <= bytes.length; ) {
    const end = at + field.length + 4 + bytes.readUInt32BE(at + field.length);
    if (end > bytes.length) return;
    yield bytes.subarray(at, end);
    at = end;
  }
}

/**
 * What a fetch from an offset holds, and where to fetch next. Every offset in between is a record, a gap, a
 * transaction's marker or part of an aborted transaction. A broker lists each aborted transaction that reaches into
 * the fetch, wherever it began, so nothing need be kept from one fetch to the next.
 */
export function readBatches(
  bytes: Buffer,
  from: number,
  aborted: readonly AbortedTransaction[],
): { entries: Entry[]; next: number } {
  // The broker lists them in the order that they ended.
  const upcoming = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const isHidden = (batch: Buffer, lastOffset: number): boolean => {
    for (let top = upcoming.at(-1); top !== undefined && top.firstOffset <= lastOffset; top = upcoming.at(-1)) {
      aborting.add(top.producerId);
      upcoming.pop();
    }
    const [attributes, producer] = [batch.readInt16BE(field.attributes), batch.readBigInt64BE(field.producerId)];
    if ((attributes & attribute.control) === 0)
      return (attributes & attribute.transactional) !== 0 && aborting.has(producer);
    aborting.delete(producer);
    return true;
  };
  const entries: Entry[] = [];
  let [next, decodedBytes] = [from, 0];
  const skipTo = (offset: number): void => {
    if (offset > next) entries.push(missing(next, offset - 1, "the topic is compacted, or the broker lost them"));
    next = Math.max(next, offset);
  };
  for (const batch of wholeBatches(bytes)) {
    const [base, fault] = [Number(batch.readBigInt64BE(0)), headerFault(batch)];
    const lastOffset = Math.max(base + offsetsAfterFirst(batch, fault === null), fault === null ? 0 : next);
    skipTo(base);
    try {
      if (fault !== null) throw new Error(fault);
      if (!isHidden(batch, lastOffset)) {
        const body = bodyOf(batch);
        decodedBytes += body.length;
        for (const record of decodeRecords(batch, body)) {
          if (record.offset < next) continue;
          skipTo(record.offset);
          entries.push(record);
          next++;
        }
        skipTo(lastOffset + 1);
      }
    } catch (cause) {
      const code = cause instanceof ResidualAuthError ? cause.code : "DAMAGED";
      const message = `The batch at offsets ${next} to ${lastOffset} cannot be read: ${messageOf(cause)}.`;
      entries.push({ offset: next, lastOffset, batch, error: new ResidualAuthError(code, message, { cause }) });
      // It may have been a marker. The next fetch is told afresh which transactions are aborted from there on.
      return { entries, next: lastOffset + 1 };
    }
    next = Math.max(next, lastOffset + 1);
    if (decodedBytes >= limits.batchBytes) break;
  }
  return { entries, next };
}
