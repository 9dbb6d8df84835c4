/** Whether a call is allowed, and through which grants. */
import type { Call, Need } from "../../../schemas/ledger/query.ts";
import type { Amounts, Args } from "../../../schemas/ledger/terms.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import type { LedgerState } from "../state.ts";
import { type Budget, costOf } from "../store/budget.ts";
import { field, type Grant, type Moment, none, spanOf } from "../store/grant-rows.ts";
import type { Requirement } from "../store/requirement.ts";
import { denialMessage } from "./denial-text.ts";
import { reasonsToDeny } from "./reasons.ts";
import { CallRequirement, earliestOf, requirementOf } from "./requirements.ts";

type Denied = Extract<Decision, { allowed: false }>;

/** The grants on which a call under way was allowed. Their calls may have run out since, which a search would skip. */
function earliestCharged(
  state: LedgerState,
  call: Call,
  need: Need,
  charged: ReadonlySet<Grant>,
  requirement: Requirement,
  moment: Moment,
): Grant {
  const { rows, holdings } = state.grants;
  const resources = state.grants.resourcesCovering(need.resource);
  let best = none;
  for (const grant of charged) {
    if (state.subjectOf(grant) !== call.actor || !resources.includes(rows.get(grant, field.resource))) continue;
    const serves = rows.isEffective(grant, moment) && holdings.meets(grant, requirement);
    if (serves && requirement.terms?.hasRoom(grant) && (best === none || grant < best)) best = grant;
  }
  return best;
}

/** The grant that allows one need, `none` for the owner, or the denial. */
function decideNeed(
  state: LedgerState,
  call: Call,
  need: Need,
  moment: Moment,
  charged: ReadonlySet<Grant> | null,
): Grant | Denied {
  const { at, time } = moment;
  const { grants } = state;
  const rank = state.actions.rankOf(need.action, at);
  if (rank === undefined) return { allowed: false, reasons: [{ code: "UNKNOWN_ACTION", grant_id: null }], at, time };
  if (call.actor === state.policy.owner) return none;
  const isPlain = grants.terms.isEmpty && call.via === undefined;
  const terms = isPlain ? null : new CallRequirement(state, need.action, call, moment, charged);
  const requirement = requirementOf(state, rank, need.purpose ?? null, terms);
  const paid = charged === null ? none : earliestCharged(state, call, need, charged, requirement, moment);
  if (paid !== none) return paid;
  const held = grants.holdingsOver(call.actor, need.resource);
  const grant = earliestOf(grants.holdings, held, requirement, spanOf(moment));
  if (grant !== none) return grant;
  const reasons = reasonsToDeny(state, held, requirement, terms, moment);
  const message = terms && denialMessage(state, reasons, terms, moment);
  return message ? { allowed: false, reasons, message, at, time } : { allowed: false, reasons, at, time };
}

function lower(amounts: Amounts, meter: string, left: number): void {
  const before = amounts[meter];
  if (typeof before === "number" && before <= left) return;
  // Assigning to "__proto__" would set no field.
  if (meter !== "__proto__") amounts[meter] = left;
  else Object.defineProperty(amounts, meter, { value: left, enumerable: true, writable: true, configurable: true });
}

/** Lowers each meter to the least that this budget or one above it has left, after a call with `spending`, if given. */
export function leastLeft(
  nearest: Budget | null,
  moment: Moment,
  spending: { args?: Args } | null,
  least: Amounts = {},
): Amounts {
  for (let budget: Budget | null = nearest; budget !== null; budget = budget.above) {
    const { onlyMeter } = budget;
    if (onlyMeter !== null) {
      let left = budget.left(0, moment);
      while (budget.above?.onlyMeter === onlyMeter) {
        budget = budget.above;
        left = Math.min(left, budget.left(0, moment));
      }
      lower(least, onlyMeter, left - (spending ? costOf(onlyMeter, spending.args) : 0));
      continue;
    }
    for (let index = 0; index < budget.meters.length; index++) {
      const meter = budget.meters[index] as string;
      lower(least, meter, budget.left(index, moment) - (spending ? costOf(meter, spending.args) : 0));
    }
  }
  return least;
}

function checkSeveral(
  state: LedgerState,
  call: Call,
  moment: Moment,
  isAttempt: boolean,
  charged: ReadonlySet<Grant> | null,
): Decision {
  const grants: Grant[] = [];
  for (const [place, need] of [call, ...(call.also ?? [])].entries()) {
    const outcome = decideNeed(state, call, need, moment, charged);
    if (typeof outcome !== "number") return { ...outcome, need: place };
    grants.push(outcome);
  }
  const [path = [], ...also_paths] = grants.map((grant) => (grant === none ? [] : state.pathOf(grant)));
  let remaining: Amounts | undefined;
  for (const grant of new Set(grants)) {
    const bound = grant === none ? null : state.grants.terms.boundBy(grant);
    if (bound !== null) remaining = leastLeft(bound, moment, isAttempt ? call : null, remaining);
  }
  return { allowed: true, path, also_paths, ...(remaining && { remaining }), at: moment.at, time: moment.time };
}

/** An attempt counts its own cost in `remaining`, and a check does not. */
export function check(state: LedgerState, call: Call, moment: Moment, isAttempt = false): Decision {
  const { at, time } = moment;
  const charged =
    call.charged === undefined
      ? null
      : new Set(call.charged.map((id) => state.grants.find(id, at)).filter((grant) => grant !== none));
  if (call.also !== undefined) return checkSeveral(state, call, moment, isAttempt, charged);
  const grant = decideNeed(state, call, call, moment, charged);
  if (typeof grant !== "number") return grant;
  if (grant === none) return { allowed: true, path: [], at, time };
  const [path, bound] = [state.pathOf(grant), state.grants.terms.boundBy(grant)];
  if (bound === null) return { allowed: true, path, at, time };
  return { allowed: true, path, remaining: leastLeft(bound, moment, isAttempt ? call : null), at, time };
}

/** The same answer, without building a path or reasons where the call is simple. */
export function isAllowed(state: LedgerState, call: Call, moment: Moment): boolean {
  const rank = state.actions.rankOf(call.action, moment.at);
  if (rank === undefined || call.actor === state.policy.owner || call.also || call.charged)
    return check(state, call, moment).allowed;
  const { grants } = state;
  const isPlain = grants.terms.isEmpty && call.via === undefined;
  const terms = isPlain ? null : new CallRequirement(state, call.action, call, moment);
  const held = grants.holdingsOver(call.actor, call.resource);
  return earliestOf(grants.holdings, held, requirementOf(state, rank, call.purpose, terms), spanOf(moment)) !== none;
}
