import { atIndex, badInput, must, quote, type ResidualAuthError } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import { contentOf, type Event } from "../../../schemas/ledger/event.ts";
import { keyOf } from "../../../schemas/ledger/event-kinds.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import { type Clock, showTime } from "../../../schemas/ledger/time.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { LedgerState } from "../state.ts";
import { finish, type Steps } from "../steps.ts";
import { decide, evolve } from "./events.ts";

const stepsBetweenPauses = 10_000;

/** The `t` of an event that follows one at `last`. */
export function timeOfNext(given: number | null, last: number, clock: Clock, now: number): number {
  if (given === null) {
    const t = clock === "wall" ? Math.max(now, last) : last + 1;
    if (Number.isSafeInteger(t)) return t;
    throw badInput(`"t" cannot pass ${last}, the largest safe integer.`, "t");
  }
  if (given < last) {
    const [shown, before] = [showTime(given, clock), showTime(last, clock)];
    throw badInput(`"t" goes back: it is ${shown}, and the event before it has ${before}.`, "t");
  }
  if (clock === "wall" && given > Math.max(now, last)) {
    throw badInput(`"t" is ${showTime(given, clock)}, which is in the future.`, "t");
  }
  return given;
}

export function keyConflict(id: string): ResidualAuthError {
  return badInput(`"id" ${quote(id)} was already used for an event with other content.`, "id");
}

/** The `seq` of the event that carried the same author's same idempotency key, or -1. */
export function seqOfFirst(state: LedgerState, event: Event): number {
  const key = keyOf(event);
  return key === null ? -1 : state.history.seqOfKey(key);
}

export interface Decided {
  /** One for each event, repeats included. */
  verdicts: Verdict[];
  /** What is new, and must be stored. */
  entries: Entry[];
}

/**
 * Decides and applies events in turn, all or none. `earlier` gives the entry at a `seq` before this batch whose
 * idempotency key comes again. The caller commits or rewinds.
 */
export function applyBatch(state: LedgerState, events: readonly Event[], now: number, earlier: Earlier): Decided {
  return finish(applyBatchInSteps(state, events, now, earlier));
}

export type Earlier = (seq: number) => Entry | undefined;

/** The same, with a pause after every few events. Each is decided inside `around`. Whoever gives it up must rewind. */
export function* applyBatchInSteps(
  state: LedgerState,
  events: readonly Event[],
  now: number,
  earlier: Earlier,
  around: (decideOne: () => Verdict) => Verdict = (decideOne) => decideOne(),
): Steps<Decided> {
  const start = state.applied;
  const decided: Decided = { verdicts: [], entries: [] };
  try {
    let pausedAt = state.effort.steps;
    for (const event of events) {
      if (decided.verdicts.length % 64 === 63 || state.effort.steps - pausedAt > stepsBetweenPauses) {
        yield;
        pausedAt = state.effort.steps;
      }
      const seq = seqOfFirst(state, event);
      if (seq >= 0) {
        const first = must(seq > start ? decided.entries[seq - start - 1] : earlier(seq), "a keyed event");
        if (contentOf(event, first.verdict.t) !== contentOf(first.event, first.verdict.t))
          throw keyConflict(must(event.id));
        decided.verdicts.push(around(() => first.verdict));
        continue;
      }
      const t = timeOfNext(event.t, state.timeAt(state.applied), state.policy.clock, now);
      const verdict = around(() => decide(state, event, t));
      evolve(state, event, verdict);
      decided.entries.push({ kind: "entry", event, verdict, progress: null });
      decided.verdicts.push(verdict);
    }
    return decided;
  } catch (error) {
    state.rewind(start);
    throw atIndex(error, decided.verdicts.length);
  }
}

/** A new ledger after these events. */
export function replay(policy: Policy, events: readonly Event[]): Decided & { state: LedgerState } {
  const state = new LedgerState(policy);
  const decided = applyBatch(state, events, 0, () => undefined);
  state.commit();
  return { state, ...decided };
}
