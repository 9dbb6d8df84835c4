/** Why a need is denied. */
import type { Reason } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import type { LedgerState } from "../state.ts";
import { costOf } from "../store/budget.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import type { Visitor } from "../store/holdings.ts";
import type { Requirement } from "../store/requirement.ts";
import type { CallRequirement } from "./requirements.ts";

/** What ended a grant first, or that it has not begun. A revoke never stamps a grant that had already expired. */
export function whyNotEffective(state: LedgerState, grant: Grant, { at, time }: Moment): Reason {
  const { rows, ids } = state.grants;
  if (rows.endedAt(grant) > at) {
    return { code: rows.until(grant) <= time ? "EXPIRED" : "NOT_YET_VALID", grant_id: ids.get(grant) };
  }
  const named = rows.endedBy(grant);
  return { code: named === grant ? "REVOKED" : "CASCADE_REVOKED", grant_id: ids.get(named) };
}

function whyCoveringFails(state: LedgerState, grant: Grant, terms: CallRequirement | null, moment: Moment): Reason {
  const budget = terms !== null && state.grants.rows.isEffective(grant, moment) ? terms.lackingRoom(grant) : null;
  if (budget === null) return whyNotEffective(state, grant, moment);
  const term = budget.meters[budget.lacking(terms?.values, moment)] as string;
  const code = costOf(term, terms?.values) < 0 ? "ARGUMENT_REFUSED" : "BUDGET_SPENT";
  return { code, grant_id: state.grants.ids.get(budget.grant), term };
}

function whyNotCovering(
  state: LedgerState,
  grant: Grant,
  requirement: Requirement,
  terms: CallRequirement | null,
): Reason {
  const { rows, ids } = state.grants;
  const [grant_id, purpose] = [ids.get(grant), rows.get(grant, field.purpose)];
  if (rows.rank(grant) < requirement.rank) return { code: "INSUFFICIENT_PRIVILEGE", grant_id };
  const cover = state.grants.terms.coverOf(grant);
  if (cover === null || terms === null || (purpose !== none && purpose !== requirement.purpose)) {
    return { code: "PURPOSE_MISMATCH", grant_id };
  }
  if (!cover.hasAction(terms.action)) return { code: "ACTION_NOT_GRANTED", grant_id };
  return { code: "ARGUMENT_REFUSED", grant_id, term: cover.refusing(terms.values)?.name };
}

/** Only a reason that names an ancestor can come twice. */
function isRepeat(reason: Reason, reasons: readonly Reason[], start = 0): boolean {
  if (reason.code !== "CASCADE_REVOKED" && reason.term === undefined) return false;
  for (let index = start; index < reasons.length; index++) {
    const { code, grant_id, term } = reasons[index] as Reason;
    if (grant_id === reason.grant_id && code === reason.code && term === reason.term) return true;
  }
  return false;
}

/** Takes reasons in runs that each go from the newest grant back, and gives the newest of all, without repeats. */
class ReasonList {
  private readonly grants: Grant[] = [];
  private readonly reasons: Reason[] = [];
  private runs = 0;

  run(reasonOf: (grant: Grant) => Reason | null): Visitor {
    const { grants, reasons } = this;
    const start = reasons.length;
    return (grant) => {
      const reason = reasonOf(grant);
      if (reason === null || isRepeat(reason, reasons, start)) return true;
      if (reasons.length === start) this.runs++;
      grants.push(grant);
      return reasons.push(reason) - start < limits.reasons;
    };
  }

  newestFirst(): Reason[] {
    const { grants, reasons } = this;
    if (this.runs <= 1) return reasons;
    const merged: Reason[] = [];
    for (const place of [...grants.keys()].sort((a, b) => (grants[b] as Grant) - (grants[a] as Grant))) {
      const reason = reasons[place] as Reason;
      if (!isRepeat(reason, merged) && merged.push(reason) === limits.reasons) break;
    }
    return merged;
  }
}

export function reasonsToDeny(
  state: LedgerState,
  held: readonly Grant[],
  requirement: Requirement,
  terms: CallRequirement | null,
  moment: Moment,
): Reason[] {
  if (held.length === 0) return [{ code: "NO_VERIFIED_GRANT", grant_id: null }];
  const { holdings } = state.grants;
  const list = new ReasonList();
  const covering = (): Visitor => list.run((grant) => whyCoveringFails(state, grant, terms, moment));
  for (const holding of held) holdings.newestMeeting(holding, requirement, moment.at, covering);
  const ofCovering = list.newestFirst();
  if (ofCovering.length > 0) return ofCovering;
  const near = (grant: Grant): Reason | null =>
    terms?.counts?.(grant) === false ? null : whyNotCovering(state, grant, requirement, terms);
  for (const holding of held) holdings.effective(holding, moment, list.run(near));
  const ofNear = list.newestFirst();
  return ofNear.length > 0 ? ofNear : [{ code: "NO_VERIFIED_GRANT", grant_id: null }];
}
