import { decodeBatchInSteps, encodeBatch } from "../../../schemas/avro/codec.ts";
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { backoffMs, inSlices, Notifier, sleep, yieldToEventLoop } from "../../concurrency.ts";
import { GroupCommit } from "../../group-commit.ts";
import { type Batch, checkBatchSize, Log, noStream, type SnapshotStore, type StreamHead } from "../port.ts";
import * as sql from "./batches.ts";
import { isBusy, SqliteFile, translateError } from "./file.ts";
import { SnapshotFiles } from "./snapshots.ts";

const lockWaitMs = 30_000;
/** How soon a subscriber learns of another process's append. */
const pollMs = 20;

/** A log in one SQLite file, which several processes may share. The file is made by the first append. */
export class SqliteLog extends Log {
  readonly name: string;
  override readonly snapshots: SnapshotStore;
  private readonly durable: boolean;
  private file: SqliteFile | null = null;
  private closed = false;
  private readonly appends = new GroupCommit<sql.EncodedBatch, boolean>({
    send: (batches) => this.write(batches),
    share: () => 0,
    gather: yieldToEventLoop,
  });
  private readonly notifiers = new Map<string, Notifier>();
  private polling = false;

  /** A replica of another log need not be `durable`. */
  constructor(path: string, durable = true) {
    super();
    this.name = path;
    this.durable = durable;
    this.snapshots = new SnapshotFiles(`${path}-snapshots`, (stream, seq) => this.chainHash(stream, seq));
  }

  /** Names a stream's history up to `seq`. Null unless a batch ends there. */
  chainHash(stream: string, seq: number): Promise<Buffer | null> {
    return this.use(false, null, (file) => sql.hashAt(file, stream, seq));
  }

  exists(): Promise<boolean> {
    return this.use(false, false, () => true);
  }

  /** Appends that come in one turn of the event loop share one transaction, and so one fsync. */
  async append(stream: string, expectedSeq: number, records: readonly LogRecord[]): Promise<boolean> {
    const body = encodeBatch(records);
    checkBatchSize(body.length, limits.batchBytes);
    return (await this.appends.add({ stream, expectedSeq, count: records.length, body })) === true;
  }

  /** Inserts batches, and stores notes, in one transaction. Says of each batch whether it won. */
  async write(batches: readonly sql.EncodedBatch[], notes: Record<string, string> = {}): Promise<boolean[]> {
    const won = await this.use(true, [], (file) =>
      file.transaction(() => {
        for (const [name, value] of Object.entries(notes)) sql.writeNote(file, name, value);
        return batches.map((batch) => sql.insertBatch(file, batch));
      }),
    );
    for (const { stream } of batches) this.notifiers.get(stream)?.notify();
    return won;
  }

  note(name: string): Promise<string | null> {
    return this.use(false, null, (file) => sql.readNote(file, name));
  }

  head(stream: string): Promise<number> {
    return this.use(false, noStream, (file) => sql.headOf(file, stream));
  }

  async *read(stream: string, from: number): AsyncGenerator<Batch> {
    const row = await this.use(false, null, (file) => sql.streamRow(file, stream));
    const where = `Stream ${quote(stream)} of the log ${this.name}`;
    let previous: Buffer | null = from === 0 ? sql.genesis : null;
    let yieldedAt = performance.now();
    for (let next = from; row !== null && next <= row.head; ) {
      const batch = await this.use(false, null, (file) => sql.batchAt(file, row.id, next));
      if (batch === null || !isSound(stream, batch, next, previous, row)) {
        throw new ResidualAuthError(
          "DAMAGED",
          `${where} is damaged: the batch with record ${next} is missing or changed.`,
        );
      }
      const records = await inSlices(decodeBatchInSteps(batch.body, where));
      yield { first: next, records: next === batch.first ? records : records.slice(next - batch.first) };
      [next, previous] = [batch.last + 1, batch.hash];
      if (performance.now() - yieldedAt < 20) continue;
      await yieldToEventLoop();
      yieldedAt = performance.now();
    }
  }

  async waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void> {
    // Mostly it is there already, and listening costs more than the lookup.
    if (signal.aborted || (await this.head(stream)) >= seq) return;
    while (!signal.aborted) {
      const notifier = this.notifiers.get(stream) ?? new Notifier();
      this.notifiers.set(stream, notifier);
      // Listen first, so that an append between the lookup and the wait is not missed.
      const found = new AbortController();
      const stop = (): void => found.abort();
      const notified = notifier.next(found.signal);
      signal.addEventListener("abort", stop);
      try {
        if ((await this.head(stream)) >= seq) return;
        void this.poll();
        await notified;
      } finally {
        stop();
        signal.removeEventListener("abort", stop);
        if (notifier.waiting === 0 && this.notifiers.get(stream) === notifier) this.notifiers.delete(stream);
      }
    }
  }

  /** SQLite tells no process of another's commit, so one loop looks for all who wait. */
  private async poll(): Promise<void> {
    if (this.polling) return;
    this.polling = true;
    for (let seen = -1; this.notifiers.size > 0 && !this.closed; ) {
      await sleep(pollMs);
      const last = await this.use(false, 0, sql.lastBatchId).catch(() => Number.NaN);
      if (last !== seen) for (const notifier of this.notifiers.values()) notifier.notify();
      seen = last;
    }
    this.polling = false;
  }

  streams(): Promise<StreamHead[]> {
    return this.use(false, [], sql.allStreams);
  }

  async ready(): Promise<void> {
    await this.use(true, 0, sql.lastBatchId);
  }

  async close(): Promise<void> {
    await this.appends.idle();
    this.closed = true;
    for (const notifier of this.notifiers.values()) notifier.notify();
    this.file?.close();
    this.file = null;
  }

  /** Runs work on the file, waiting out other processes' locks. Gives `absent` while there is no log. */
  private async use<T>(create: boolean, absent: T, work: (file: SqliteFile) => T): Promise<T> {
    for (let attempt = 0, waitedMs = 0; ; attempt++) {
      try {
        if (this.closed) throw new Error("it has been closed");
        this.file ??= SqliteFile.open(this.name, create, this.durable);
        this.file?.assertInPlace();
        return this.file === null ? absent : work(this.file);
      } catch (error) {
        if (!isBusy(error) || waitedMs > lockWaitMs) throw translateError(error, this.name);
      }
      const waitMs = backoffMs(attempt, 2, 50);
      await sleep(waitMs);
      waitedMs += waitMs + 25;
    }
  }
}

function isSound(
  stream: string,
  batch: sql.StoredBatch,
  seq: number,
  previous: Buffer | null,
  row: sql.StreamRow,
): boolean {
  if (![batch.previous, batch.hash, batch.body, row.hash].every(Buffer.isBuffer)) return false;
  const follows = previous === null ? batch.first <= seq : batch.first === seq && batch.previous.equals(previous);
  const endsRight = batch.last < row.head || (batch.last === row.head && batch.hash.equals(row.hash));
  return follows && endsRight && sql.chained(stream, batch).equals(batch.hash);
}
