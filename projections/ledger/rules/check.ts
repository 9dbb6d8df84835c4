import type { ParsedNeed } from "../../../schemas/ledger/query.ts";
import type { Decision, Reason } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none, type Span, spanOf } from "../store/grant-rows.ts";
import type { Holdings, Requirement } from "../store/holdings.ts";

export function requirementOf(
  state: LedgerState,
  rank: number,
  purpose: string | null,
  delegable = false,
): Requirement {
  return { rank, purpose: purpose === null ? none : state.grants.purposes.find(purpose), delegable };
}

/** The earliest issued grant among those held that meets the want and is effective throughout the span, or `none`. */
export function earliestOf(
  index: Pick<Holdings, "earliest">,
  held: readonly Grant[],
  requirement: Requirement,
  span: Span,
): Grant {
  let best = none;
  for (const holding of held) {
    const grant = index.earliest(holding, requirement, span);
    if (grant !== none && (best === none || grant < best)) best = grant;
  }
  return best;
}

export function check(state: LedgerState, query: ParsedNeed & { actor: string }, moment: Moment): Decision {
  const { at, time } = moment;
  const rank = state.ranks.get(query.action);
  if (rank === undefined) return { allowed: false, reasons: [{ code: "UNKNOWN_ACTION", grant_id: null }], at, time };
  if (query.actor === state.policy.owner) return { allowed: true, path: [], at, time };
  const holdings = state.grants.holdingsOver(query.actor, query.resource);
  const requirement = requirementOf(state, rank, query.purpose);
  const grant = earliestOf(state.grants.holdings, holdings, requirement, spanOf(moment));
  if (grant !== none) return { allowed: true, path: state.pathOf(grant), at, time };
  return { allowed: false, reasons: reasonsToDeny(state, holdings, requirement, moment), at, time };
}

/** What ended a grant first, or that it has not begun. A revoke never stamps a grant that had already expired. */
export function whyNotEffective(state: LedgerState, grant: Grant, { at, time }: Moment): Reason {
  const { rows, ids } = state.grants;
  if (rows.get(grant, field.endedAt) > at) {
    return { code: rows.until(grant) <= time ? "EXPIRED" : "NOT_YET_VALID", grant_id: ids.get(grant) };
  }
  const named = rows.get(grant, field.endedBy);
  return { code: named === grant ? "REVOKED" : "CASCADE_REVOKED", grant_id: ids.get(named) };
}

/** They mostly come in this order already, and a sort of even one item costs as much as the lookup. */
function newestFirst(grants: Grant[]): Grant[] {
  for (let index = 1; index < grants.length; index++) {
    if ((grants[index - 1] as Grant) < (grants[index] as Grant)) return grants.sort((a, b) => b - a);
  }
  return grants;
}

function reasonsToDeny(state: LedgerState, held: readonly Grant[], requirement: Requirement, moment: Moment): Reason[] {
  const { holdings, rows, ids } = state.grants;
  const found: Grant[] = [];
  for (const holding of held) holdings.newestMeeting(holding, requirement, moment.at, found);
  if (found.length > 0) {
    const reasons: Reason[] = [];
    for (const grant of newestFirst(found)) {
      const reason = whyNotEffective(state, grant, moment);
      const repeats =
        reason.code === "CASCADE_REVOKED" &&
        reasons.some(({ code, grant_id }) => code === reason.code && grant_id === reason.grant_id);
      if (!repeats && reasons.push(reason) === limits.reasons) break;
    }
    return reasons;
  }
  for (const holding of held) holdings.effective(holding, moment, found, limits.reasons);
  if (found.length === 0) return [{ code: "NO_VERIFIED_GRANT", grant_id: null }];
  return newestFirst(found)
    .slice(0, limits.reasons)
    .map((grant) => ({
      code: rows.rank(grant) < requirement.rank ? "INSUFFICIENT_PRIVILEGE" : "PURPOSE_MISMATCH",
      grant_id: ids.get(grant),
    }));
}
