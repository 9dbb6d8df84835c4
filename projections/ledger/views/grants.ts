/** The ledger and residual projections: lists of grants at a moment. */
import type { ParsedNeed } from "../../../schemas/ledger/query.ts";
import type { GrantState, GrantView, LedgerView, ResidualView } from "../../../schemas/ledger/views.ts";
import { digest } from "../digest.ts";
import { requirementOf } from "../rules/check.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";

export function grantState(state: LedgerState, grant: Grant, { at, time }: Moment): GrantState {
  const { rows } = state.grants;
  if (rows.get(grant, field.endedAt) <= at)
    return rows.get(grant, field.endedBy) === grant ? "revoked" : "cascade_revoked";
  if (rows.until(grant) <= time) return "expired";
  return rows.from(grant) > time ? "pending" : "effective";
}

export function grantView(state: LedgerState, grant: Grant, moment: Moment): GrantView {
  const { rows, ids } = state.grants;
  const [parent, seq] = [rows.get(grant, field.parent), rows.get(grant, field.issuedAt)];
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
    t: state.timeAt(seq),
  };
  if (rows.get(grant, field.endedAt) <= moment.at) {
    view.ended_at = rows.get(grant, field.endedAt);
    view.ended_by = ids.get(rows.get(grant, field.endedBy));
  }
  return view;
}

export const inIssueOrder = (grants: Iterable<Grant>): Grant[] => [...grants].sort((a, b) => a - b);

export function liveGrants(state: LedgerState, moment: Moment): Grant[] {
  const live: Grant[] = [];
  for (let grant = 0, end = state.grants.issuedBy(moment.at); grant < end; grant++) {
    if (state.grants.rows.isLive(grant, moment)) live.push(grant);
  }
  return live;
}

export function liveCount(state: LedgerState, moment: Moment): number {
  const { rows } = state.grants;
  let live = 0;
  for (let grant = 0; grant < rows.length; grant++) if (rows.isLive(grant, moment)) live++;
  return live;
}

/** The live grants that cover a need, whoever holds them, in issue order. */
export function liveCovering(state: LedgerState, need: ParsedNeed, moment: Moment): Grant[] {
  const { grants } = state;
  const rank = state.ranks.get(need.action);
  if (rank === undefined) return [];
  const requirement = requirementOf(state, rank, need.purpose);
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

export function ledgerView(state: LedgerState, moment: Moment, page = everything): LedgerView {
  const total = state.grants.issuedBy(moment.at);
  const length = Math.max(0, Math.min(page.limit, total - page.after));
  const grants = Array.from({ length }, (_, index) => grantView(state, page.after + index, moment));
  return { ...moment, grants, ...nextPage(page, total) };
}

/** A query to scope the residual to. With no actor, it is anyone's. */
export type Scope = ParsedNeed & { actor: string | null };

function scoped(state: LedgerState, scope: Scope, moment: Moment): Grant[] {
  const { rows } = state.grants;
  const seen = new Set<Grant>();
  for (const grant of liveCovering(state, scope, moment)) {
    if (scope.actor !== null && state.subjectOf(grant) !== scope.actor) continue;
    for (let link = grant; link !== none && !seen.has(link); link = rows.get(link, field.parent)) seen.add(link);
  }
  return inIssueOrder(seen).filter((grant) => rows.isLive(grant, moment));
}

/** The digest leaves out when a grant was issued, which no future depends on. Its text is a stored format. */
function* digestLines(state: LedgerState, live: readonly Grant[], moment: Moment): Generator<string> {
  yield "residualauth residual 1\n";
  for (const grant of live) {
    const { grant_id, issuer, subject, privilege, resource, purpose, delegable, valid_from, valid_until, parent } =
      grantView(state, grant, moment);
    const fields = [
      grant_id,
      issuer,
      subject,
      privilege,
      resource,
      purpose,
      delegable,
      valid_from,
      valid_until,
      parent,
    ];
    yield `${JSON.stringify(fields)}\n`;
  }
}

export interface Residual {
  live: Grant[];
  digest: string;
}

export function residualOf(state: LedgerState, moment: Moment, scope: Scope | null = null): Residual {
  const live = scope === null ? liveGrants(state, moment) : scoped(state, scope, moment);
  return { live, digest: digest(digestLines(state, live, moment)) };
}

export function residualView(state: LedgerState, moment: Moment, residual: Residual, page = everything): ResidualView {
  const grants = residual.live
    .slice(page.after, page.after + page.limit)
    .map((grant) => grantView(state, grant, moment));
  return { ...moment, grants, digest: residual.digest, ...nextPage(page, residual.live.length) };
}

/** The live grants in issue order, in full. */
export function liveViews(state: LedgerState, moment: Moment, scope: Scope | null = null): GrantView[] {
  const live = scope === null ? liveGrants(state, moment) : scoped(state, scope, moment);
  return live.map((grant) => grantView(state, grant, moment));
}
