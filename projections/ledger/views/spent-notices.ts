/** Who is told when an attempt spends the last of a budget. */

import type { SpentMeter } from "../../../schemas/ledger/channel-message.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { budgetsOn } from "../budgets.ts";
import { type Grant, isLive, type Moment } from "../grant.ts";
import { grantsUsedBy } from "../rules/events.ts";
import type { LedgerState } from "../state.ts";

export const emptiesAMeter = ({ remaining }: Verdict): boolean =>
  remaining !== undefined && Object.values(remaining).includes(0);

/** Its issuer, and whoever holds it or a live grant below it. */
function boundBy(state: LedgerState, top: Grant, moment: Moment): Set<string> {
  const bound = [top, ...state.liveBelow(top, moment)].filter((grant) => isLive(grant, moment));
  return new Set([state.issuerOf(top), ...bound.map(({ subject }) => subject)]);
}

/** For each principal, the meters that bind it and that this allowed attempt emptied. */
export function metersEmptiedBy(state: LedgerState, verdict: Verdict): Map<string, SpentMeter[]> {
  const [before, after] = [verdict.seq - 1, verdict.seq].map((at) => ({ at, time: verdict.t })) as [Moment, Moment];
  const told = new Map<string, SpentMeter[]>();
  const used = grantsUsedBy(verdict).flatMap((id) => state.grants.find(id, verdict.seq) ?? []);
  for (const budget of budgetsOn(used)) {
    const renews_at = budget.renewsAt(verdict.t);
    const emptied = budget.meters
      .filter((_, meter) => budget.left(meter, after) === 0 && budget.left(meter, before) > 0)
      .map((term) => ({ grant_id: budget.grant.id, term, ...(renews_at && { renews_at }) }));
    for (const principal of emptied.length > 0 ? boundBy(state, budget.grant, after) : []) {
      told.set(principal, [...(told.get(principal) ?? []), ...emptied]);
    }
  }
  return told;
}
