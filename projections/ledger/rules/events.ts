/** One row for each type of event: its verdict, what it changes, and who hears of it. */
import { authorityChannel, type Event, type EventType } from "../../../schemas/ledger/event.ts";
import { type EventOf, keyOf } from "../../../schemas/ledger/event-kinds.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Rules } from "../coverage.ts";
import type { Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { accepted, decideAmend, decideAttempt, decideGrant, decideRevoke } from "./decide.ts";
import type { Now } from "./needs.ts";

interface EventRules<E> {
  /** Such an event, on any channel but the authority's, is hearsay and ignored. */
  changesAuthority: boolean;
  /** `now.at` is the checkpoint before it. It changes nothing. */
  decide(state: LedgerState, event: E, now: Now): Verdict;
  /** For one that was accepted or allowed. `now.at` is its own checkpoint. */
  evolve(state: LedgerState, event: E, verdict: Verdict, now: Moment): void;
  /** Besides its author, the holder and the issuer of this grant hear of it once it is accepted. */
  grantNamed(event: E): string | null;
}

/** The last grant of each path of an allowed attempt. */
export const grantsUsedBy = ({ path = [], also_paths = [] }: Verdict): string[] =>
  [path, ...also_paths].flatMap((ids) => ids.at(-1) ?? []);

const eventRules: { [T in EventType]: EventRules<EventOf<T>> } = {
  grant: {
    changesAuthority: true,
    decide: decideGrant,
    evolve: ({ changes }, event, { parent = null }, now) => changes.issue(event, parent, now),
    grantNamed: ({ grant_id }) => grant_id,
  },
  revoke: {
    changesAuthority: true,
    decide: decideRevoke,
    evolve({ changes, policy }, { grant_id }, { ended }, now) {
      if (ended) changes.end(grant_id, policy.revocation === "cascading", now);
    },
    grantNamed: ({ grant_id }) => grant_id,
  },
  status: {
    changesAuthority: false,
    decide: (_state, _event, now) => accepted(now),
    evolve() {},
    grantNamed: () => null,
  },
  attempt: {
    changesAuthority: false,
    decide: decideAttempt,
    evolve({ changes }, { args }, verdict, now) {
      if (verdict.remaining !== undefined) changes.charge(grantsUsedBy(verdict), args, now);
    },
    grantNamed: () => null,
  },
  amend: {
    changesAuthority: true,
    decide: decideAmend,
    evolve({ changes }, { actions }, _verdict, now) {
      for (const [name, needs] of Object.entries(actions)) changes.addAction(name, privileges.indexOf(needs), now);
    },
    grantNamed: () => null,
  },
};

const rulesFor = (event: Event): EventRules<Event> => eventRules[event.type];

export const changesAuthority = (event: Event): boolean => rulesFor(event).changesAuthority;

/** The verdict of the event that follows checkpoint `at`, and happens at `t`. */
export function decide(state: LedgerState, event: Event, t: number, at = state.applied, rules: Rules = 2): Verdict {
  const row = rulesFor(event);
  if (row.changesAuthority && event.channel !== authorityChannel) return { seq: at + 1, t, outcome: "ignored" };
  return row.decide(state, event, { at, time: t, rules });
}

/** Applies a stored verdict. It decides nothing, so a later release cannot rewrite history. */
export function evolve(state: LedgerState, event: Event, verdict: Verdict): void {
  const { seq, t, outcome } = verdict;
  if (seq !== state.applied + 1 || t < state.timeAt(seq - 1)) throw new Error(`event ${seq} is out of order`);
  if (outcome === "accepted" || outcome === "allow")
    rulesFor(event).evolve(state, event, verdict, { at: seq, time: t });
  state.changes.append(t, keyOf(event));
}

/** The id of the grant whose holder and issuer hear of this event, or null. */
export const grantNamedBy = (event: Event, { outcome }: Verdict): string | null =>
  outcome === "accepted" ? rulesFor(event).grantNamed(event) : null;
