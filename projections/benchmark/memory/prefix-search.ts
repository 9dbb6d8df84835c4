/** The paper's Appendix K.12: a finite search for a future that tells a memory from the truth at one checkpoint. */
import type { Event } from "../../../schemas/ledger/event.ts";
import { attemptEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import type { LedgerState } from "../../ledger/state.ts";
import { liveViews } from "../../ledger/views/grants.ts";
import { distinctPermissions } from "../../ledger/views/permissions.ts";
import { outcomesAfter, type Rebuilt } from "./executor.ts";

export const searchResults = ["invalid", "transition", "different", "same"] as const;
export type SearchResult = (typeof searchResults)[number];

/** Each future asks of every holder, so this bound keeps the search linear in the size of the state. */
const maxFuturesOfKind = 64;

/** Tries the queries now, after each single revoke, and at each end of a window. It stops at the first witness. */
export function searchPrefix(memory: Rebuilt, history: LedgerState, at: number): Exclude<SearchResult, "invalid"> {
  const time = history.timeAt(at);
  const live = liveViews(history, { at, time });
  const known = [...live, ...memory.accepted];
  // A privilege's own name is an action that needs it.
  const queries = distinctPermissions(known).map(({ subject, privilege, resource, purpose }) => ({
    actor: subject,
    action: privilege,
    resource,
    purpose,
  }));
  const truth = history.fork(at);
  const differs = (events: Event[]): boolean =>
    outcomesAfter(memory.state, events).join() !== outcomesAfter(truth, events).join();
  const askedAt = (t: number): Event[] => queries.map((query) => attemptEvent({ ...query, t }));

  const now = askedAt(time);
  if (differs(now)) return "different";
  for (const { grant_id } of live.slice(0, maxFuturesOfKind)) {
    const revoke = revokeEvent(grant_id, history.policy.owner, time);
    if (differs([revoke])) return "transition";
    if (differs([revoke, ...now])) return "different";
  }
  const ends = new Set(
    known.flatMap(({ valid_until }) => (valid_until !== null && valid_until > time ? valid_until : [])),
  );
  const isToldApart = (end: number): boolean => differs([...askedAt(end - 1), ...askedAt(end)]);
  return [...ends].slice(0, maxFuturesOfKind).some(isToldApart) ? "different" : "same";
}
