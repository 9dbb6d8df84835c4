/** Who may do a thing, what one may do, and what a revoke would change. */

import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { callsMeter } from "../../../schemas/ledger/terms.ts";
import type { GrantView, ImpactView, WhatView, WhoView } from "../../../schemas/ledger/views.ts";
import { budgetsOn, meterUsedUp } from "../budgets.ts";
import {
  type Grant,
  type GrantNumber,
  inIssueOrder,
  isEffective,
  type Moment,
  pathOf,
  validUntilOf,
} from "../grant.ts";
import { allowingGrant, allows, countsVia, type Need, viaOf, whyNot } from "../rules/allows.ts";
import { CallNeed, everyCallWithin, someCallOn } from "../rules/needs.ts";
import { hasFalseSeal } from "../rules/seal.ts";
import type { LedgerState } from "../state.ts";
import { mapInSteps, type Steps } from "../steps.ts";
import { type AskedNeed, heldView, limitsOf } from "./grants.ts";
import { coordinateOf } from "./graph.ts";

/** Everyone a check would allow, the owner first; and apart from them, those whom only their terms keep from it. */
export function who(state: LedgerState, asked: AskedNeed, moment: Moment): WhoView {
  const need = CallNeed.of(state, asked, asked, moment);
  if (need === null) return { ...moment, actors: [], paths: [] };
  const allowing = new Map<string, Grant>();
  const limited: Grant[] = [];
  for (const grant of state.grants.liveOver(need.resource, moment)) {
    if (!isEffective(grant, moment) || allowing.has(grant.subject)) continue;
    const obstacle =
      whyNot(grant, need) ?? (hasFalseSeal({ ...asked, actor: grant.subject }) ? "ARGUMENT_REFUSED" : null);
    if (obstacle === null) allowing.set(grant.subject, grant);
    else if (obstacle === "ARGUMENT_REFUSED" || obstacle === "NO_ROOM") limited.push(grant);
  }
  const grants = [...allowing.values()];
  const view: WhoView = {
    ...moment,
    actors: [state.policy.owner, ...allowing.keys()],
    paths: [[], ...grants.map(pathOf)],
  };
  if (grants.some(({ filter, nearestBudget }) => filter || nearestBudget)) {
    view.terms = [{}, ...grants.map((grant) => limitsOf(grant, moment))];
  }
  const others = limited
    .filter(({ subject }) => !allowing.has(subject))
    .map((grant) => ({ actor: grant.subject, path: pathOf(grant), ...limitsOf(grant, moment) }));
  return others.length > 0 ? { ...view, limited: others } : view;
}

export interface WhatOptions {
  /** Also the grants whose window has yet to open. */
  pending?: boolean;
  /** Give each grant its `usable_for`. */
  usable?: boolean;
  via?: string;
}

function actionsUsable({ actions }: LedgerState, grant: Grant, moment: Moment): string[] {
  return (grant.stated.actions ?? actions.names(moment.at)).filter((action) =>
    allows(grant, someCallOn(grant, action, actions.rankOf(action, moment.at) ?? Infinity, moment)),
  );
}

/** The actor's effective grants. */
export function* whatInSteps(
  state: LedgerState,
  actor: string,
  moment: Moment,
  { pending, usable, via }: WhatOptions = {},
): Steps<WhatView> {
  const grants = state.grants
    .heldBy(actor, moment)
    .filter((grant) => (pending || isEffective(grant, moment)) && countsVia(grant, viaOf(state, via)));
  const viewOf = (grant: Grant): GrantView =>
    Object.assign(heldView(state, grant, moment), usable && { usable_for: actionsUsable(state, grant, moment) });
  return { ...moment, owner: actor === state.policy.owner, grants: yield* mapInSteps(grants, viewOf, 16) };
}

export function issuedGrant(state: LedgerState, id: string, at: number): Grant {
  const grant = state.grants.find(id, at);
  if (grant !== null) return grant;
  throw new ResidualAuthError("NOT_FOUND", `No grant has the id ${quote(id)} at checkpoint ${at}.`);
}

/** What a grant must be to stand in for this one: as wide, with something left, and metered by no further argument. */
function standingInFor(state: LedgerState, grant: Grant, moment: Moment): Need {
  const { resource, purpose, filter } = grant;
  const meters = new Set([callsMeter, ...budgetsOn([grant]).flatMap((budget) => budget.meters)]);
  const ranks = [...(filter?.actions ?? [])].map((action) => state.actions.rankOf(action, moment.at) ?? grant.rank);
  const rank = ranks.length > 0 ? Math.max(...ranks) : grant.rank;
  return everyCallWithin(
    { rank, resource, purpose, filter, via: null, delegable: false },
    moment,
    (budget) => meterUsedUp(budget, moment) < 0 && budget.meters.every((meter) => meters.has(meter)),
  );
}

/** The earliest grant by which the holder of an ended one can still do all that it could, or null. */
export const standInFor = (state: LedgerState, ended: Grant, moment: Moment): Grant | null =>
  allowingGrant(state, ended.subject, standingInFor(state, ended, moment));

/** For each holder, its live grants that are not among these. Searching the store would meet each of these every time. */
function survivors(state: LedgerState, ended: ReadonlySet<GrantNumber>, moment: Moment): (holder: string) => Grant[] {
  const byHolder = new Map<string, Grant[]>();
  return (holder) => {
    const held = byHolder.get(holder) ?? state.grants.heldBy(holder, moment).filter(({ number }) => !ended.has(number));
    byHolder.set(holder, held);
    return held;
  };
}

/** The subject of an ended grant keeps its access when a surviving grant of theirs covers all that it covered. */
export function impact(state: LedgerState, id: string, moment: Moment): ImpactView {
  const ended = inIssueOrder(state.endedByRevoking(issuedGrant(state, id, moment.at), moment));
  const numbers = new Set(ended.map(({ number }) => number));
  const survivorsOf = survivors(state, numbers, moment);
  const view: ImpactView = { ...moment, ended: ended.map((grant) => grant.id), loses: [], keeps: [] };
  const endingOn = new Map<string, number>();
  const holdingOf = ({ subject, resource }: Grant): string => `${subject}\n${resource}`;
  for (const grant of ended) endingOn.set(holdingOf(grant), (endingOn.get(holdingOf(grant)) ?? 0) + 1);
  for (const grant of ended) {
    const access = { actor: grant.subject, grant_id: grant.id, ...coordinateOf(grant), ...limitsOf(grant, moment) };
    const need = standingInFor(state, grant, { at: moment.at, time: Math.max(moment.time, grant.from) });
    const serves = (other: Grant): boolean => !numbers.has(other.number) && allows(other, need);
    const isCrowded = (endingOn.get(holdingOf(grant)) ?? 0) > 16;
    const other = isCrowded
      ? survivorsOf(grant.subject).find(serves)
      : state.grants.earliest(grant.subject, need, serves);
    if (!other) {
      view.loses.push(access);
      continue;
    }
    const by_terms = limitsOf(other, moment);
    const kept = { by: other.id, until: validUntilOf(other), ...(Object.keys(by_terms).length > 0 && { by_terms }) };
    view.keeps.push({ ...access, ...kept });
  }
  return view;
}
