/** The rules that turn one event into its verdict. Nothing here changes the state. */
import { quote } from "../../../schemas/errors.ts";
import { authorityChannel, type Event, type GrantEvent, type RevokeEvent } from "../../../schemas/ledger/event.ts";
import type { RejectionCode, Verdict } from "../../../schemas/ledger/verdict.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { check } from "./check.ts";
import { nearestMiss, selectParent } from "./select-parent.ts";

function rejected(now: Moment, code: RejectionCode, message: string): Verdict {
  return { seq: now.at + 1, t: now.time, outcome: "rejected", code, message };
}

function decideGrant(state: LedgerState, event: GrantEvent, now: Moment): Verdict {
  const { policy, grants } = state;
  const [seq, t] = [now.at + 1, now.time];
  if (event.subject === event.issuer) return rejected(now, "INVALID_SUBJECT", "A principal cannot grant to itself.");
  if (event.subject === policy.owner) return rejected(now, "INVALID_SUBJECT", "The owner already holds every right.");
  if (grants.ids.find(event.grant_id) !== none) {
    return rejected(now, "DUPLICATE_GRANT", `The grant id ${quote(event.grant_id)} has been used. Choose a new one.`);
  }
  if (event.valid_until !== null && event.valid_until <= Math.max(event.valid_from ?? t, t)) {
    return rejected(now, "EMPTY_WINDOW", `"valid_until" must be after both "valid_from" and "t", which is ${t}.`);
  }
  if (event.issuer === policy.owner) {
    if (event.parent !== null) return rejected(now, "NO_ELIGIBLE_PARENT", "The owner's grants have no parent.");
    return { seq, t, outcome: "accepted", parent: null };
  }
  const parent = selectParent(state, event, now);
  if (parent === none) return rejected(now, "NO_ELIGIBLE_PARENT", nearestMiss(state, event, now));
  if (grants.rows.depth(parent) >= policy.max_depth) {
    return rejected(now, "TOO_DEEP", `The chain would hold more than "max_depth", ${policy.max_depth} grants.`);
  }
  return { seq, t, outcome: "accepted", parent: grants.ids.get(parent) };
}

/** A revoker needs no current authority. Under `chain`, every subject along the chain is its subject or an issuer. */
export function mayRevoke(state: LedgerState, by: string, grant: Grant): boolean {
  if (by === state.policy.owner || by === state.issuerOf(grant)) return true;
  if (state.policy.revokers === "issuer") return false;
  for (let link = grant; link !== none; link = state.grants.rows.get(link, field.parent)) {
    if (state.subjectOf(link) === by) return true;
  }
  return false;
}

function decideRevoke(state: LedgerState, event: RevokeEvent, now: Moment): Verdict {
  const grant = state.grants.ids.find(event.grant_id);
  if (grant === none) return rejected(now, "UNKNOWN_GRANT", `No accepted grant has the id ${quote(event.grant_id)}.`);
  if (!mayRevoke(state, event.by, grant)) {
    const others = state.policy.revokers === "chain" ? ", its subject or an issuer in its chain" : " or its issuer";
    return rejected(now, "NOT_REVOKER", `${quote(event.by)} may not revoke this grant: only the owner${others} may.`);
  }
  return { seq: now.at + 1, t: now.time, outcome: "accepted", ended: state.endedByRevoking(grant, now).length };
}

/** The verdict of the next event, which happens at `t`. */
export function decide(state: LedgerState, event: Event, t: number): Verdict {
  const now = { at: state.applied, time: t };
  const seq = now.at + 1;
  if (event.type === "status") return { seq, t, outcome: "accepted" };
  if (event.type === "attempt") {
    const decision = check(state, event, now);
    if (decision.allowed) return { seq, t, outcome: "allow", path: decision.path };
    return { seq, t, outcome: "deny", reasons: decision.reasons };
  }
  if (event.channel !== authorityChannel) return { seq, t, outcome: "ignored" };
  return event.type === "grant" ? decideGrant(state, event, now) : decideRevoke(state, event, now);
}
