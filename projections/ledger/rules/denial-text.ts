/** A denial by terms, in words that say what to change or how long to wait. */

import { must, quote } from "../../../schemas/errors.ts";
import { sealArgument } from "../../../schemas/ledger/requests.ts";
import { ownValue } from "../../../schemas/ledger/terms.ts";
import { listText, ruleText } from "../../../schemas/ledger/terms-text.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import { explainReasons, type Reason } from "../../../schemas/ledger/verdict.ts";
import { refusedValue } from "../cover.ts";
import type { LedgerState } from "../state.ts";
import { costOf } from "../store/budget.ts";
import type { Moment } from "../store/grant-rows.ts";
import type { CallRequirement } from "./requirements.ts";

/** More would bury the first, and each is recorded for good. */
const reasonsExplained = 3;

const isAboutTerms = ({ code, term }: Reason): boolean => term !== undefined || code === "ACTION_NOT_GRANTED";
const valueText = (value: unknown): string => (value === undefined ? "missing" : quote(value));

function sentence(state: LedgerState, reason: Reason, call: CallRequirement, moment: Moment): string {
  const { code, grant_id, term = "" } = reason;
  const { terms, ids } = state.grants;
  const grant = ids.find(must(grant_id));
  const cover = terms.coverOf(grant);
  if (code === "ACTION_NOT_GRANTED") {
    return `grant ${grant_id} is only for ${listText([...(cover?.actions ?? [])], String)}, not ${call.action}`;
  }
  const rule = code === "ARGUMENT_REFUSED" ? cover?.refusing(call.values) : null;
  if (rule?.name === sealArgument) return `grant ${grant_id} approves one earlier call, and no repeat of it`;
  if (rule) {
    const value = valueText(refusedValue(rule, call.values));
    return `under grant ${grant_id}, ${quote(term)} must be ${ruleText(rule.rule)}, and it is ${value}`;
  }
  if (code === "ARGUMENT_REFUSED") {
    const value = valueText(ownValue(call.values, term));
    return `grant ${grant_id} has a budget of ${quote(term)}, so that must be a whole number from 0 up, and it is ${value}`;
  }
  const budget = must(terms.ownBudget(grant));
  const meter = budget.meters.indexOf(term);
  const renews = budget.renewsAt(moment.time);
  const afresh =
    renews === undefined || renews >= state.grants.rows.until(grant)
      ? "it does not start afresh"
      : `it starts afresh at ${showTime(renews, state.policy.clock)}`;
  const left = `${budget.left(meter, moment)} of ${budget.amounts[meter]} ${term} left`;
  return `grant ${grant_id} has ${left} and this needs ${costOf(term, call.values)}, and ${afresh}`;
}

/** Null when no reason is about terms, and the codes say all. */
export function denialMessage(
  state: LedgerState,
  reasons: Reason[],
  call: CallRequirement,
  moment: Moment,
): string | null {
  if (!reasons.some(isAboutTerms)) return null;
  const first = [...reasons.filter(isAboutTerms), ...reasons.filter((reason) => !isAboutTerms(reason))];
  const parts = first
    .slice(0, reasonsExplained)
    .map((reason) =>
      isAboutTerms(reason) ? `${reason.code}: ${sentence(state, reason, call, moment)}` : explainReasons([reason]),
    );
  if (reasons.length > reasonsExplained) parts.push(`and ${reasons.length - reasonsExplained} more reasons`);
  return parts.join("; ");
}
