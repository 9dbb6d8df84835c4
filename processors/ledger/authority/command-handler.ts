import { applyBatch, type Decided } from "../../../projections/ledger/rules/apply-batch.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { hasCode, must, publicError, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import { backoffMs, inSlices, Semaphore, sleep } from "../../concurrency.ts";
import { requireTrueSeals } from "../approvals/seal.ts";
import type { Dependencies, Projection } from "../projection/projection.ts";

const maxAttempts = 500;
const maxWaiting = 50_000;

export interface AppendConditions {
  /** Append only if this is the head. */
  expected_seq?: number;
  progress?: Progress;
}

/** Its events must not repeat an idempotency key. */
export type Plan = (state: LedgerState, now: number) => readonly Event[];

interface Request extends AppendConditions {
  events: readonly Event[];
  /** Makes the events from the state that they will meet, each time that they are decided. */
  plan?: Plan;
  resolve(verdicts: Verdict[]): void;
  reject(error: unknown): void;
}

type Result = Decided | { error: unknown };

/** Appends to one stream. Requests that arrive while an append is under way share the next one. */
export class CommandHandler {
  private readonly projection: Projection;
  private readonly dependencies: Dependencies;
  private readonly queue: Request[] = [];
  /** One copy of the past at a time, since each is as large as the stream. */
  private readonly copying = new Semaphore();

  constructor(projection: Projection, dependencies: Dependencies) {
    this.projection = projection;
    this.dependencies = dependencies;
  }

  append(events: readonly Event[], conditions: AppendConditions): Promise<Verdict[]> {
    return this.projection.withHistory(() => this.enqueue(events, conditions));
  }

  /** Appends what the plan makes of the newest state, with no other event in between. */
  appendPlanned(plan: Plan): Promise<Verdict[]> {
    return this.projection.withHistory(() => this.enqueue([], {}, plan));
  }

  private enqueue(events: readonly Event[], conditions: AppendConditions, plan?: Plan): Promise<Verdict[]> {
    return new Promise((resolve, reject) => {
      if (this.queue.length >= maxWaiting) {
        throw publicError("UNAVAILABLE", "Too many appends are waiting for the log. Try again shortly.");
      }
      requireTrueSeals(events);
      const { expected_seq, progress } = conditions;
      this.queue.push({ expected_seq, progress, events, plan, resolve, reject });
      if (this.queue.length === 1) this.drain();
    });
  }

  /** The verdicts that events would get after a checkpoint. Nothing is recorded. */
  async simulate(events: readonly Event[], at: number | null): Promise<Verdict[]> {
    const { state, lock } = this.projection;
    const tryOn = async (trial: LedgerState): Promise<Verdict[]> => {
      const earlier = await this.keyedBefore([events]);
      // The past goes on from its own time, not from today's.
      const now = at === null || events.some(({ t }) => t !== null) ? this.dependencies.now() : trial.timeAt(at);
      const { verdicts } = applyBatch(trial, events, now, (seq) => earlier.get(seq));
      trial.rewind();
      return verdicts;
    };
    const atHead = await lock.run(() => (at === null || at === state.head ? tryOn(state) : null));
    // A durable checkpoint never changes, so its copy is made without the lock, and holds up no append.
    return atHead ?? this.copying.run(async () => tryOn(await inSlices(state.forkInSteps(must(at)))));
  }

  /** Resolves once every append asked for so far has been answered. */
  async idle(): Promise<void> {
    do await this.projection.lock.run(() => {});
    while (this.queue.length > 0);
  }

  private drain(): void {
    void this.projection.lock.run(async () => {
      let events = 0;
      const full = this.queue.findIndex((request) => {
        events += request.plan ? limits.batchEvents / 100 : request.events.length;
        return events > limits.batchEvents;
      });
      const group = this.queue.splice(0, full < 0 ? this.queue.length : Math.max(1, full));
      if (this.queue.length > 0) this.drain();
      await this.settle(group);
    });
  }

  private async settle(group: Request[]): Promise<void> {
    try {
      for (const [index, result] of (await this.handle(group)).entries()) {
        if ("error" in result) group[index]?.reject(result.error);
        else group[index]?.resolve(result.verdicts);
      }
    } catch (error) {
      this.projection.state.rewind();
      if (group.length > 1 && hasCode(error, "TOO_LARGE")) for (const request of group) await this.settle([request]);
      else for (const request of group) request.reject(error);
    }
  }

  /** Decide, append at the expected `seq`, and on a conflict read on and decide again. */
  private async handle(group: Request[]): Promise<Result[]> {
    const { projection } = this;
    const { log, observer } = this.dependencies;
    for (let attempt = 0; attempt < maxAttempts; attempt++) {
      const earlier = await this.keyedBefore(group.map(({ events }) => events));
      const results = group.map((request) => this.decide(request, earlier));
      const entries = results.flatMap((result) => ("error" in result ? [] : result.entries));
      // An append that wins proves the state was current. With nothing to append, only a catch-up does.
      if (entries.length === 0 && attempt > 0) return results;
      if (entries.length > 0 && (await log.append(projection.stream, projection.state.head, entries))) {
        projection.commit(entries);
        observer.appended?.(projection.stream, entries);
        return results;
      }
      projection.state.rewind();
      if (attempt > 1) await sleep(backoffMs(attempt - 2, 2, 40));
      await projection.catchUp();
    }
    throw publicError("UNAVAILABLE", `Other writers kept stream ${quote(projection.stream)} busy. Try again.`);
  }

  private decide(request: Request, earlier: Map<number, Entry>): Result {
    const { state, ingests } = this.projection;
    const { expected_seq, progress } = request;
    try {
      const now = this.dependencies.now();
      const events = request.plan?.(state, now) ?? request.events;
      // A retry of a batch that landed is answered from the record, though the head has moved.
      const isRetry = (): boolean =>
        events.length > 0 && events.every(({ id }) => id !== null && state.seqOfKey(id) >= 0);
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
      for (const entry of decided.entries) if (entry.event.id !== null) earlier.set(entry.verdict.seq, entry);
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
        for (const { id } of events) if (id !== null) seqs.add(state.seqOfKey(id));
      } catch (error) {
        // That request alone fails, when it is decided.
        if (!hasCode(error, "UNAVAILABLE")) throw error;
      }
    }
    seqs.delete(-1);
    const found = new Map<number, Entry>();
    for (const seq of [...seqs].sort((a, b) => a - b)) {
      if (found.has(seq)) continue;
      for (const entry of await this.projection.entriesAfter(seq - 1, seqs.size - found.size)) {
        if (seqs.has(entry.verdict.seq)) found.set(entry.verdict.seq, entry);
      }
    }
    return found;
  }
}
