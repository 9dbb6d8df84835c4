import { countWhile } from "../../projections/ledger/column.ts";
import { decodeBatch, encodeBatch } from "../../schemas/avro/codec.ts";
import { ResidualAuthError } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import type { LogRecord } from "../../schemas/record.ts";
import { Notifier } from "../concurrency.ts";
import { type Batch, checkBatchSize, Log, noStream, type StreamHead } from "./port.ts";

interface Stored {
  first: number;
  last: number;
  body: Buffer;
}

/** A log that ends with its process: `:memory:`. For tests, and for work that must leave no trace. */
export class MemoryLog extends Log {
  readonly name = ":memory:";
  private readonly batches = new Map<string, Stored[]>();
  private readonly grown = new Notifier();
  private closed = false;

  async append(stream: string, expectedSeq: number, records: readonly LogRecord[]): Promise<boolean> {
    const body = Buffer.from(encodeBatch(records));
    checkBatchSize(body.length, limits.batchBytes);
    if (this.headNow(stream) !== expectedSeq) return false;
    const batches = this.batches.get(stream) ?? [];
    this.batches.set(stream, batches);
    batches.push({ first: expectedSeq + 1, last: expectedSeq + records.length, body });
    this.grown.notify();
    return true;
  }

  async head(stream: string): Promise<number> {
    return this.headNow(stream);
  }

  async *read(stream: string, from: number): AsyncGenerator<Batch> {
    const batches = this.batches.get(stream) ?? [];
    for (
      let next = countWhile(batches.length, (index) => (batches[index] as Stored).last < from);
      next < batches.length;
      next++
    ) {
      const { first, body } = batches[next] as Stored;
      yield { first: Math.max(first, from), records: decodeBatch(body, this.name).slice(Math.max(0, from - first)) };
    }
  }

  async waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void> {
    while (this.headNow(stream) < seq && !signal.aborted) {
      if (this.closed) throw new ResidualAuthError("UNAVAILABLE", "The log has been closed.");
      await this.grown.next(signal);
    }
  }

  async streams(): Promise<StreamHead[]> {
    return [...this.batches.keys()].sort().map((stream) => ({ stream, head: this.headNow(stream) }));
  }

  async ready(): Promise<void> {}

  async close(): Promise<void> {
    this.closed = true;
    this.grown.notify();
  }

  private headNow(stream: string): number {
    return this.batches.get(stream)?.at(-1)?.last ?? noStream;
  }
}
