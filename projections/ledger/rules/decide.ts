/** The rules that turn one event into its verdict. Nothing here changes the state. */
import { quote } from "../../../schemas/errors.ts";
import {
  type AmendEvent,
  type AttemptEvent,
  authorityChannel,
  type Event,
  type GrantEvent,
  type RevokeEvent,
} from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import type { RejectionCode, Verdict } from "../../../schemas/ledger/verdict.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { check } from "./check.ts";
import { nearestMiss, selectParent } from "./select-parent.ts";

function rejected(now: Moment, code: RejectionCode, message: string): Verdict {
  return { seq: now.at + 1, t: now.time, outcome: "rejected", code, message };
}

/** What is wrong with the first of the grant's actions that its privilege does not reach, or null. */
function actionFault(state: LedgerState, event: GrantEvent, now: Moment): string | null {
  for (const action of event.actions ?? []) {
    const rank = state.actions.rankOf(action, now.at);
    if (rank === undefined) return `${quote(action)} is no known action. The owner can add it with "amend".`;
    if (rank > privileges.indexOf(event.privilege)) {
      return `${quote(action)} needs ${privileges[rank]}, and the grant gives ${event.privilege}.`;
    }
  }
  return null;
}

function decideGrant(state: LedgerState, event: GrantEvent, now: Moment): Verdict {
  const { policy, grants } = state;
  const [seq, t] = [now.at + 1, now.time];
  if (event.subject === event.issuer) return rejected(now, "INVALID_SUBJECT", "A principal cannot grant to itself.");
  if (event.subject === policy.owner) return rejected(now, "INVALID_SUBJECT", "The owner already holds every right.");
  if (grants.find(event.grant_id, now.at) !== none) {
    return rejected(now, "DUPLICATE_GRANT", `The grant id ${quote(event.grant_id)} has been used. Choose a new one.`);
  }
  if (event.valid_until !== null && event.valid_until <= Math.max(event.valid_from ?? t, t)) {
    return rejected(now, "EMPTY_WINDOW", `"valid_until" must be after both "valid_from" and "t", which is ${t}.`);
  }
  const fault = event.actions && actionFault(state, event, now);
  if (fault) return rejected(now, "INVALID_ACTION", fault);
  if (event.replaces !== undefined && grants.find(event.replaces, now.at) === none) {
    return rejected(now, "UNKNOWN_GRANT", `It replaces ${quote(event.replaces)}, and no accepted grant has that id.`);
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
  const grant = state.grants.find(event.grant_id, now.at);
  if (grant === none) return rejected(now, "UNKNOWN_GRANT", `No accepted grant has the id ${quote(event.grant_id)}.`);
  if (!mayRevoke(state, event.by, grant)) {
    const others = state.policy.revokers === "chain" ? ", its subject or an issuer in its chain" : " or its issuer";
    return rejected(now, "NOT_REVOKER", `${quote(event.by)} may not revoke this grant: only the owner${others} may.`);
  }
  return { seq: now.at + 1, t: now.time, outcome: "accepted", ended: state.endedByRevoking(grant, now).length };
}

function decideAmend(state: LedgerState, event: AmendEvent, now: Moment): Verdict {
  if (event.by !== state.policy.owner) return rejected(now, "NOT_OWNER", "Only the owner may add actions.");
  for (const [action, needs] of Object.entries(event.actions)) {
    const known = privileges[state.actions.rankOf(action, now.at) ?? -1];
    if (known !== undefined && known !== needs) {
      return rejected(now, "ACTION_EXISTS", `${quote(action)} exists and needs ${known}. Nothing was added.`);
    }
  }
  return { seq: now.at + 1, t: now.time, outcome: "accepted" };
}

function decideAttempt(state: LedgerState, event: AttemptEvent, now: Moment): Verdict {
  const [seq, t] = [now.at + 1, now.time];
  const decision = check(state, event, now, true);
  if (decision.allowed) {
    const verdict: Verdict = { seq, t, outcome: "allow", path: decision.path };
    if (decision.also_paths) verdict.also_paths = decision.also_paths;
    if (decision.remaining) verdict.remaining = decision.remaining;
    return verdict;
  }
  const verdict: Verdict = { seq, t, outcome: "deny", reasons: decision.reasons };
  if (decision.need !== undefined) verdict.need = decision.need;
  if (decision.message) verdict.message = decision.message;
  return verdict;
}

/** The verdict of the event that follows checkpoint `at`, and happens at `t`. */
export function decide(state: LedgerState, event: Event, t: number, at = state.applied): Verdict {
  const now = { at, time: t };
  if (event.type === "status") return { seq: at + 1, t, outcome: "accepted" };
  if (event.type === "attempt") return decideAttempt(state, event, now);
  if (event.channel !== authorityChannel) return { seq: at + 1, t, outcome: "ignored" };
  if (event.type === "amend") return decideAmend(state, event, now);
  return event.type === "grant" ? decideGrant(state, event, now) : decideRevoke(state, event, now);
}
