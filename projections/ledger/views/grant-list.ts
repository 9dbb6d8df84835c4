/** Grants for a person to browse: a bounded selection, whatever the size of the ledger. */
import type { GrantList, GrantListQuery } from "../../../schemas/ledger/grant-list.ts";
import { limits } from "../../../schemas/limits.ts";
import { leastLeft } from "../rules/check.ts";
import type { LedgerState } from "../state.ts";
import { isPause, mapInSteps, type Steps } from "../steps.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { grantView, inIssueOrder } from "./grants.ts";

/** The newest that match. With `viewer`, only those that this principal holds, and what hangs from them. */
export function* grantListInSteps(
  state: LedgerState,
  query: GrantListQuery,
  moment: Moment,
  viewer?: string,
): Steps<GrantList> {
  const { rows, ids, principals, terms } = state.grants;
  const chainOf = (grant: Grant): Grant[] => (grant === none ? [] : [grant, ...chainOf(rows.get(grant, field.parent))]);
  const through = [viewer, query.through].flatMap((name) =>
    name === undefined || name === state.policy.owner ? [] : [principals.find(name)],
  );
  const chosen = query.around === undefined ? null : state.grants.find(query.around, moment.at);
  const above = new Set(chainOf(chosen ?? none));
  const search = query.search?.toLowerCase();
  const texts = (grant: Grant): string[] => [
    ids.get(grant),
    state.subjectOf(grant),
    state.issuerOf(grant),
    state.resourceOf(grant),
    ...(terms.of(grant)?.stated.actions ?? []),
  ];
  const matches = (grant: Grant): boolean =>
    (query.ended || above.has(grant) || rows.isLive(grant, moment)) &&
    through.every((principal) => state.comesThrough(grant, principal)) &&
    (chosen === null || above.has(grant) || chainOf(grant).includes(chosen)) &&
    (search === undefined || texts(grant).some((text) => text.toLowerCase().includes(search)));
  const found: Grant[] = [];
  let total = 0;
  for (let grant = state.grants.issuedBy(moment.at) - 1; grant >= 0; grant--) {
    if (isPause(grant)) yield;
    if (matches(grant) && (++total <= limits.grantsListed || above.has(grant))) found.push(grant);
  }
  const grants = yield* mapInSteps(inIssueOrder(found), (grant) => {
    const [view, bound] = [grantView(state, grant, moment), terms.boundBy(grant)];
    return bound === null ? view : { ...view, available: leastLeft(bound, moment, null) };
  });
  return { ...moment, grants, total };
}
