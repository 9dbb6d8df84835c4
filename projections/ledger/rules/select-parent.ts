/** Which grant a delegation hangs from, or why there is none. */
import { must, quote } from "../../../schemas/errors.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { listText, ruleText } from "../../../schemas/ledger/terms-text.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import { isSpentForGood, meterUsedUp } from "../budgets.ts";
import { filterOf } from "../call-filter.ts";
import { type Grant, isEffective, never, privilegeOf } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import {
  allows,
  budgetWithoutRoom,
  countsVia,
  hasPrivilege,
  hasPurpose,
  hasResource,
  type Need,
  viaOf,
} from "./allows.ts";
import { whyNotEffective } from "./denial.ts";
import { everyCallWithin, type Now } from "./needs.ts";

/** How many of the issuer's grants are looked at for a message. */
const missesConsidered = 33;

/** What a parent must allow now: all that the child would. */
function needOf(state: LedgerState, child: GrantEvent, now: Now): Need {
  const { resource, purpose } = child;
  const [rank, via] = [privileges.indexOf(child.privilege), viaOf(state, child.via)];
  const scope = { rank, resource, purpose, via, delegable: true, filter: filterOf(child) };
  return everyCallWithin(scope, now, (budget) => !isSpentForGood(budget, now));
}

function containsWindow(parent: Grant, child: GrantEvent, now: Now): boolean {
  return parent.from <= (child.valid_from ?? now.time) && (child.valid_until ?? never) <= parent.until;
}

/** A child may narrow what its parent allows, never widen it. */
function canParent(parent: Grant, child: GrantEvent, need: Need): boolean {
  return (
    parent.subject === child.issuer && parent.delegable && allows(parent, need) && containsWindow(parent, child, need)
  );
}

/** The named parent if it is eligible, else the earliest issued eligible one; null when there is no such grant. */
export function selectParent(state: LedgerState, child: GrantEvent, now: Now): Grant | null {
  const need = needOf(state, child, now);
  if (child.parent !== null) {
    const named = state.grants.findLive(child.parent, now);
    return named !== null && canParent(named, child, need) ? named : null;
  }
  // The search may skip grants that are not effective all through the child's window, which ends after now.
  const time = child.valid_until === null ? Number.MAX_SAFE_INTEGER : child.valid_until - 1;
  const search = { ...need, time, since: Math.min(now.time, child.valid_from ?? now.time) };
  return state.grants.earliest(child.issuer, search, (parent) => canParent(parent, child, need));
}

/** The latest end that a child with these terms could have: that of its longest-lasting eligible parent, or 0. */
export function latestEndFor(state: LedgerState, child: GrantEvent, now: Now): number {
  const need = needOf(state, child, now);
  return state.grants
    .heldBy(child.issuer, now)
    .filter(({ id }) => id === (child.parent ?? id))
    .filter((parent) => canParent(parent, { ...child, valid_until: parent.until }, need))
    .reduce((latest, { until }) => Math.max(latest, until), 0);
}

const inactive: Record<string, string> = {
  REVOKED: "was revoked",
  CASCADE_REVOKED: "ended when a grant above it was revoked",
  EXPIRED: "has expired",
  NOT_YET_VALID: "is not yet valid",
};

function windowText(state: LedgerState, parent: Grant, child: GrantEvent): string {
  const [from, until] = [parent.from, parent.until].map((time) => showTime(time, state.policy.clock));
  const span = parent.until === never ? `from ${from}` : `from ${from} until ${until}`;
  const endless = child.valid_until === null && parent.until !== never;
  const advice = endless ? ` (it has no end: give "valid_until", or a ttl)` : "";
  return `is valid ${span}, which does not contain the new window${advice}`;
}

/** In words, each condition of `canParent` that a grant of the issuer's fails. */
function lacks(state: LedgerState, parent: Grant, child: GrantEvent, need: Need): string[] {
  const { filter } = parent;
  const widened = filter?.widenedBy(filterOf(child));
  const spent = budgetWithoutRoom(parent, need);
  return [
    !isEffective(parent, need) && inactive[whyNotEffective(parent, need).code],
    !parent.delegable && "is not delegable",
    !hasPrivilege(parent, need) && `gives ${privilegeOf(parent)}, less than ${child.privilege}`,
    !hasResource(parent, need) && `is on ${quote(parent.resource)}, which does not cover the resource`,
    !hasPurpose(parent, need) && `is bound to the purpose ${quote(parent.purpose)}`,
    !containsWindow(parent, child, need) && windowText(state, parent, child),
    filter &&
      !need.hasActions(filter) &&
      `is only for ${listText([...must(filter.actions)], String)}, so the new grant's "actions" must be among those`,
    widened && `needs ${quote(widened.name)} to be ${ruleText(widened.rule)}, so "where" must keep a rule within that`,
    spent &&
      `has nothing left of the ${spent.meters[meterUsedUp(spent, need)]} budget of grant ${quote(spent.grant.id)}`,
  ].filter((lack) => typeof lack === "string");
}

function candidatesFor({ grants }: LedgerState, child: GrantEvent, need: Need): (Grant | null)[] {
  if (child.parent !== null) return [grants.find(child.parent, need.at)];
  const over = grants.newestOver(child.issuer, child.resource, need.at).filter((grant) => hasResource(grant, need));
  return [...over, ...grants.everHeldBy(child.issuer, need.at, Math.max(1, missesConsidered - over.length))];
}

/** It speaks only of the issuer's own grants, so that it tells them nothing of anyone else's. */
export function nearestMiss(state: LedgerState, child: GrantEvent, now: Now): string {
  const need = needOf(state, child, now);
  const [nearest] = candidatesFor(state, child, need)
    .filter((grant): grant is Grant => grant?.subject === child.issuer && countsVia(grant, need.via))
    .map((grant) => ({ id: grant.id, lacking: lacks(state, grant, child, need) }))
    .sort((a, b) => a.lacking.length - b.lacking.length);
  const issuer = quote(child.issuer);
  if (nearest) return `${issuer} cannot delegate this: grant ${quote(nearest.id)} ${nearest.lacking.join(", and ")}.`;
  const through = child.via === undefined ? "" : ` that comes through ${quote(child.via)}`;
  if (child.parent !== null) return `${issuer} holds no grant named ${quote(child.parent)}${through}.`;
  return `${issuer} holds no grant${through} to delegate from.`;
}
