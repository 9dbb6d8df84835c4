/** The digest of all that a future can depend on. It leaves out when a grant was issued. Its text is a stored format. */

import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js";
import { filterKey } from "../call-filter.ts";
import { canonical } from "../canonical-json.ts";
import { type Budget, type Grant, isLive, type Moment, privilegeOf, validUntilOf } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { isPause, type Steps } from "../steps.ts";

/** Two budgets with the same state allow the same from this moment on. */
export function budgetState(budget: Budget, moment: Moment): unknown[] {
  const { meters, amounts, period } = budget;
  const spent = meters.map((_, meter) => budget.spent(meter, moment));
  return [meters, amounts, spent, period, budget.renewsAt(moment.time) ?? null];
}

function grantLine(state: LedgerState, grant: Grant, moment: Moment): string {
  const fields: unknown[] = [
    grant.id,
    state.issuerOf(grant),
    grant.subject,
    privilegeOf(grant),
    grant.resource,
    grant.purpose,
    grant.delegable,
    grant.from,
    validUntilOf(grant),
    grant.parent?.id ?? null,
  ];
  if (grant.filter) fields.push(filterKey(grant.stated));
  // A budget that is live has a line of its own. One that has ended still binds, and so do those above it.
  const binding: unknown[] = [];
  for (let budget = grant.nearestBudget; budget !== null; budget = budget.above) {
    const hasOwnLine = budget.grant !== grant && isLive(budget.grant, moment);
    binding.push(hasOwnLine ? budget.grant.id : [budget.grant.id, ...budgetState(budget, moment)]);
    if (hasOwnLine) break;
  }
  if (binding.length > 0) fields.push(binding);
  return `${JSON.stringify(fields)}\n`;
}

export function* residualDigest(state: LedgerState, live: readonly Grant[], moment: Moment): Steps<string> {
  const hash = sha256.create();
  const added = state.actions.addedBy(moment.at);
  let pending = `residualauth residual 1\n${Object.keys(added).length > 0 ? `${canonical(added)}\n` : ""}`;
  for (const [place, grant] of live.entries()) {
    pending += grantLine(state, grant, moment);
    if (!isPause(place)) continue;
    hash.update(utf8ToBytes(pending));
    pending = "";
    yield;
  }
  return bytesToHex(hash.update(utf8ToBytes(pending)).digest());
}
