/** Grants for a person to browse: a bounded selection, whatever the size of the ledger. */
import type { GrantList, GrantListQuery } from "../../../schemas/ledger/grant-list.ts";
import { limits } from "../../../schemas/limits.ts";
import { chainOf, type Grant, inIssueOrder, isLive, type Moment } from "../grant.ts";
import { countsVia, viaOf } from "../rules/allows.ts";
import type { LedgerState } from "../state.ts";
import { mapInSteps, type Steps } from "../steps.ts";
import { heldView } from "./grants.ts";

/** The newest that match. With `viewer`, only those that this principal holds, and what hangs from them. */
export function* grantListInSteps(
  state: LedgerState,
  query: GrantListQuery,
  moment: Moment,
  viewer?: string,
): Steps<GrantList> {
  const { around } = query;
  const above = chainOf(around === undefined ? null : state.grants.find(around, moment.at));
  const search = query.search?.toLowerCase();
  const texts = (grant: Grant): string[] => [
    grant.id,
    grant.subject,
    state.issuerOf(grant),
    grant.resource,
    ...(grant.stated.actions ?? []),
  ];
  const matches = (grant: Grant): boolean =>
    countsVia(grant, viaOf(state, viewer)) &&
    countsVia(grant, viaOf(state, query.through)) &&
    (search === undefined || texts(grant).some((text) => text.toLowerCase().includes(search)));
  const isBelow = ({ parent }: Grant): boolean =>
    around === undefined || chainOf(parent).some(({ id }) => id === around);
  const found: Grant[] = [];
  let total = 0;
  const walk = { below: state.grants.issuedBy(moment.at), since: query.ended ? 0 : moment.at, newestFirst: true };
  yield* state.grants.walk(walk, (grant) => {
    const isListed = (query.ended || isLive(grant, moment)) && isBelow(grant) && matches(grant);
    if (isListed && ++total <= limits.grantsListed) found.push(grant);
  });
  const chain = above.filter(matches);
  const grants = yield* mapInSteps(inIssueOrder([...found, ...chain]), (grant) => heldView(state, grant, moment));
  return { ...moment, grants, total: total + chain.length };
}
