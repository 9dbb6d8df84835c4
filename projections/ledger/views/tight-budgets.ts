import { requestOfGrant } from "../../../schemas/ledger/requests.ts";
import type { LedgerState } from "../state.ts";
import { isPause, type Steps } from "../steps.ts";
import type { Moment } from "../store/grant-rows.ts";

const lowShare = 0.1;

/** How many effective grants have spent a budget, or nearly. An approval is meant to be spent, and is left out. */
export function* tightBudgetsInSteps(state: LedgerState, moment: Moment): Steps<{ low: number; spent: number }> {
  const { rows, terms, ids } = state.grants;
  const counts = { low: 0, spent: 0 };
  for (let grant = 0, end = terms.isEmpty ? 0 : state.grants.issuedBy(moment.at); grant < end; grant++) {
    if (isPause(grant)) yield;
    const budget = terms.ownBudget(grant);
    if (budget === null || !rows.isEffective(grant, moment) || requestOfGrant(ids.get(grant))) continue;
    const least = Math.min(...budget.amounts.map((amount, meter) => budget.left(meter, moment) / amount));
    if (least <= lowShare) counts[least === 0 ? "spent" : "low"]++;
  }
  return counts;
}
