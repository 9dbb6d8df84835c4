import { quote, ResidualAuthError } from "../../schemas/errors.ts";
import type { LogRecord } from "../../schemas/record.ts";

/** The head of a stream that does not exist. */
export const noStream = -1;

/** Consecutive records, the first of which has `seq` `first`. */
export interface Batch {
  first: number;
  records: LogRecord[];
}

export interface StreamHead {
  stream: string;
  head: number;
}

/** Where a log's streams are divided among nodes: how many partitions there are, and which are this node's. */
export interface ServedPartitions {
  partitions: number;
  served: readonly number[];
}

/** The stream is sound, and this node is the wrong one to ask. Nothing was read or written. */
export class OtherNodeError extends ResidualAuthError {
  readonly partition: number;

  constructor(stream: string, partition: number) {
    const message = `Stream ${quote(stream)} is on partition ${partition}, which another node serves.`;
    super("UNAVAILABLE", message, { publicMessage: message });
    this.partition = partition;
  }
}

/** Only a faster start. Whatever it cannot vouch for, it reports as absent. */
export interface SnapshotStore {
  load(stream: string): Promise<Buffer | null>;
  save(stream: string, seq: number, bytes: Buffer): Promise<void>;
}

/** A broker's own way to share numbered jobs among workers. A job comes at least once, and may come again. */
export interface JobQueue {
  offer(jobs: readonly number[]): Promise<void>;
  /** Null once the signal fires. A job that is never `done` goes to another worker when this one is gone. */
  next(signal: AbortSignal): Promise<{ job: number; done(): Promise<void> } | null>;
  close(): Promise<void>;
}

/** What every log promises. test/processors/log/contract.ts holds each adapter to it. */
export abstract class Log {
  /** What messages call it. It holds no secret. */
  abstract readonly name: string;
  readonly snapshots?: SnapshotStore;
  /** Whether it is across a network, so that being unavailable at the start is no reason to give up. */
  readonly recovers: boolean = false;
  /** How often `acceptLoss` has been called. Whoever keeps what it read of such a stream must then read it anew. */
  lossesAccepted = 0;

  /**
   * Appends durably, whole or not at all, if the head is `expectedSeq`; else resolves to false. After an error the
   * batch may or may not have landed.
   */
  abstract append(stream: string, expectedSeq: number, records: readonly LogRecord[]): Promise<boolean>;

  /** The last `seq`, counting every append that was acknowledged, anywhere, before this call. */
  abstract head(stream: string): Promise<number>;

  /** The records from `from` on, in order, at least up to a head that this log has reported. */
  abstract read(stream: string, from: number): AsyncIterable<Batch>;

  /** Resolves once the stream has a record at `seq`, or when the signal fires. It rejects if the log closes. */
  abstract waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void>;

  /** By name. */
  abstract streams(): Promise<StreamHead[]>;

  /** Resolves if the log can be used now, making it first if need be, and otherwise says why not. */
  abstract ready(): Promise<void>;

  abstract close(): Promise<void>;

  /** Takes a stream as it now is, after a call was refused because the log had lost records that this one had seen. */
  acceptLoss?(stream: string): void;

  /** Where a log has none, workers share jobs by leases that they append to it. */
  jobs?(name: string, inFlight: number): Promise<JobQueue>;

  /** Absent where every node serves every stream. */
  servedPartitions?(): Promise<ServedPartitions>;

  /** Catches up, then follows, with no gap and no repeat, until the signal fires. */
  async *subscribe(stream: string, from: number, signal: AbortSignal): AsyncGenerator<Batch> {
    for (let next = from; ; ) {
      await this.waitFor(stream, next, signal);
      if (signal.aborted) return;
      for await (const batch of this.read(stream, next)) {
        next = batch.first + batch.records.length;
        yield batch;
        if (signal.aborted) return;
      }
    }
  }
}

export function checkBatchSize(bytes: number, most: number): void {
  if (bytes <= most) return;
  const message = `A batch with its verdicts takes at most ${most >> 10} KiB in this log, and this one takes ${bytes >> 10}.`;
  throw new ResidualAuthError("TOO_LARGE", message);
}
