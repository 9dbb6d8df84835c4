/** The rules that turn one event into its verdict. Nothing here changes the state. */

import { quote } from "../../../schemas/errors.ts";
import type { AmendEvent, AttemptEvent, GrantEvent, RevokeEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import type { RejectionCode, Verdict } from "../../../schemas/ledger/verdict.ts";
import { comesThrough, type Grant } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { check } from "./check.ts";
import type { Now } from "./needs.ts";
import { nearestMiss, selectParent } from "./select-parent.ts";

export const accepted = (now: Now): Verdict => ({ seq: now.at + 1, t: now.time, outcome: "accepted" });

function rejected(now: Now, code: RejectionCode, message: string): Verdict {
  return { seq: now.at + 1, t: now.time, outcome: "rejected", code, message };
}

/** What is wrong with the first of the grant's actions that its privilege does not reach, or null. */
function actionFault(state: LedgerState, event: GrantEvent, now: Now): string | null {
  for (const action of event.actions ?? []) {
    const rank = state.actions.rankOf(action, now.at);
    if (rank === undefined) return `${quote(action)} is no known action. The owner can add it with "amend".`;
    if (rank > privileges.indexOf(event.privilege)) {
      return `${quote(action)} needs ${privileges[rank]}, and the grant gives ${event.privilege}.`;
    }
  }
  return null;
}

export function decideGrant(state: LedgerState, event: GrantEvent, now: Now): Verdict {
  const { policy, grants } = state;
  const [seq, t] = [now.at + 1, now.time];
  if (event.subject === event.issuer) return rejected(now, "INVALID_SUBJECT", "A principal cannot grant to itself.");
  if (event.subject === policy.owner) return rejected(now, "INVALID_SUBJECT", "The owner already holds every right.");
  if (grants.find(event.grant_id, now.at) !== null) {
    return rejected(now, "DUPLICATE_GRANT", `The grant id ${quote(event.grant_id)} has been used. Choose a new one.`);
  }
  if (event.valid_until !== null && event.valid_until <= Math.max(event.valid_from ?? t, t)) {
    return rejected(now, "EMPTY_WINDOW", `"valid_until" must be after both "valid_from" and "t", which is ${t}.`);
  }
  const fault = event.actions && actionFault(state, event, now);
  if (fault) return rejected(now, "INVALID_ACTION", fault);
  if (event.replaces !== undefined && grants.find(event.replaces, now.at) === null) {
    return rejected(now, "UNKNOWN_GRANT", `It replaces ${quote(event.replaces)}, and no accepted grant has that id.`);
  }
  if (event.issuer === policy.owner) {
    if (event.parent !== null) return rejected(now, "NO_ELIGIBLE_PARENT", "The owner's grants have no parent.");
    return { seq, t, outcome: "accepted", parent: null };
  }
  const parent = selectParent(state, event, now);
  if (parent === null) return rejected(now, "NO_ELIGIBLE_PARENT", nearestMiss(state, event, now));
  if (parent.depth >= policy.max_depth) {
    return rejected(now, "TOO_DEEP", `The chain would hold more than "max_depth", ${policy.max_depth} grants.`);
  }
  return { seq, t, outcome: "accepted", parent: parent.id };
}

/** A revoker needs no current authority. Under `chain`, every subject along the chain is its subject or an issuer. */
export function mayRevoke(state: LedgerState, by: string, grant: Grant): boolean {
  if (by === state.policy.owner || by === state.issuerOf(grant)) return true;
  return state.policy.revokers === "chain" && comesThrough(grant, by);
}

export function decideRevoke(state: LedgerState, event: RevokeEvent, now: Now): Verdict {
  const grant = state.grants.find(event.grant_id, now.at);
  if (grant === null) return rejected(now, "UNKNOWN_GRANT", `No accepted grant has the id ${quote(event.grant_id)}.`);
  if (!mayRevoke(state, event.by, grant)) {
    const others = state.policy.revokers === "chain" ? ", its subject or an issuer in its chain" : " or its issuer";
    return rejected(now, "NOT_REVOKER", `${quote(event.by)} may not revoke this grant: only the owner${others} may.`);
  }
  return { seq: now.at + 1, t: now.time, outcome: "accepted", ended: state.endedByRevoking(grant, now).length };
}

export function decideAmend(state: LedgerState, event: AmendEvent, now: Now): Verdict {
  if (event.by !== state.policy.owner) return rejected(now, "NOT_OWNER", "Only the owner may add actions.");
  for (const [action, needs] of Object.entries(event.actions)) {
    const known = privileges[state.actions.rankOf(action, now.at) ?? -1];
    if (known !== undefined && known !== needs) {
      return rejected(now, "ACTION_EXISTS", `${quote(action)} exists and needs ${known}. Nothing was added.`);
    }
  }
  return accepted(now);
}

export function decideAttempt(state: LedgerState, event: AttemptEvent, now: Now): Verdict {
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
