import { randomInt } from "node:crypto";
import { evolve } from "../../../projections/ledger/rules/events.ts";
import { LedgerState } from "../../../projections/ledger/state.ts";
import { HistoryMissing } from "../../../projections/ledger/store/index.ts";
import { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { hasCode, messageOf } from "../../../schemas/errors.ts";
import type { ChannelContent, ChannelMessage } from "../../../schemas/ledger/channel-message.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { inSlicesWhile, Notifier, Semaphore, singleFlight } from "../../concurrency.ts";
import type { Log } from "../../log/port.ts";
import { StreamClock } from "../../stream-clock.ts";
import type { Observer } from "../observer.ts";
import { damaged } from "./damage.ts";
import { EntryReader } from "./entry-reader.ts";
import type { HistoryIndex } from "./history-index.ts";
import { IndexFiller } from "./index-filler.ts";
import { LogFollower } from "./log-follower.ts";
import { PrincipalWaiters } from "./principal-waiters.ts";
import { type AttestedHead, decodeSnapshot, type Snapshot, snapshotAfterEvents } from "./snapshot.ts";

const ingestsKept = 1_000;
const readAhead = 64;

export interface Dependencies {
  log: Log;
  /** Unix milliseconds, in place of the machine's clock. */
  clock?: () => number;
  observer: Observer;
  /** Without one, all history stays in memory. */
  index: HistoryIndex | null;
  /** Fires when the log is about to close. */
  closing: AbortSignal;
}

export function emptySnapshot(policy: Policy, stream: string, { index }: Dependencies): Snapshot {
  const state = new LedgerState(policy, index?.archiveOf(stream), { seed: randomInt(2 ** 31) });
  return { state, ingests: [], attested: null };
}

/** One stream, folded in memory and kept up with its log. Two of the same stream are as safe as two processes. */
export class Projection {
  readonly stream: string;
  readonly state: LedgerState;
  /** For a wall stream. */
  readonly clock: StreamClock;
  readonly reader: LedgerQueries;
  readonly ingests = new Map<string, Progress>();
  /** Held by whoever changes the state: a writer, or a catch-up. */
  readonly lock = new Semaphore();
  /** Taken by subscribers that are far behind, before each page. */
  readonly catchUpQueue = new Semaphore();
  /** Notified when the head moves, or when following the log fails. */
  readonly headMoved = new Notifier();
  /** Resolves once the state holds every append acknowledged before the call. */
  readonly refresh: () => Promise<void>;
  readonly waiters: PrincipalWaiters;
  /** The message that subscribers share, for each content. */
  readonly messages = new WeakMap<ChannelContent, ChannelMessage>();
  readonly entries: EntryReader;
  readonly follower: LogFollower;
  /** The checkpoint of the snapshot that it began from, or 0. */
  readonly startSeq: number;
  readonly indexFiller: IndexFiller;
  attested: AttestedHead | null;
  /** How many stops want the lock. Long work that holds it gives way to them. */
  stopsWaiting = 0;
  /** The checkpoint of the latest revoke that another process recorded and that ended a grant. */
  lastRevokeRead = 0;
  private readonly dependencies: Dependencies;

  /** Null when the stream does not exist. It is given out only once it has been read to its end. */
  static async load(dependencies: Dependencies, stream: string): Promise<Projection | null> {
    const { log } = dependencies;
    const head = await log.head(stream);
    if (head < 0) return null;
    const bytes = head < snapshotAfterEvents ? null : await log.snapshots?.load(stream);
    let start = bytes ? await decodeSnapshot(bytes, dependencies.index?.archiveOf(stream)) : null;
    for await (const { records } of start ? [] : log.read(stream, 0)) {
      const [first] = records;
      if (first?.kind === "policy") start = emptySnapshot(first.policy, stream, dependencies);
      break;
    }
    if (start === null) throw damaged(log, stream, "it does not begin with a policy");
    const projection = new Projection(dependencies, stream, start);
    await projection.readToEnd();
    return projection;
  }

  constructor(dependencies: Dependencies, stream: string, start: Snapshot) {
    this.dependencies = dependencies;
    this.stream = stream;
    this.state = start.state;
    this.clock = new StreamClock(dependencies.clock, dependencies.index?.anchorsOf(stream));
    this.reader = new LedgerQueries(this.state, this.clock.now);
    this.startSeq = this.state.head;
    this.attested = start.attested;
    this.indexFiller = new IndexFiller(dependencies, stream, this.state);
    this.waiters = new PrincipalWaiters(this.state);
    this.entries = new EntryReader(dependencies.log, stream);
    this.follower = new LogFollower({
      advance: async (signal) => {
        await dependencies.log.waitFor(stream, this.state.head + 1, signal);
        if (!signal.aborted) await this.refresh();
      },
      onActive: (active) => this.entries.setCaching(active),
      onFailure: () => {
        this.headMoved.notify();
        this.waiters.wakeUpTo(Infinity);
      },
    });
    for (const progress of start.ingests) this.ingests.set(progress.file, progress);
    this.refresh = singleFlight(async () => {
      const head = await this.logHead();
      dependencies.observer.lagged?.(Math.max(0, head - this.state.head));
      if (head > this.state.head) await this.lock.run(() => (head > this.state.head ? this.readToEnd() : undefined));
    });
  }

  private async logHead(): Promise<number> {
    const known = this.state.head;
    const head = await this.dependencies.log.head(this.stream);
    if (head < known) throw damaged(this.dependencies.log, this.stream, `its head went back from ${known} to ${head}`);
    return head;
  }

  /** For one who holds the lock. */
  async catchUp(): Promise<void> {
    if ((await this.logHead()) > this.state.head) await this.readToEnd();
  }

  private async readToEnd(): Promise<void> {
    const { log } = this.dependencies;
    for await (const { records } of log.read(this.stream, this.state.head + 1)) {
      await this.withHistory(() => this.evolve(records));
      await this.commit(records as Entry[]);
    }
    this.noteTime();
  }

  private evolve(records: readonly LogRecord[]): void {
    try {
      for (const record of records) {
        if (record.kind !== "entry") throw new Error(`it holds a ${record.kind} among its events`);
        evolve(this.state, record.event, record.verdict);
        if (record.verdict.ended) this.lastRevokeRead = record.verdict.seq;
      }
    } catch (error) {
      this.state.rewind();
      throw hasCode(error, "UNAVAILABLE") ? error : damaged(this.dependencies.log, this.stream, messageOf(error));
    }
  }

  private noteTime(): void {
    const { state } = this;
    if (state.policy.clock === "wall") this.clock.saw(state.timeAt(state.head));
  }

  /** Makes applied entries visible, now that they are durable. Then it moves what is old to the archive. */
  commit(entries: readonly Entry[]): Promise<unknown> | undefined {
    this.state.commit();
    this.noteTime();
    for (const { progress } of entries) {
      if (progress === null) continue;
      this.ingests.delete(progress.file);
      this.ingests.set(progress.file, { ...progress });
      if (this.ingests.size > ingestsKept) this.ingests.delete(this.ingests.keys().next().value as string);
    }
    this.entries.committed(entries);
    this.waiters.committed(entries);
    this.headMoved.notify();
    if (!this.state.isArchiveDue) return undefined;
    // One segment goes in any case, so that a run of stops cannot keep memory growing.
    let segments = 0;
    return inSlicesWhile(this.state.archiveInSteps(), () => segments++ === 0 || this.stopsWaiting === 0);
  }

  /** Runs work that may ask about old events. If this node's index lacks them, it waits for that and runs it again. */
  async withHistory<T>(work: () => T | Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof HistoryMissing)) throw error;
      await this.indexFiller.fill();
      return work();
    }
  }

  /** The durable entries with these `seq`s. Those that lie close together are read together. */
  async entriesAt(seqs: Iterable<number>): Promise<Map<number, Entry>> {
    const wanted = new Set(seqs);
    const sorted = [...wanted].filter((seq) => seq > 0 && seq <= this.state.head).sort((a, b) => a - b);
    const found = new Map<number, Entry>();
    for (const [place, seq] of sorted.entries()) {
      if (found.has(seq)) continue;
      const span = Math.min((sorted.at(-1) ?? seq) - seq + 1, Math.max(readAhead, sorted.length - place));
      for (const entry of await this.entriesAfter(seq - 1, span))
        if (wanted.has(entry.verdict.seq)) found.set(entry.verdict.seq, entry);
    }
    return found;
  }

  /** Up to `limit` durable entries after a checkpoint. Fewer when they are large. */
  entriesAfter(after: number, limit: number): Promise<Entry[]> {
    return this.entries.between(after, Math.min(after + limit, this.state.head));
  }
}
