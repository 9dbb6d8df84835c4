/** Who is told when an attempt spends the last of a budget. */
import type { SpentMeter } from "../../../schemas/ledger/channel-message.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { LedgerState } from "../state.ts";
import type { Grant, Moment } from "../store/grant-rows.ts";

export const emptiesAMeter = ({ remaining }: Verdict): boolean =>
  remaining !== undefined && Object.values(remaining).includes(0);

/** Its issuer, and whoever holds it or a live grant below it. */
function boundBy(state: LedgerState, top: Grant, moment: Moment): Set<string> {
  const { rows } = state.grants;
  const principals = new Set([state.issuerOf(top)]);
  const queue = [top];
  for (const grant of queue) {
    const isLive = rows.isLive(grant, moment);
    if (isLive) principals.add(state.subjectOf(grant));
    if (!isLive && state.policy.revocation === "cascading") continue;
    for (const child of state.grants.childrenOf(grant)) queue.push(child);
  }
  return principals;
}

/** For each principal, the meters that bind it and that this allowed attempt emptied. */
export function metersEmptiedBy(state: LedgerState, verdict: Verdict): Map<string, SpentMeter[]> {
  const [before, after] = [verdict.seq - 1, verdict.seq].map((at) => ({ at, time: verdict.t })) as [Moment, Moment];
  const told = new Map<string, SpentMeter[]>();
  for (const budget of state.grants.terms.budgetsOn(state.grantsUsedBy(verdict))) {
    const renews_at = budget.renewsAt(verdict.t);
    const emptied = budget.meters
      .filter((_, meter) => budget.left(meter, after) === 0 && budget.left(meter, before) > 0)
      .map((term) => ({ grant_id: state.grants.ids.get(budget.grant), term, ...(renews_at && { renews_at }) }));
    for (const principal of emptied.length > 0 ? boundBy(state, budget.grant, after) : []) {
      told.set(principal, [...(told.get(principal) ?? []), ...emptied]);
    }
  }
  return told;
}
