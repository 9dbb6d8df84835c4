/** A denial by terms, in words that say what to change or how long to wait. */

import { must, quote } from "../../../schemas/errors.ts";
import { sealArgument } from "../../../schemas/ledger/requests.ts";
import { ownValue } from "../../../schemas/ledger/terms.ts";
import { listText, ruleText } from "../../../schemas/ledger/terms-text.ts";
import { type Clock, showTime } from "../../../schemas/ledger/time.ts";
import { explainReasons, type Reason } from "../../../schemas/ledger/verdict.ts";
import { costOf } from "../budgets.ts";
import { refusedValue } from "../call-filter.ts";
import { chainOf, type Grant, ownBudget } from "../grant.ts";
import type { CallNeed } from "./needs.ts";

/** A reason, and the grant of the actor's that gave it. The reason names that grant or one above it. */
export interface Finding {
  grant: Grant;
  reason: Reason;
}

/** More would bury the first, and each is recorded for good. */
const reasonsExplained = 3;

const isAboutTerms = ({ reason: { code, term } }: Finding): boolean =>
  term !== undefined || code === "ACTION_NOT_GRANTED";
const valueText = (value: unknown): string => (value === undefined ? "missing" : quote(value));

function sentence(finding: Finding, call: CallNeed, clock: Clock): string {
  const { code, grant_id, term = "" } = finding.reason;
  const grant = must(chainOf(finding.grant).find(({ id }) => id === grant_id));
  const { filter } = grant;
  if (code === "ACTION_NOT_GRANTED") {
    return `grant ${grant_id} is only for ${listText([...(filter?.actions ?? [])], String)}, not ${call.action}`;
  }
  const rule = code === "ARGUMENT_REFUSED" ? filter?.refusing(call.args) : null;
  if (rule?.name === sealArgument) return `grant ${grant_id} approves one earlier call, and no repeat of it`;
  if (rule) {
    const value = valueText(refusedValue(rule, call.args));
    return `under grant ${grant_id}, ${quote(term)} must be ${ruleText(rule.rule)}, and it is ${value}`;
  }
  if (code === "ARGUMENT_REFUSED") {
    const value = valueText(ownValue(call.args, term));
    return `grant ${grant_id} has a budget of ${quote(term)}, so that must be a whole number from 0 up, and it is ${value}`;
  }
  const budget = must(ownBudget(grant));
  const meter = budget.meters.indexOf(term);
  const renews = budget.renewsAt(call.time);
  const afresh =
    renews === undefined || renews >= grant.until
      ? "it does not start afresh"
      : `it starts afresh at ${showTime(renews, clock)}`;
  const left = `${budget.left(meter, call)} of ${budget.amounts[meter]} ${term} left`;
  return `grant ${grant_id} has ${left} and this needs ${costOf(term, call.args)}, and ${afresh}`;
}

/** Null when no reason is about terms, and the codes say all. */
export function denialMessage(findings: readonly Finding[], call: CallNeed, clock: Clock): string | null {
  if (!findings.some(isAboutTerms)) return null;
  const first = [...findings.filter(isAboutTerms), ...findings.filter((finding) => !isAboutTerms(finding))];
  const parts = first
    .slice(0, reasonsExplained)
    .map((finding) =>
      isAboutTerms(finding)
        ? `${finding.reason.code}: ${sentence(finding, call, clock)}`
        : explainReasons([finding.reason]),
    );
  if (findings.length > reasonsExplained) parts.push(`and ${findings.length - reasonsExplained} more reasons`);
  return parts.join("; ");
}
