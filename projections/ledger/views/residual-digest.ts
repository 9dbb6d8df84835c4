/** The digest of all that a future can depend on. It leaves out when a grant was issued. Its text is a stored format. */
import { sha256 } from "@noble/hashes/sha2.js";
import { bytesToHex, utf8ToBytes } from "@noble/hashes/utils.js";
import { canonical } from "../canonical-json.ts";
import { coverKey } from "../cover.ts";
import type { LedgerState } from "../state.ts";
import { isPause, type Steps } from "../steps.ts";
import type { Budget } from "../store/budget.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";

/** Two budgets with the same state allow the same from this moment on. */
export function budgetState(budget: Budget, moment: Moment): unknown[] {
  const { meters, amounts, period } = budget;
  const spent = meters.map((_, meter) => budget.spent(meter, moment));
  return [meters, amounts, spent, period, budget.renewsAt(moment.time) ?? null];
}

function grantLine(state: LedgerState, grant: Grant, moment: Moment): string {
  const { rows, ids, terms } = state.grants;
  const parent = rows.get(grant, field.parent);
  const fields: unknown[] = [
    ids.get(grant),
    state.issuerOf(grant),
    state.subjectOf(grant),
    state.privilegeOf(grant),
    state.resourceOf(grant),
    state.purposeOf(grant),
    rows.delegable(grant),
    rows.from(grant),
    rows.until(grant) === Infinity ? null : rows.until(grant),
    parent === none ? null : ids.get(parent),
  ];
  const own = terms.of(grant);
  if (own?.cover) fields.push(coverKey(own.stated));
  // A budget that is live has a line of its own. One that has ended still binds, and so do those above it.
  const binding: unknown[] = [];
  for (let budget = own?.bound ?? null; budget !== null; budget = budget.above) {
    const hasOwnLine = budget.grant !== grant && rows.isLive(budget.grant, moment);
    binding.push(hasOwnLine ? ids.get(budget.grant) : [ids.get(budget.grant), ...budgetState(budget, moment)]);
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
