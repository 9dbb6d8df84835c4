/** Who may do a thing, what one may do, and what a revoke would change. */
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { callsMeter } from "../../../schemas/ledger/terms.ts";
import type { GrantView, ImpactView, WhatView, WhoView } from "../../../schemas/ledger/views.ts";
import { leastLeft } from "../rules/check.ts";
import { CallRequirement, containing, countingVia, earliestOf } from "../rules/requirements.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none, spanOf } from "../store/grant-rows.ts";
import type { Requirement } from "../store/requirement.ts";
import { type CallNeed, grantView, inIssueOrder, limitsOf, liveCovering } from "./grants.ts";
import { coordinateOf } from "./graph.ts";

/** Everyone a check would allow, the owner first; and apart from them, those whom only their terms keep from it. */
export function who(state: LedgerState, need: CallNeed, moment: Moment): WhoView {
  const { rows, terms } = state.grants;
  if (state.actions.rankOf(need.action, moment.at) === undefined) return { ...moment, actors: [], paths: [] };
  const call = new CallRequirement(state, need.action, need, moment);
  const allowing = new Map<string, Grant>();
  const limited: Grant[] = [];
  for (const grant of liveCovering(state, need, moment, true)) {
    if (!rows.isEffective(grant, moment) || allowing.has(state.subjectOf(grant))) continue;
    if (terms.coverOf(grant)?.refusing(need.args) || !call.hasRoom(grant)) limited.push(grant);
    else allowing.set(state.subjectOf(grant), grant);
  }
  const grants = [...allowing.values()];
  const paths = [[], ...grants.map((grant) => state.pathOf(grant))];
  const view: WhoView = { ...moment, actors: [state.policy.owner, ...allowing.keys()], paths };
  if (grants.some((grant) => terms.coverOf(grant) || terms.boundBy(grant))) {
    view.terms = [{}, ...grants.map((grant) => limitsOf(state, grant, moment))];
  }
  const others = limited
    .filter((grant) => !allowing.has(state.subjectOf(grant)))
    .map((grant) => ({ actor: state.subjectOf(grant), path: state.pathOf(grant), ...limitsOf(state, grant, moment) }));
  return others.length > 0 ? { ...view, limited: others } : view;
}

/** The actor's effective grants, and on request those whose window has yet to open. */
export function what(state: LedgerState, actor: string, moment: Moment, pending = false, via?: string): WhatView {
  const { rows, terms } = state.grants;
  const counts = countingVia(state, via);
  const grants = [...state.grants.heldBy(actor)]
    .filter((grant) => (pending ? rows.isLive(grant, moment) : rows.isEffective(grant, moment)))
    .filter((grant) => counts?.(grant) !== false)
    .reverse();
  const viewOf = (grant: Grant): GrantView => {
    const [view, bound] = [grantView(state, grant, moment), terms.boundBy(grant)];
    return bound === null ? view : { ...view, available: leastLeft(bound, moment, null) };
  };
  return { ...moment, owner: actor === state.policy.owner, grants: grants.map(viewOf) };
}

export function issuedGrant(state: LedgerState, id: string, at: number): Grant {
  const grant = state.grants.find(id, at);
  if (grant !== none) return grant;
  throw new ResidualAuthError("NOT_FOUND", `No grant has the id ${quote(id)} at checkpoint ${at}.`);
}

/** What a grant must be to stand in for this one: as wide, with something left, and metered by no further argument. */
export function standingInFor(state: LedgerState, grant: Grant, moment: Moment): Requirement {
  const { rows, terms } = state.grants;
  const plain = { rank: rows.rank(grant), purpose: rows.get(grant, field.purpose), delegable: false, terms: null };
  if (terms.isEmpty) return plain;
  const cover = terms.coverOf(grant);
  const meters = new Set([callsMeter, ...terms.budgetsOn([grant]).flatMap((budget) => budget.meters)]);
  const hasRoom = (other: Grant): boolean =>
    terms
      .budgetsOn([other])
      .every((budget) => budget.usedUp(moment) < 0 && budget.meters.every((meter) => meters.has(meter)));
  const ranks = [...(cover?.actions ?? [])].map((action) => state.actions.rankOf(action, moment.at) ?? plain.rank);
  return {
    ...plain,
    rank: ranks.length > 0 ? Math.max(...ranks) : plain.rank,
    terms: containing(cover, null, hasRoom),
  };
}

/** The subject of an ended grant keeps its access when a surviving grant of theirs covers all that it covered. */
export function impact(state: LedgerState, id: string, moment: Moment): ImpactView {
  const { rows, ids } = state.grants;
  const ended = inIssueOrder(state.endedByRevoking(issuedGrant(state, id, moment.at), moment));
  const surviving = state.grants.holdings.without(new Set(ended));
  const view: ImpactView = { ...moment, ended: ended.map((grant) => ids.get(grant)), loses: [], keeps: [] };
  for (const grant of ended) {
    const [actor, grant_id] = [state.subjectOf(grant), ids.get(grant)];
    const access = { actor, grant_id, ...coordinateOf(state, grant), ...limitsOf(state, grant, moment) };
    const when = { at: moment.at, time: Math.max(moment.time, rows.from(grant)) };
    const held = state.grants.holdingsOver(actor, access.resource);
    const other = earliestOf(surviving, held, standingInFor(state, grant, when), spanOf(when));
    if (other === none) {
      view.loses.push(access);
      continue;
    }
    const [until, by_terms] = [
      rows.until(other) === Infinity ? null : rows.until(other),
      limitsOf(state, other, moment),
    ];
    view.keeps.push({ ...access, by: ids.get(other), until, ...(Object.keys(by_terms).length > 0 && { by_terms }) });
  }
  return view;
}
