/** The ledger and residual projections: lists of grants at a moment. */
import type { ParsedNeed } from "../../../schemas/ledger/query.ts";
import { type CallTerms, termsOf } from "../../../schemas/ledger/terms.ts";
import type { GrantState, GrantView, LedgerView, Limits, ResidualView } from "../../../schemas/ledger/views.ts";
import type { Cover } from "../cover.ts";
import { leastLeft } from "../rules/check.ts";
import { CallRequirement, requirementOf } from "../rules/requirements.ts";
import type { LedgerState } from "../state.ts";
import { finish, isPause, mapInSteps, type Steps } from "../steps.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { residualDigest } from "./residual-digest.ts";

export function grantState(state: LedgerState, grant: Grant, { at, time }: Moment): GrantState {
  const { rows } = state.grants;
  if (rows.endedAt(grant) <= at) return rows.cascaded(grant) ? "cascade_revoked" : "revoked";
  if (rows.until(grant) <= time) return "expired";
  return rows.from(grant) > time ? "pending" : "effective";
}

export function grantView(state: LedgerState, grant: Grant, moment: Moment): GrantView {
  const { rows, ids } = state.grants;
  const [parent, seq] = [rows.get(grant, field.parent), rows.issuedAt(grant)];
  const view: GrantView = {
    grant_id: ids.get(grant),
    issuer: state.issuerOf(grant),
    subject: state.subjectOf(grant),
    resource: state.resourceOf(grant),
    privilege: state.privilegeOf(grant),
    purpose: state.purposeOf(grant),
    delegable: rows.delegable(grant),
    valid_from: rows.from(grant),
    valid_until: rows.until(grant) === Infinity ? null : rows.until(grant),
    parent: parent === none ? null : ids.get(parent),
    state: grantState(state, grant, moment),
    seq,
    t: state.issueTimeOf(grant),
  };
  if (rows.endedAt(grant) <= moment.at) {
    view.ended_at = rows.endedAt(grant);
    view.ended_by = ids.get(rows.endedBy(grant));
  }
  const stated = state.grants.terms.of(grant)?.stated;
  if (stated !== undefined) Object.assign(view, structuredClone(stated));
  const budget = state.grants.terms.ownBudget(grant);
  if (budget === null) return view;
  view.remaining = Object.fromEntries(budget.meters.map((meter, index) => [meter, budget.left(index, moment)]));
  if (budget.period > 0) view.renews_at = budget.renewsAt(moment.time);
  return view;
}

/** A grant's terms, with the least that its chain has left. Empty for a grant that nothing limits. */
export function limitsOf(state: LedgerState, grant: Grant, moment: Moment): Limits {
  const terms = state.grants.terms.of(grant);
  if (terms === undefined) return {};
  return {
    ...structuredClone(termsOf(terms.stated)),
    ...(terms.bound && { remaining: leastLeft(terms.bound, moment, null) }),
  };
}

export const inIssueOrder = (grants: Iterable<Grant>): Grant[] => [...grants].sort((a, b) => a - b);

export function* liveGrantsInSteps(state: LedgerState, moment: Moment): Steps<Grant[]> {
  const live: Grant[] = [];
  for (let grant = 0, end = state.grants.issuedBy(moment.at); grant < end; grant++) {
    if (state.grants.rows.isLive(grant, moment)) live.push(grant);
    if (isPause(grant)) yield;
  }
  return live;
}

export const liveGrants = (state: LedgerState, moment: Moment): Grant[] => finish(liveGrantsInSteps(state, moment));

export function liveCount(state: LedgerState, moment: Moment): number {
  const { rows } = state.grants;
  let live = 0;
  for (let grant = 0; grant < rows.length; grant++) if (rows.isLive(grant, moment)) live++;
  return live;
}

export type CallNeed = ParsedNeed & Pick<CallTerms, "args" | "via">;

/** The live grants that cover a need, whoever holds them, in issue order. With `anyArgs`, for some arguments. */
export function liveCovering(state: LedgerState, need: CallNeed, moment: Moment, anyArgs = false): Grant[] {
  const { grants } = state;
  const rank = state.actions.rankOf(need.action, moment.at);
  if (rank === undefined) return [];
  const call = new CallRequirement(state, need.action, need, moment);
  const hasAction = (cover: Cover): boolean => cover.hasAction(need.action);
  const terms = anyArgs
    ? { values: undefined, counts: call.counts, isCoveredBy: hasAction, hasRoom: () => true }
    : call;
  const requirement = requirementOf(state, rank, need.purpose, terms);
  const found: Grant[] = [];
  for (const resource of grants.resourcesCovering(need.resource)) {
    for (const grant of grants.onResource(resource)) {
      if (grants.holdings.meets(grant, requirement) && grants.rows.isLive(grant, moment)) found.push(grant);
    }
  }
  return inIssueOrder(found);
}

/** Skip `after` items and give at most `limit`. */
export interface Page {
  after: number;
  limit: number;
}
export const everything: Page = { after: 0, limit: Infinity };

export function nextPage(page: Page, total: number): { next?: number } {
  return page.after + page.limit < total ? { next: page.after + page.limit } : {};
}

export function* ledgerViewInSteps(state: LedgerState, moment: Moment, page: Page): Steps<LedgerView> {
  const total = state.grants.issuedBy(moment.at);
  const grants: GrantView[] = [];
  for (let grant = page.after; grant < Math.min(total, page.after + page.limit); grant++) {
    if (isPause(grants.push(grantView(state, grant, moment)))) yield;
  }
  return { ...moment, grants, ...nextPage(page, total) };
}

export function ledgerView(state: LedgerState, moment: Moment, page = everything): LedgerView {
  return finish(ledgerViewInSteps(state, moment, page));
}

/** A query to scope the residual to. With no actor, it is anyone's, and with no `args`, for any arguments. */
export type Scope = CallNeed & { actor: string | null };

function scoped(state: LedgerState, scope: Scope, moment: Moment): Grant[] {
  const { rows } = state.grants;
  const seen = new Set<Grant>();
  for (const grant of liveCovering(state, scope, moment, scope.args === undefined)) {
    if (scope.actor !== null && state.subjectOf(grant) !== scope.actor) continue;
    for (let link = grant; link !== none && !seen.has(link); link = rows.get(link, field.parent)) seen.add(link);
  }
  return inIssueOrder(seen).filter((grant) => rows.isLive(grant, moment));
}

export interface Residual {
  live: Grant[];
  digest: string;
}

export function* residualOf(state: LedgerState, moment: Moment, scope: Scope | null): Steps<Residual> {
  const live = scope === null ? yield* liveGrantsInSteps(state, moment) : scoped(state, scope, moment);
  return { live, digest: yield* residualDigest(state, live, moment) };
}

export function* residualView(state: LedgerState, moment: Moment, residual: Residual, page: Page): Steps<ResidualView> {
  const shown = residual.live.slice(page.after, page.after + page.limit);
  const grants = yield* mapInSteps(shown, (grant) => grantView(state, grant, moment));
  return { ...moment, grants, digest: residual.digest, ...nextPage(page, residual.live.length) };
}

/** The live grants in issue order, in full. */
export function liveViews(state: LedgerState, moment: Moment, scope: Scope | null = null): GrantView[] {
  const live = scope === null ? liveGrants(state, moment) : scoped(state, scope, moment);
  return live.map((grant) => grantView(state, grant, moment));
}
