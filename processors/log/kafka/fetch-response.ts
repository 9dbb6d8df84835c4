/** A broker's answer to a Fetch of one partition, in versions 4 to 11, with the record batches left as bytes. */
import { createErrorFromCode } from "./internals.ts";
import type { AbortedTransaction } from "./record-batches.ts";

export interface FetchResponse {
  /** kafkajs reads this, to keep to a broker's quota. */
  clientSideThrottleTime: number;
  /** The offset after the last record. */
  end: number;
  /** The first offset of the oldest open transaction, or else `end`. */
  stableEnd: number;
  aborted: AbortedTransaction[];
  batches: Buffer;
}

export function decodeFetchResponse(bytes: Buffer, version: number): FetchResponse {
  let at = 0;
  const take = (length: number): Buffer => {
    at += length;
    return bytes.subarray(at - length, at);
  };
  const int32 = (): number => take(4).readInt32BE();
  const int64 = (): bigint => take(8).readBigInt64BE();
  const checkError = (): void => {
    const code = take(2).readInt16BE();
    if (code !== 0) throw createErrorFromCode(code);
  };
  const throttleMs = int32();
  const clientSideThrottleTime = version >= 8 ? throttleMs : 0;
  if (version >= 7) {
    checkError();
    take(4); // The session.
  }
  // A broker that throttles answers with no topic at all, and says nothing of the end.
  if (int32() === 0)
    return { clientSideThrottleTime, end: Infinity, stableEnd: Infinity, aborted: [], batches: Buffer.alloc(0) };
  take(take(2).readInt16BE() + 8); // The topic's name, the number of partitions, and which one.
  checkError();
  const [end, stableEnd] = [Number(int64()), Number(int64())];
  if (version >= 5) take(8); // The first offset.
  const aborted = Array.from({ length: int32() }, () => ({ producerId: int64(), firstOffset: Number(int64()) }));
  if (version >= 11) take(4); // The preferred replica.
  return { clientSideThrottleTime, end, stableEnd, aborted, batches: take(Math.max(0, int32())) };
}
