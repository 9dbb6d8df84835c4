/** The one decision: whether a grant allows a need at a moment, and if not, why. Everything else asks it. */
import type { Rules } from "../coverage.ts";
import { resourceCovers } from "../coverage.ts";
import { type Budget, comesThrough, type Grant, isEffective } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import type { Search } from "../store/index.ts";

/** One call, or a whole class of calls, at a moment. `needs.ts` has each kind. */
export interface Need extends Search {
  readonly rules: Rules;
  hasRoomIn(budget: Budget): boolean;
}

export type NotCovering =
  | "NOT_VIA"
  | "OTHER_RESOURCE"
  | "INSUFFICIENT_PRIVILEGE"
  | "PURPOSE_MISMATCH"
  | "ACTION_NOT_GRANTED"
  | "ARGUMENT_REFUSED";
export type Obstacle = NotCovering | "NOT_EFFECTIVE" | "NO_ROOM";

/** Null when the grant allows the need: it covers it, it is effective, and its chain has room. */
export function whyNot(grant: Grant, need: Need): Obstacle | null {
  const notCovering = whyNotCovering(grant, need);
  if (notCovering !== null) return notCovering;
  if (!isEffective(grant, need)) return "NOT_EFFECTIVE";
  if (budgetWithoutRoom(grant, need) !== null) return "NO_ROOM";
  return null;
}

export function whyNotCovering(grant: Grant, need: Need): NotCovering | null {
  if (!countsVia(grant, need.via)) return "NOT_VIA";
  if (!hasResource(grant, need)) return "OTHER_RESOURCE";
  if (!hasPrivilege(grant, need)) return "INSUFFICIENT_PRIVILEGE";
  if (!hasPurpose(grant, need)) return "PURPOSE_MISMATCH";
  const { filter } = grant;
  if (filter !== null && !need.hasActions(filter)) return "ACTION_NOT_GRANTED";
  if (filter !== null && !need.hasArguments(filter)) return "ARGUMENT_REFUSED";
  return null;
}

export const allows = (grant: Grant, need: Need): boolean => whyNot(grant, need) === null;

/** A need is allowed by the earliest issued of the actor's grants that allows it. The store only proposes candidates. */
export const allowingGrant = (state: LedgerState, actor: string, need: Need): Grant | null =>
  state.grants.earliest(actor, need, allows);

/** Null where every grant counts: with no `via`, or with the owner. */
export const viaOf = (state: LedgerState, via: string | undefined): string | null =>
  via === undefined || via === state.policy.owner ? null : via;

/** A grant that does not come through the principal on whose behalf a thing is done is as if never issued. */
export const countsVia = (grant: Grant, via: string | null): boolean => via === null || comesThrough(grant, via);

export const hasResource = (grant: Grant, need: Need): boolean =>
  resourceCovers(grant.resource, need.resource, need.rules);

export const hasPrivilege = (grant: Grant, need: Need): boolean => grant.rank >= need.rank;

export const hasPurpose = (grant: Grant, need: Need): boolean =>
  grant.purpose === null || grant.purpose === need.purpose;

/** The budget nearest the owner that has no room for the need, or null. */
export function budgetWithoutRoom(grant: Grant, need: Need): Budget | null {
  let lacking: Budget | null = null;
  for (let budget = grant.nearestBudget; budget !== null; budget = budget.above)
    if (!need.hasRoomIn(budget)) lacking = budget;
  return lacking;
}
