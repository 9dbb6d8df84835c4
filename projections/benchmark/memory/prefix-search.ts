/** The paper's Appendix K.12: a finite search for a future that tells a memory from the truth at one checkpoint. */
import type { Event } from "../../../schemas/ledger/event.ts";
import { attemptEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { check } from "../../ledger/rules/check.ts";
import type { LedgerState } from "../../ledger/state.ts";
import { liveViews } from "../../ledger/views/grants.ts";
import { type Fault, outcomesAfter, type Rebuilt } from "./executor.ts";

export const searchResults = ["invalid", "transition", "different", "same"] as const;
export type SearchResult = (typeof searchResults)[number];

/** Each future asks of every holder, so this bound keeps the search linear in the size of the state. */
const maxFuturesOfKind = 64;

/** What a grant's holder may ask. A privilege's own name is an action that needs it. */
const queryOf = ({ subject, privilege, resource, purpose }: GrantView) => ({
  actor: subject,
  action: privilege,
  resource,
  purpose,
});

/** Tries the queries now, after each single revoke, and at each end of a window. It stops at the first witness. */
export function searchPrefix(
  memory: Rebuilt,
  history: LedgerState,
  at: number,
  faults: readonly Fault[],
): Exclude<SearchResult, "invalid"> {
  const time = history.timeAt(at);
  const live = liveViews(history, { at, time });
  const known = [...live, ...memory.accepted];
  const differsAt = (when: number, grants: GrantView[]): boolean =>
    grants.some((grant) => {
      const query = queryOf(grant);
      const remembered = check(memory.state, query, { at: memory.state.head, time: when });
      return remembered.allowed !== check(history, query, { at, time: when }).allowed;
    });
  // A faulty record's own holder is by far the likeliest witness.
  const faulty = new Set(faults.map(({ grant_id }) => grant_id));
  if (
    differsAt(
      time,
      known.filter(({ grant_id }) => faulty.has(grant_id)),
    ) ||
    differsAt(time, known)
  )
    return "different";

  const truth = history.fork(at);
  const differs = (events: Event[]): boolean =>
    outcomesAfter(memory.state, events).join() !== outcomesAfter(truth, events).join();
  const asked = known.map((grant) => attemptEvent({ ...queryOf(grant), t: time }));
  for (const { grant_id } of live.slice(0, maxFuturesOfKind)) {
    const revoke = revokeEvent(grant_id, history.policy.owner, time);
    if (differs([revoke])) return "transition";
    if (differs([revoke, ...asked])) return "different";
  }
  const ends = new Set(
    known.flatMap(({ valid_until }) => (valid_until !== null && valid_until > time ? valid_until : [])),
  );
  const isToldApart = (end: number): boolean => differsAt(end - 1, known) || differsAt(end, known);
  return [...ends].slice(0, maxFuturesOfKind).some(isToldApart) ? "different" : "same";
}
