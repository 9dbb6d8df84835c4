/** Which grant a delegation hangs from, or why there is none. */
import { quote } from "../../../schemas/errors.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { listText, ruleText } from "../../../schemas/ledger/terms-text.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import { coverOf } from "../cover.ts";
import { resourceCovers } from "../coverage.ts";
import type { LedgerState } from "../state.ts";
import { type Grant, type Moment, none, type Span } from "../store/grant-rows.ts";
import { whyNotEffective } from "./reasons.ts";
import { containing, countingVia, earliestOf, requirementOf, spentForGood } from "./requirements.ts";

/** How many of the issuer's other grants are looked at for a message. */
const missesConsidered = 32;

/** No instant is later than the largest safe integer, so that stands for a window with no end. */
function windowOf(child: GrantEvent, now: Moment): Span {
  const time = child.valid_until === null ? Number.MAX_SAFE_INTEGER : child.valid_until - 1;
  return { at: now.at, time, since: child.valid_from ?? now.time };
}

function containsWindow(state: LedgerState, parent: Grant, child: GrantEvent, now: Moment): boolean {
  const { rows } = state.grants;
  const { since, time } = windowOf(child, now);
  return rows.from(parent) <= since && rows.until(parent) > time;
}

const inactive: Record<string, string> = {
  REVOKED: "was revoked",
  CASCADE_REVOKED: "ended when a grant above it was revoked",
  EXPIRED: "has expired",
  NOT_YET_VALID: "is not yet valid",
};

function termsLacking(state: LedgerState, parent: Grant, child: GrantEvent, now: Moment): (string | false | null)[] {
  const { terms, ids } = state.grants;
  if (terms.of(parent) === undefined) return [];
  const [cover, own] = [terms.coverOf(parent), coverOf(child)];
  const widened = cover?.widenedBy(own) ?? null;
  const spent = spentForGood(state, parent, now);
  return [
    cover?.containsActions(own) === false &&
      `is only for ${listText([...(cover.actions ?? [])], String)}, so the new grant's "actions" must be among those`,
    widened && `needs ${quote(widened.name)} to be ${ruleText(widened.rule)}, so "where" must keep a rule within that`,
    spent &&
      `has nothing left of the ${spent.meters[spent.usedUp(now)]} budget of grant ${quote(ids.get(spent.grant))}`,
  ];
}

/** Whether the issuer holds the grant, and it counts for this event. */
function isOwn(state: LedgerState, grant: Grant, child: GrantEvent, now: Moment): boolean {
  if (grant === none || state.grants.rows.issuedAt(grant) > now.at) return false;
  return state.subjectOf(grant) === child.issuer && countingVia(state, child.via)?.(grant) !== false;
}

/** What keeps a grant of the issuer's from being the parent. A child may narrow what its parent allows, never widen it. */
function lacks(state: LedgerState, parent: Grant, child: GrantEvent, now: Moment): string[] {
  const { rows } = state.grants;
  const [resource, privilege, purpose] = [state.resourceOf(parent), state.privilegeOf(parent), state.purposeOf(parent)];
  const window = (): string => {
    const [from, until] = [rows.from(parent), rows.until(parent)].map((time) => showTime(time, state.policy.clock));
    const span = rows.until(parent) === Infinity ? `from ${from}` : `from ${from} until ${until}`;
    const endless = child.valid_until === null && rows.until(parent) !== Infinity;
    const advice = endless ? ` (it has no end: give "valid_until", or a ttl)` : "";
    return `is valid ${span}, which does not contain the new window${advice}`;
  };
  return [
    !rows.isEffective(parent, now) && inactive[whyNotEffective(state, parent, now).code],
    !rows.delegable(parent) && "is not delegable",
    rows.rank(parent) < privileges.indexOf(child.privilege) && `gives ${privilege}, less than ${child.privilege}`,
    !resourceCovers(resource, child.resource, state.grants.rules) &&
      `is on ${quote(resource)}, which does not cover the resource`,
    purpose !== null && purpose !== child.purpose && `is bound to the purpose ${quote(purpose)}`,
    !containsWindow(state, parent, child, now) && window(),
    ...termsLacking(state, parent, child, now),
  ].filter((lack) => typeof lack === "string");
}

/** The named parent if it is eligible, else the earliest issued eligible one; `none` when there is no such grant. */
export function selectParent(state: LedgerState, child: GrantEvent, now: Moment): Grant {
  const { grants } = state;
  if (child.parent !== null) {
    const named = grants.ids.find(child.parent);
    return isOwn(state, named, child, now) && lacks(state, named, child, now).length === 0 ? named : none;
  }
  const terms =
    grants.terms.isEmpty && child.via === undefined
      ? null
      : containing(coverOf(child), countingVia(state, child.via), (grant) => spentForGood(state, grant, now) === null);
  const requirement = requirementOf(state, privileges.indexOf(child.privilege), child.purpose, terms, true);
  // Effective now, and all through the child's window, which ends after now or is refused as empty before this.
  const { at, time, since } = windowOf(child, now);
  const span = { at, time, since: Math.min(now.time, since) };
  return earliestOf(grants.holdings, grants.holdingsOver(child.issuer, child.resource), requirement, span);
}

/** It speaks only of the issuer's own grants, so that it tells them nothing of anyone else's. */
export function nearestMiss(state: LedgerState, child: GrantEvent, now: Moment): string {
  const { grants } = state;
  const candidates: Grant[] = [];
  const through = child.via === undefined ? "" : ` that comes through ${quote(child.via)}`;
  if (child.parent !== null) {
    const named = grants.ids.find(child.parent);
    if (!isOwn(state, named, child, now)) {
      return `${quote(child.issuer)} holds no grant named ${quote(child.parent)}${through}.`;
    }
    candidates.push(named);
  } else {
    candidates.push(...grants.holdingsOver(child.issuer, child.resource));
    for (const grant of grants.heldBy(child.issuer)) {
      candidates.push(grant);
      if (candidates.length > missesConsidered) break;
    }
  }
  const [nearest] = candidates
    .filter((grant) => isOwn(state, grant, child, now))
    .map((grant) => ({ id: grants.ids.get(grant), lacking: lacks(state, grant, child, now) }))
    .sort((a, b) => a.lacking.length - b.lacking.length);
  if (nearest === undefined) return `${quote(child.issuer)} holds no grant${through} to delegate from.`;
  return `${quote(child.issuer)} cannot delegate this: grant ${quote(nearest.id)} ${nearest.lacking.join(", and ")}.`;
}
