/** The ledger and residual projections: lists of grants at a moment. */

import type { ParsedNeed } from "../../../schemas/ledger/query.ts";
import { type CallTerms, termsOf } from "../../../schemas/ledger/terms.ts";
import type { GrantState, GrantView, LedgerView, Limits, ResidualView } from "../../../schemas/ledger/views.ts";
import { leastLeft } from "../budgets.ts";
import {
  chainOf,
  endedBy,
  type Grant,
  inIssueOrder,
  isLive,
  type Moment,
  ownBudget,
  privilegeOf,
  validUntilOf,
  wasCascaded,
} from "../grant.ts";
import { whyNotCovering } from "../rules/allows.ts";
import { CallNeed } from "../rules/needs.ts";
import type { LedgerState } from "../state.ts";
import { finish, mapInSteps, type Steps } from "../steps.ts";
import { residualDigest } from "./residual-digest.ts";

function grantState(grant: Grant, { at, time }: Moment): GrantState {
  if (grant.endedAt <= at) return wasCascaded(grant) ? "cascade_revoked" : "revoked";
  if (grant.until <= time) return "expired";
  return grant.from > time ? "pending" : "effective";
}

export function grantView(state: LedgerState, grant: Grant, moment: Moment): GrantView {
  const view: GrantView = {
    grant_id: grant.id,
    issuer: state.issuerOf(grant),
    subject: grant.subject,
    resource: grant.resource,
    privilege: privilegeOf(grant),
    purpose: grant.purpose,
    delegable: grant.delegable,
    valid_from: grant.from,
    valid_until: validUntilOf(grant),
    parent: grant.parent?.id ?? null,
    state: grantState(grant, moment),
    seq: grant.seq,
    t: grant.t,
  };
  if (grant.endedAt <= moment.at) {
    view.ended_at = grant.endedAt;
    view.ended_by = endedBy(grant).id;
  }
  if (Object.keys(grant.stated).length > 0) Object.assign(view, structuredClone(grant.stated));
  const budget = ownBudget(grant);
  if (budget === null) return view;
  view.remaining = Object.fromEntries(budget.meters.map((meter, index) => [meter, budget.left(index, moment)]));
  if (budget.period > 0) view.renews_at = budget.renewsAt(moment.time);
  return view;
}

/** The same for its holder, with the least that its whole chain has left. */
export function heldView(state: LedgerState, grant: Grant, moment: Moment): GrantView {
  const view = grantView(state, grant, moment);
  return grant.nearestBudget === null ? view : { ...view, available: leastLeft(grant, moment) };
}

/** A grant's terms, with the least that its chain has left. Empty for a grant that nothing limits. */
export function limitsOf(grant: Grant, moment: Moment): Limits {
  if (grant.filter === null && grant.nearestBudget === null) return {};
  return {
    ...structuredClone(termsOf(grant.stated)),
    ...(grant.nearestBudget && { remaining: leastLeft(grant, moment) }),
  };
}

/** Shows the live grants in issue order. */
export function walkLive(state: LedgerState, moment: Moment, visit: (grant: Grant) => void): Steps<void> {
  return state.grants.walk({ below: state.grants.issuedBy(moment.at), since: moment.at }, (grant) => {
    if (isLive(grant, moment)) visit(grant);
  });
}

export function* liveGrantsInSteps(state: LedgerState, moment: Moment): Steps<Grant[]> {
  const live: Grant[] = [];
  yield* walkLive(state, moment, (grant) => live.push(grant));
  return live;
}

export const liveGrants = (state: LedgerState, moment: Moment): Grant[] => finish(liveGrantsInSteps(state, moment));

export function* liveCountInSteps(state: LedgerState, moment: Moment): Steps<number> {
  let live = 0;
  yield* walkLive(state, moment, () => live++);
  return live;
}

export type AskedNeed = ParsedNeed & Pick<CallTerms, "args" | "via">;

/** The live grants that cover a need, whoever holds them, in issue order. With `anyArgs`, for some arguments. */
export function liveCovering(state: LedgerState, asked: AskedNeed, moment: Moment, anyArgs = false): Grant[] {
  const need = CallNeed.of(state, asked, asked, moment);
  if (need === null) return [];
  return state.grants.liveOver(need.resource, moment).filter((grant) => {
    const obstacle = whyNotCovering(grant, need);
    return obstacle === null || (anyArgs && obstacle === "ARGUMENT_REFUSED");
  });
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
  const walk = { from: page.after, below: Math.min(total, page.after + page.limit) };
  yield* state.grants.walk(walk, (grant) => grants.push(grantView(state, grant, moment)));
  return { ...moment, grants, ...nextPage(page, total) };
}

export function ledgerView(state: LedgerState, moment: Moment, page = everything): LedgerView {
  return finish(ledgerViewInSteps(state, moment, page));
}

/** A query to scope the residual to. With no actor, it is anyone's, and with no `args`, for any arguments. */
export type Scope = AskedNeed & { actor: string | null };

function scoped(state: LedgerState, scope: Scope, moment: Moment): Grant[] {
  const covering = liveCovering(state, scope, moment, scope.args === undefined);
  const held = covering.filter(({ subject }) => subject === (scope.actor ?? subject));
  return inIssueOrder(new Set(held.flatMap(chainOf))).filter((grant) => isLive(grant, moment));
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
