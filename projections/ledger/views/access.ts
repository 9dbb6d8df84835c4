/** Who may do a thing, what one may do, and what a revoke would change. */
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { ParsedNeed } from "../../../schemas/ledger/query.ts";
import type { ImpactView, WhatView, WhoView } from "../../../schemas/ledger/views.ts";
import { earliestOf } from "../rules/check.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none, spanOf } from "../store/grant-rows.ts";
import { grantView, inIssueOrder, liveCovering } from "./grants.ts";
import { coordinateOf } from "./graph.ts";

/** Everyone a check would allow, the owner first. */
export function who(state: LedgerState, need: ParsedNeed, moment: Moment): WhoView {
  const paths = new Map<string, string[]>(state.ranks.has(need.action) ? [[state.policy.owner, []]] : []);
  for (const grant of liveCovering(state, need, moment)) {
    const actor = state.subjectOf(grant);
    if (!paths.has(actor) && state.grants.rows.isEffective(grant, moment)) paths.set(actor, state.pathOf(grant));
  }
  return { ...moment, actors: [...paths.keys()], paths: [...paths.values()] };
}

/** The actor's effective grants, and on request those whose window has yet to open. */
export function what(state: LedgerState, actor: string, moment: Moment, pending = false): WhatView {
  const { rows } = state.grants;
  const grants = [...state.grants.heldBy(actor)]
    .filter((grant) => (pending ? rows.isLive(grant, moment) : rows.isEffective(grant, moment)))
    .reverse();
  return {
    ...moment,
    owner: actor === state.policy.owner,
    grants: grants.map((grant) => grantView(state, grant, moment)),
  };
}

export function issuedGrant(state: LedgerState, id: string, at: number): Grant {
  const grant = state.grants.ids.find(id);
  if (grant !== none && state.grants.rows.get(grant, field.issuedAt) <= at) return grant;
  throw new ResidualAuthError("NOT_FOUND", `No grant has the id ${quote(id)} at checkpoint ${at}.`);
}

/** The subject of an ended grant keeps its access when a surviving grant of theirs covers all that it covered. */
export function impact(state: LedgerState, id: string, moment: Moment): ImpactView {
  const { rows, ids } = state.grants;
  const ended = inIssueOrder(state.endedByRevoking(issuedGrant(state, id, moment.at), moment));
  const surviving = state.grants.holdings.without(new Set(ended));
  const view: ImpactView = { ...moment, ended: ended.map((grant) => ids.get(grant)), loses: [], keeps: [] };
  for (const grant of ended) {
    const access = { actor: state.subjectOf(grant), grant_id: ids.get(grant), ...coordinateOf(state, grant) };
    const requirement = { rank: rows.rank(grant), purpose: rows.get(grant, field.purpose), delegable: false };
    const when = { at: moment.at, time: Math.max(moment.time, rows.from(grant)) };
    const other = earliestOf(
      surviving,
      state.grants.holdingsOver(access.actor, access.resource),
      requirement,
      spanOf(when),
    );
    if (other === none) view.loses.push(access);
    else view.keeps.push({ ...access, by: ids.get(other), until: grantView(state, other, moment).valid_until });
  }
  return view;
}
