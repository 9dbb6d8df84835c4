import { applyBatch, type Decided, seqOfFirst } from "../../../projections/ledger/rules/apply-batch.ts";
import { changesAuthority } from "../../../projections/ledger/rules/events.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { hasCode, must, publicError, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { authorOf } from "../../../schemas/ledger/event-kinds.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import { inSlices, Semaphore } from "../../concurrency.ts";
import { GroupCommit } from "../../group-commit.ts";
import { retryOnConflict, versionConflict } from "../../log/append-retry.ts";
import type { Writer } from "../backend.ts";
import type { Dependencies, Projection } from "../projection/projection.ts";

const maxWaiting = 50_000;

export interface AppendConditions extends Writer {
  /** Append only if this is the head. */
  expected_seq?: number;
  progress?: Progress;
}

/** `earlier` gives the entries whose idempotency keys the plan was said to repeat. It must repeat no other. */
export type Plan = (state: LedgerState, now: number, earlier: (seq: number) => Entry | undefined) => readonly Event[];

interface Request extends AppendConditions {
  events: readonly Event[];
  /** Makes the events from the state that they will meet, each time that they are decided. */
  plan?: Plan;
}

type Result = Decided | { error: unknown };

/** Appends to one stream. Requests that arrive while an append is under way share the next one. */
export class CommandHandler {
  private readonly projection: Projection;
  private readonly dependencies: Dependencies;
  private readonly appends = new GroupCommit<Request, Result>({
    send: (group) => this.projection.lock.run(() => this.settle(group)),
    share: ({ plan, events }) => (plan ? 1 / 100 : events.length / limits.batchEvents),
  });
  /** One copy of the past at a time, since each is as large as the stream. */
  private readonly copying = new Semaphore();

  constructor(projection: Projection, dependencies: Dependencies) {
    this.projection = projection;
    this.dependencies = dependencies;
  }

  append(events: readonly Event[], conditions: AppendConditions): Promise<Verdict[]> {
    return this.projection.withHistory(() => this.enqueue({ ...conditions, events }));
  }

  /** Appends what the plan makes of the newest state, with no other event in between. It may repeat the keys of `keyed`. */
  appendPlanned(plan: Plan, { writtenBy }: Writer = {}, keyed: readonly Event[] = []): Promise<Verdict[]> {
    return this.projection.withHistory(() => this.enqueue({ writtenBy, events: keyed, plan }));
  }

  private async enqueue(request: Request): Promise<Verdict[]> {
    if (this.appends.waiting >= maxWaiting)
      throw publicError("UNAVAILABLE", "Too many appends are waiting for the log. Try again shortly.");
    const result = await this.appends.add(request);
    if ("error" in result) throw result.error;
    return result.verdicts;
  }

  /** The verdicts that events would get after a checkpoint. Nothing is recorded. */
  async simulate(events: readonly Event[], at: number | null): Promise<Verdict[]> {
    const { state, lock } = this.projection;
    const tryOn = async (trial: LedgerState): Promise<Verdict[]> => {
      const earlier = await this.keyedBefore([events]);
      // The past goes on from its own time, not from today's.
      const now = at === null || events.some(({ t }) => t !== null) ? this.projection.clock.now() : trial.timeAt(at);
      const { verdicts } = applyBatch(trial, events, now, (seq) => earlier.get(seq));
      trial.rewind();
      return verdicts;
    };
    const atHead = await lock.run(() => (at === null || at === state.head ? tryOn(state) : null));
    // A durable checkpoint never changes, so its copy is made without the lock, and holds up no append.
    return atHead ?? this.copying.run(async () => tryOn(await inSlices(state.forkInSteps(must(at)))));
  }

  /** Resolves once every append asked for so far has been answered. */
  idle(): Promise<void> {
    return this.appends.idle();
  }

  private async settle(group: Request[]): Promise<Result[]> {
    try {
      return await retryOnConflict(`stream ${quote(this.projection.stream)}`, (attempt) => this.handle(group, attempt));
    } catch (error) {
      this.projection.state.rewind();
      if (group.length === 1 || !hasCode(error, "TOO_LARGE")) return group.map(() => ({ error }));
      const results: Result[] = [];
      for (const request of group) results.push(...(await this.settle([request])));
      return results;
    }
  }

  /** Read on after a conflict, decide, and append at the expected `seq`. */
  private async handle(group: Request[], attempt: number): Promise<Result[] | typeof versionConflict> {
    const { projection } = this;
    const { log, observer } = this.dependencies;
    if (attempt > 0) await projection.catchUp();
    const earlier = await this.keyedBefore(group.map(({ events }) => events));
    const results = group.map((request) => this.decide(request, earlier));
    const entries = results.flatMap((result) => ("error" in result ? [] : result.entries));
    // An append that wins proves the state was current. With nothing to append, only a catch-up does.
    if (entries.length === 0) return attempt > 0 ? results : versionConflict;
    if (!(await log.append(projection.stream, projection.state.head, entries))) {
      projection.state.rewind();
      return versionConflict;
    }
    const archiving = projection.commit(entries);
    observer.appended?.(projection.stream, entries);
    await archiving;
    return results;
  }

  private decide(request: Request, earlier: Map<number, Entry>): Result {
    const { state, ingests } = this.projection;
    const { expected_seq, progress, writtenBy } = request;
    try {
      const now = this.projection.clock.now();
      const events = request.plan?.(state, now, (seq) => earlier.get(seq)) ?? request.events;
      // A retry of a batch that landed is answered from the record, though the head has moved.
      const isRetry = (): boolean => events.length > 0 && events.every((event) => seqOfFirst(state, event) >= 0);
      if (expected_seq !== undefined && expected_seq !== state.applied && !isRetry()) {
        throw new ResidualAuthError("HEAD_MOVED", `The head is ${state.applied}, not the expected ${expected_seq}.`);
      }
      const before = progress && ingests.get(progress.file);
      if (progress && before && before.done < before.total && before.done > progress.from) {
        throw new ResidualAuthError("CONFLICT", "Another process is ingesting this file into this stream.");
      }
      const decided = applyBatch(state, events, now, (seq) => earlier.get(seq));
      const last = decided.entries.at(-1);
      if (last && progress) last.progress = progress;
      for (const entry of decided.entries) {
        const { event } = entry;
        if (event.id !== null) earlier.set(entry.verdict.seq, entry);
        if (writtenBy && changesAuthority(event) && authorOf(event) !== state.policy.owner) entry.writtenBy = writtenBy;
      }
      return decided;
    } catch (error) {
      return { error };
    }
  }

  /** The stored entries whose idempotency keys these events bring again. */
  private async keyedBefore(batches: (readonly Event[])[]): Promise<Map<number, Entry>> {
    const { state } = this.projection;
    const seqs = new Set<number>();
    for (const events of batches) {
      try {
        for (const event of events) if (event.id !== null) seqs.add(seqOfFirst(state, event));
      } catch (error) {
        // That request alone fails, when it is decided.
        if (!hasCode(error, "UNAVAILABLE")) throw error;
      }
    }
    return this.projection.entriesAt(seqs);
  }
}
