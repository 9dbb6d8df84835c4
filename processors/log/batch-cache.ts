import type { LogRecord } from "../../schemas/record.ts";
import type { Batch, Log } from "./port.ts";

/** Reads one stream, keeping the batch it last decoded: a reader that takes a few records at a time would decode it again for each. */
export class BatchCache {
  private readonly log: Log;
  private readonly stream: string;
  private last: Batch = { first: 0, records: [] };

  constructor(log: Log, stream: string) {
    this.log = log;
    this.stream = stream;
  }

  /** The record, if it is in the kept batch. */
  peek(seq: number): LogRecord | undefined {
    return this.last.records[seq - this.last.first];
  }

  /** The records from `seq` on, in order. */
  async *from(seq: number): AsyncGenerator<readonly LogRecord[]> {
    const kept = seq >= this.last.first ? this.last.records.slice(seq - this.last.first) : [];
    if (kept.length > 0) yield kept;
    for await (const batch of this.log.read(this.stream, seq + kept.length)) {
      this.last = batch;
      yield batch.records;
    }
  }

  clear(): void {
    this.last = { first: 0, records: [] };
  }
}
