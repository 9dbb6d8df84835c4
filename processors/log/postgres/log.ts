import { randomInt } from "node:crypto";
import { decodeBatchInSteps, encodeBatch } from "../../../schemas/avro/codec.ts";
import { must, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { inSlices } from "../../concurrency.ts";
import { GroupCommit } from "../../group-commit.ts";
import {
  type Batch,
  checkBatchSize,
  type JobQueue,
  Log,
  noStream,
  type SnapshotStore,
  type StreamHead,
} from "../port.ts";
import { chained, genesis } from "../sqlite/batches.ts";
import { hearingWarnings, isReadOnly, readOnlyError, type Statement } from "./connection.ts";
import { PostgresJobs } from "./jobs.ts";
import { Pool, type Query } from "./pool.ts";
import { migrate, quotedSchema, storedVersion } from "./schema.ts";
import type { PostgresSettings } from "./settings.ts";
import { PostgresSnapshots } from "./snapshots.ts";
import { Watcher } from "./watcher.ts";

const maxGroupSize = 1_000;
/** A read begins with a small page, since many want one record, and goes on in larger ones. */
const [firstPageBatches, maxPageBatches, bytesPerPagedBatch] = [16, 1_024, 1_024];
/** Far more than a node holds in memory. */
const maxRememberedStreams = 50_000;
const barrierSlots = 4_096;

interface Append {
  stream: string;
  expectedSeq: number;
  follows: Buffer | null;
  count: number;
  body: Buffer;
}

/** The end of a batch. The chain hash names the stream's whole history up to it. */
interface Position {
  seq: number;
  hash: Buffer;
}

interface Lookup {
  stream: string;
  knownSeq: number;
  /** Whether the answer must be shown to come from the current primary. */
  confirmed: boolean;
}

type HeadRow = [head: number | null, hash: Buffer | null, knownHash: Buffer | null, isReadOnly: boolean];
type BatchRow = [first: number, last: number, previous: Buffer, hash: Buffer, body: Buffer];

/** A log in one schema of a PostgreSQL database. An append and a head lookup are one round trip each. */
export class PostgresLog extends Log {
  readonly name: string;
  override readonly recovers = true;
  override readonly snapshots: SnapshotStore;
  private readonly pool: Pool;
  private readonly schema: string;
  private readonly statements: Record<"append" | "heads" | "read", Statement>;
  private readonly watcher: Watcher;
  /** Appends that come during a commit share the next one. */
  private readonly appends = new GroupCommit<Append, Buffer | null>({
    send: (group) => this.appendGroup(group),
    share: ({ body }) => Math.max(1 / maxGroupSize, body.length / limits.batchBytes),
  });
  private readonly lookups = new GroupCommit<Lookup, HeadRow>({
    send: (group) => this.lookUpGroup(group),
    share: () => 1 / maxGroupSize,
  });
  /** The furthest that each stream has been seen. A failover that lost commits must not pass for the same history. */
  private readonly seen = new Map<string, Position>();
  private readonly barrierSlot = randomInt(barrierSlots);
  private migrated: Promise<void> | null = null;
  private lastAppendFailed = false;
  /** How many appends have failed, and how many of those a barrier has since followed. */
  private readonly failedAppends = { all: 0, confirmed: 0 };

  constructor(settings: PostgresSettings) {
    super();
    const schema = quotedSchema(settings);
    this.name = settings.name;
    this.schema = schema;
    this.pool = new Pool(settings, () => this.watcher.listenAfresh());
    this.snapshots = new PostgresSnapshots(this.query, schema);
    this.watcher = new Watcher(settings, (stream) => this.lookUp(stream, false));
    const read = `SELECT first_seq, last_seq, previous, hash, body FROM ${schema}.read($1, $2, $3, $4)`;
    const heads = `SELECT heads.*, ${isReadOnly} FROM ${hearingWarnings}, ${schema}.heads($1, $2, $3, $4)`;
    this.statements = {
      append: { name: "append", text: `SELECT ${schema}.append($1, $2, $3, $4, $5, $6) FROM ${hearingWarnings}` },
      heads: { name: "heads", text: heads, repeatable: true },
      read: { name: "read", text: read, repeatable: true },
    };
  }

  async exists(): Promise<boolean> {
    return (await this.pool.use((connection) => storedVersion(connection, this.pool.settings), true)) > 0;
  }

  async append(stream: string, expectedSeq: number, records: readonly LogRecord[]): Promise<boolean> {
    const body = encodeBatch(records);
    checkBatchSize(body.length, limits.batchBytes);
    const known = this.seen.get(stream);
    const follows = known?.seq === expectedSeq ? known.hash : null;
    const hash = await this.appends.add({ stream, expectedSeq, follows, count: records.length, body });
    if (hash === null) return false;
    this.remember(stream, { seq: expectedSeq + records.length, hash });
    return true;
  }

  head(stream: string): Promise<number> {
    return this.lookUp(stream, true);
  }

  async *read(stream: string, from: number): AsyncGenerator<Batch> {
    const where = `Stream ${quote(stream)} of the log ${this.name}`;
    const reported = this.seen.get(stream)?.seq ?? noStream;
    let [next, previous]: [number, Buffer | null] = [from, from === 0 ? genesis : null];
    for (let maxBatches = firstPageBatches, more = true; more; maxBatches = Math.min(4 * maxBatches, maxPageBatches)) {
      const maxBytes = maxBatches * bytesPerPagedBatch;
      const rows = await this.query<BatchRow>(this.statements.read, [stream, next, maxBatches, maxBytes]);
      more = rows.length === maxBatches || rows.reduce((sum, row) => sum + row[4].length, 0) >= maxBytes;
      for (const [first, last, follows, hash, body] of rows) {
        const fits: boolean = previous === null ? first <= next : first === next && follows.equals(previous);
        if (!fits || !chained(stream, { previous: follows, first, last, body }).equals(hash)) {
          const message = `${where} is damaged: the batch with record ${next} is missing or changed.`;
          throw new ResidualAuthError("DAMAGED", message);
        }
        const known = this.seen.get(stream);
        if (known && first <= known.seq + 1 && known.seq <= last) {
          const same = known.seq === last ? hash.equals(known.hash) : follows.equals(known.hash);
          if (!same) throw this.lost(stream, known.seq);
        }
        this.remember(stream, { seq: last, hash });
        const records = await inSlices(decodeBatchInSteps(body, where));
        yield { first: next, records: next === first ? records : records.slice(next - first) };
        [next, previous] = [last + 1, hash];
      }
    }
    if (next <= reported) throw this.lost(stream, reported);
  }

  async waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void> {
    if ((this.seen.get(stream)?.seq ?? noStream) < seq) await this.watcher.waitFor(stream, seq, signal);
  }

  async streams(): Promise<StreamHead[]> {
    await this.head("");
    const text = `SELECT name, last_seq FROM ${this.schema}.streams s, LATERAL (
        SELECT last_seq FROM ${this.schema}.batches WHERE stream = s.id ORDER BY first_seq DESC LIMIT 1) b
      WHERE name > $1 ORDER BY name LIMIT ${limits.pageItems}`;
    const heads: StreamHead[] = [];
    for (let more = true; more; ) {
      const rows = await this.query<[string, number]>({ text, repeatable: true }, [heads.at(-1)?.stream ?? ""]);
      for (const [stream, head] of rows) heads.push({ stream, head });
      more = rows.length === limits.pageItems;
    }
    return heads;
  }

  /** A server that answers reads may still take no revoke, so after a failed append only a commit will do. */
  async ready(): Promise<void> {
    await this.head("");
    if (!this.lastAppendFailed) return;
    await this.query(this.statements.heads, [[""], [noStream], "barrier", this.barrierSlot]);
    this.lastAppendFailed = false;
  }

  override acceptLoss(stream: string): void {
    this.seen.delete(stream);
    this.lossesAccepted++;
  }

  override async jobs(name: string, inFlight: number): Promise<JobQueue> {
    await this.start();
    return new PostgresJobs(this.query, this.schema, name, inFlight);
  }

  async close(): Promise<void> {
    await this.appends.idle();
    this.watcher.close(this.pool.unavailable("it has been closed"));
    this.pool.close();
  }

  private get query(): Query {
    return (statement, values) => this.start().then(() => this.pool.query(statement, values));
  }

  private start(): Promise<void> {
    this.migrated ??= this.pool
      .use((connection) => migrate(connection, this.pool.settings), true)
      .catch((error: unknown) => {
        this.migrated = null;
        throw error;
      });
    return this.migrated;
  }

  /** In the order of their streams' names, so that two nodes' groups cannot deadlock. */
  private async appendGroup(group: Append[]): Promise<(Buffer | null)[]> {
    await this.start();
    const sorted = group.toSorted((a, b) => Number(a.stream > b.stream) - Number(a.stream < b.stream));
    const values = [
      sorted.map(({ stream }) => stream),
      sorted.map(({ expectedSeq }) => expectedSeq),
      sorted.map(({ follows }) => follows),
      sorted.map(({ count }) => count),
      sorted.map(({ body }) => body.length),
      Buffer.concat(sorted.map(({ body }) => body)),
    ];
    try {
      const rows = await this.pool.queryNow<[Buffer | null]>(this.statements.append, values);
      const hashes = new Map(sorted.map((append, index) => [append, must(rows[index])[0]]));
      this.lastAppendFailed = false;
      return group.map((append) => hashes.get(append) ?? null);
    } catch (error) {
      this.lastAppendFailed = true;
      this.failedAppends.all++;
      throw error;
    }
  }

  private async lookUp(stream: string, confirmed: boolean): Promise<number> {
    const known = this.seen.get(stream);
    const [head, hash, knownHash] = await this.lookups.add({ stream, knownSeq: known?.seq ?? noStream, confirmed });
    if (known && !(head === known.seq ? hash : knownHash)?.equals(known.hash)) throw this.lost(stream, known.seq);
    if (head !== null && hash !== null) this.remember(stream, { seq: head, hash });
    return head ?? noStream;
  }

  private async lookUpGroup(group: Lookup[]): Promise<HeadRow[]> {
    await this.start();
    const { fresh } = this.pool.settings;
    const [confirms, failed] = [group.some(({ confirmed }) => confirmed), this.failedAppends.all];
    // A failed append may be on the primary alone, where its retry would find it and pass for acknowledged.
    const confirmBy = fresh === "read" && failed > this.failedAppends.confirmed ? "auto" : fresh;
    const values = [
      group.map(({ stream }) => stream),
      group.map(({ knownSeq }) => knownSeq),
      confirms ? confirmBy : "read",
      this.barrierSlot,
    ];
    const heads = await this.pool.use(async (connection) => {
      const rows = await connection.query<HeadRow>(this.statements.heads, values);
      if (rows[0]?.[3] !== false) throw readOnlyError();
      return rows;
    }, true);
    if (confirms) this.failedAppends.confirmed = failed;
    return heads;
  }

  private remember(stream: string, position: Position): void {
    const known = this.seen.get(stream);
    if (known && known.seq >= position.seq) return;
    this.seen.delete(stream);
    this.seen.set(stream, position);
    if (this.seen.size > maxRememberedStreams) this.seen.delete(must(this.seen.keys().next().value));
    this.watcher.grew(stream, position.seq);
  }

  private lost(stream: string, seq: number): ResidualAuthError {
    return new ResidualAuthError(
      "DAMAGED",
      `Stream ${quote(stream)} of the log ${this.name} no longer holds what this node read up to record ${seq}: ` +
        "a failover or a restore has lost commits. Issue the lost revokes again through a restarted node.",
      { publicMessage: `The log has lost commits of stream ${quote(stream)}, so nothing is allowed in it.` },
    );
  }
}
