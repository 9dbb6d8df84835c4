import {
  applyBatchInSteps,
  type Decided,
  type Earlier,
  seqOfFirst,
} from "../../../projections/ledger/rules/apply-batch.ts";
import { changesAuthority } from "../../../projections/ledger/rules/events.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import type { Steps } from "../../../projections/ledger/steps.ts";
import { hasCode, must, publicError, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { authorOf } from "../../../schemas/ledger/event-kinds.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";
import { inSlices, inSlicesWhile, Semaphore } from "../../concurrency.ts";
import { GroupCommit } from "../../group-commit.ts";
import { retryOnConflict, versionConflict } from "../../log/append-retry.ts";
import type { Writer } from "../backend.ts";
import { requireRoomForGrants } from "../grant-quota.ts";
import { type Meter, metering } from "../meter.ts";
import type { Dependencies, Projection } from "../projection/projection.ts";
import { StopSignals } from "./stop-signals.ts";

const maxWaiting = 50_000;
/** A revoke waits for the append that is under way, so only a batch that came so large is larger. */
const groupEvents = 1_000;
/** A group is put back for a stop this often at most, so that stops cannot starve it. */
const maxPreemptions = 3;

export interface AppendConditions extends Writer {
  /** Append only if this is the head. */
  expected_seq?: number;
  progress?: Progress;
}

/** `earlier` gives the entries whose idempotency keys the plan was said to repeat. It must repeat no other. */
export type Plan = (state: LedgerState, now: number, earlier: Earlier) => readonly Event[];

interface Request extends AppendConditions {
  events: readonly Event[];
  /** Makes the events from the state that they will meet, each time that they are decided. */
  plan?: Plan;
}

type Result = Decided | { error: unknown };

interface Lane {
  group: Request[];
  isStop: boolean;
  preemptions: number;
}

/** Undoing a grant or a revoke drops a search tree. Whoever caused that pays for building it again. */
function chargeDeferred({ effort }: LedgerState, meter: Meter | undefined): void {
  meter?.payer.chargeSteps(effort.deferred);
  effort.deferred = 0;
}

/** Each decision of a batch counts against its request. */
const aroundEach =
  ({ effort }: LedgerState, meter: Meter | undefined) =>
  (decideOne: () => Verdict): Verdict => {
    const verdict = meter === undefined ? decideOne() : meter.run(effort, decideOne);
    meter?.answered(verdict);
    return verdict;
  };

/**
 * Appends to one stream. Requests that arrive while an append is under way share the next one, in which accounts take
 * turns. Stops have a lane of their own, which goes first.
 */
export class CommandHandler {
  private readonly projection: Projection;
  private readonly dependencies: Dependencies;
  private readonly signals: StopSignals;
  private readonly appends = this.lane(false);
  private readonly stops = this.lane(true);
  /** The ordinary requests that are yet to be answered. */
  private readonly underWay = new Map<Request, Promise<Result>>();
  /** One copy of the past at a time, since each is as large as the stream. */
  private readonly copying = new Semaphore();

  constructor(projection: Projection, dependencies: Dependencies) {
    this.projection = projection;
    this.dependencies = dependencies;
    this.signals = new StopSignals(dependencies.log, projection, dependencies.closing);
  }

  append(events: readonly Event[], conditions: AppendConditions): Promise<Verdict[]> {
    return this.projection.withHistory(() => this.enqueue({ ...conditions, events }));
  }

  /** Appends what the plan makes of the newest state, with no other event in between. It may repeat the keys of `keyed`. */
  appendPlanned(
    plan: Plan,
    { writtenBy, meter, account }: Writer = {},
    keyed: readonly Event[] = [],
  ): Promise<Verdict[]> {
    return this.projection.withHistory(() => this.enqueue({ writtenBy, meter, account, events: keyed, plan }));
  }

  /** The verdicts that events would get after a checkpoint. Nothing is recorded. */
  async simulate(events: readonly Event[], at: number | null, meter?: Meter): Promise<Verdict[]> {
    const { projection } = this;
    const { state, lock } = projection;
    const tryOn = async (trial: LedgerState, isWanted: () => boolean): Promise<Verdict[] | null> => {
      const earlier = await this.keyedBefore([events]);
      // The past goes on from its own time, not from today's.
      const now = at === null || events.some(({ t }) => t !== null) ? projection.clock.now() : trial.timeAt(at);
      meter?.restart();
      const steps = applyBatchInSteps(trial, events, now, (seq) => earlier.get(seq), aroundEach(trial, meter));
      try {
        return (await inSlicesWhile(steps, isWanted))?.verdicts ?? null;
      } finally {
        trial.rewind();
        chargeDeferred(trial, meter);
      }
    };
    const isAtHead = (): boolean => at === null || at === state.head;
    for (let tries = 0; isAtHead(); tries++) {
      const isWanted = (): boolean => tries >= maxPreemptions || projection.stopsWaiting === 0;
      const verdicts = await lock.run(() => (isAtHead() ? tryOn(state, isWanted) : null));
      if (verdicts !== null) return verdicts;
    }
    // A durable checkpoint never changes, so its copy is made without the lock, and holds up no append.
    return must(await this.copying.run(async () => tryOn(await inSlices(state.forkInSteps(must(at))), () => true)));
  }

  /** Resolves once every append asked for so far has been answered. */
  async idle(): Promise<void> {
    await Promise.all([this.stops.idle(), this.appends.idle()]);
  }

  private lane(isStop: boolean): GroupCommit<Request, Result> {
    return new GroupCommit({
      send: (group) => this.settle({ group, isStop, preemptions: 0 }),
      share: ({ plan, events }) => (plan ? 1 / 100 : events.length / groupEvents),
      ownerOf: ({ account }) => account ?? "",
    });
  }

  private async enqueue(request: Request): Promise<Verdict[]> {
    const isStop = request.isStop === true;
    const earlier = isStop ? this.mayIssueItsGrant(request) : [];
    if (earlier.length > 0) await Promise.allSettled(earlier);
    const lane = isStop ? this.stops : this.appends;
    if (lane.waiting >= maxWaiting)
      throw publicError("UNAVAILABLE", "Too many appends are waiting for the log. Try again shortly.");
    const answer = lane.add(request);
    if (isStop) this.projection.stopsWaiting++;
    else this.underWay.set(request, answer);
    const result = await answer;
    if (isStop) this.projection.stopsWaiting--;
    else this.underWay.delete(request);
    if ("error" in result) throw result.error;
    return result.verdicts;
  }

  /** A revoke that went ahead of the very grant that it names would be rejected, and leave that grant standing. */
  private mayIssueItsGrant({ events }: Request): Promise<Result>[] {
    const { state } = this.projection;
    const isLive = (id: string): boolean => state.grants.findLive(id, { at: state.head, time: 0 }) !== null;
    const unknown = new Set(
      events.flatMap((event) => (event.type === "revoke" && !isLive(event.grant_id) ? event.grant_id : [])),
    );
    const issuesOne = (other: Request): boolean =>
      other.plan !== undefined || other.events.some((event) => event.type === "grant" && unknown.has(event.grant_id));
    return unknown.size === 0 ? [] : [...this.underWay].flatMap(([other, answer]) => (issuesOne(other) ? answer : []));
  }

  private async settle(lane: Lane): Promise<Result[]> {
    const { projection, signals } = this;
    const { group, isStop } = lane;
    try {
      return await retryOnConflict(`stream ${quote(projection.stream)}`, async (attempt) => {
        if (!isStop && signals.pause !== null) await signals.pause;
        return projection.lock.run(() => this.handle(lane, attempt), isStop);
      });
    } catch (error) {
      if (group.length === 1 || !hasCode(error, "TOO_LARGE")) return group.map(() => ({ error }));
      const results: Result[] = [];
      for (const request of group) results.push(...(await this.settle({ ...lane, group: [request] })));
      return results;
    }
  }

  /** Read on after a conflict, decide, and append at the expected `seq`. It leaves nothing applied that is not durable. */
  private async handle(lane: Lane, attempt: number): Promise<Result[] | typeof versionConflict> {
    const { projection, signals } = this;
    const { log, observer } = this.dependencies;
    const { group, isStop } = lane;
    if (attempt > 0) await projection.catchUp();
    try {
      const earlier = await this.keyedBefore(group.map(({ events }) => events));
      const mayGoOn = (): boolean => isStop || projection.stopsWaiting === 0 || lane.preemptions >= maxPreemptions;
      const results = await inSlicesWhile(this.decideAll(group, earlier), mayGoOn);
      if (results === null || !mayGoOn()) {
        lane.preemptions++;
        return versionConflict;
      }
      const entries = results.flatMap((result) => ("error" in result ? [] : result.entries));
      // An append that wins proves the state was current. With nothing to append, only a catch-up does.
      if (entries.length === 0) return attempt > 0 ? results : versionConflict;
      if (!(await log.append(projection.stream, projection.state.head, entries))) {
        observer.lostAppend?.();
        // Losing once may only mean that this node was behind. A metered request was refused the lane for stops.
        const endsGrants = entries.some(({ verdict }) => verdict.ended) && group.some(({ meter }) => !meter);
        if (attempt > 0 && endsGrants) signals.send();
        return versionConflict;
      }
      const archiving = projection.commit(entries);
      observer.appended?.(projection.stream, entries);
      if (!isStop) signals.appended();
      await archiving;
      return results;
    } finally {
      projection.state.rewind();
      // A lost append is nobody's fault.
      chargeDeferred(projection.state, undefined);
    }
  }

  private *decideAll(group: readonly Request[], earlier: Map<number, Entry>): Steps<Result[]> {
    const { state } = this.projection;
    const results: Result[] = [];
    for (const request of group) {
      const start = state.applied;
      try {
        results.push(yield* this.decide(request, earlier));
      } catch (error) {
        state.rewind(start);
        chargeDeferred(state, request.meter);
        results.push({ error });
      }
      yield;
    }
    return results;
  }

  private *decide(request: Request, earlier: Map<number, Entry>): Steps<Decided> {
    const { state, ingests, clock } = this.projection;
    const { expected_seq, progress, writtenBy, meter, plan } = request;
    const [now, entryAt]: [number, Earlier] = [clock.now(), (seq) => earlier.get(seq)];
    meter?.restart();
    const events = plan ? metering(meter, state.effort)(() => plan(state, now, entryAt)) : request.events;
    // A retry of a batch that landed is answered from the record, though the head has moved.
    const isRetry = (): boolean => events.length > 0 && events.every((event) => seqOfFirst(state, event) >= 0);
    if (expected_seq !== undefined && expected_seq !== state.applied && !isRetry()) {
      throw new ResidualAuthError("HEAD_MOVED", `The head is ${state.applied}, not the expected ${expected_seq}.`);
    }
    const before = progress && ingests.get(progress.file);
    if (progress && before && before.done < before.total && before.done > progress.from) {
      throw new ResidualAuthError("CONFLICT", "Another process is ingesting this file into this stream.");
    }
    const decided = yield* applyBatchInSteps(state, events, now, entryAt, aroundEach(state, meter));
    if (meter) requireRoomForGrants(state, decided.entries, meter.payer);
    const last = decided.entries.at(-1);
    if (last && progress) last.progress = progress;
    for (const entry of decided.entries) {
      const { event } = entry;
      if (event.id !== null) earlier.set(entry.verdict.seq, entry);
      if (writtenBy && changesAuthority(event) && authorOf(event) !== state.policy.owner) entry.writtenBy = writtenBy;
    }
    return decided;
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
