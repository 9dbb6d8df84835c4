import { isEffective, type Moment, originOfGrant, ownBudget } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import type { Steps } from "../steps.ts";
import { walkLive } from "./grants.ts";

const lowShare = 0.1;

/** How many effective grants have spent a budget, or nearly. An approval is meant to be spent, and is left out. */
export function* tightBudgetsInSteps(state: LedgerState, moment: Moment): Steps<{ low: number; spent: number }> {
  const counts = { low: 0, spent: 0 };
  if (!state.hadTermsBy(moment.at)) return counts;
  yield* walkLive(state, moment, (grant) => {
    const budget = ownBudget(grant);
    if (budget === null || !isEffective(grant, moment) || originOfGrant(grant) === "approval") return;
    const least = Math.min(...budget.amounts.map((amount, meter) => budget.left(meter, moment) / amount));
    if (least <= lowShare) counts[least === 0 ? "spent" : "low"]++;
  });
  return counts;
}
