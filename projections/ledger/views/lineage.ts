/** A part of the ledger that is small enough to draw, whatever the size of the whole. */

import type { LineageView } from "../../../schemas/ledger/views.ts";
import { chainOf, type Grant, type GrantNumber, inIssueOrder, type Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import type { Steps } from "../steps.ts";
import { grantView } from "./grants.ts";

/** Past this many grants, subtrees are collapsed. */
export const maxGrantsDrawn = 80;
const maxChildren = 8;
const maxCounted = 10_000;

export interface Focus {
  /** Part of a grant's id, its subject or its resource. */
  search?: string;
  principal?: string;
  resource?: string;
  /** Only this grant's chain and what is below it. */
  under?: string;
  /** This grant too, wherever it is. */
  including?: string;
}

/** Shows, newest first, the grants that match, or with no filter the owner's, until `visit` answers false. */
function* visitStarts(state: LedgerState, at: number, focus: Focus, visit: (grant: Grant) => boolean): Steps<void> {
  const { grants } = state;
  const { search, principal, resource, under } = focus;
  const matches = (grant: Grant): boolean =>
    (principal === undefined || grant.subject === principal || state.issuerOf(grant) === principal) &&
    (resource === undefined || grant.resource === resource) &&
    (search === undefined || [grant.id, grant.subject, grant.resource].some((text) => text.includes(search)));
  if (under !== undefined) chainOf(grants.find(under, at)).slice(0, 1).every(visit);
  else if ((search ?? principal ?? resource) === undefined)
    grants.newestChildrenOf(null, at, maxGrantsDrawn).every(visit);
  else
    yield* grants.walk({ below: grants.issuedBy(at), newestFirst: true }, (grant) => !matches(grant) || visit(grant));
}

export function* lineageInSteps(state: LedgerState, moment: Moment, focus: Focus): Steps<LineageView> {
  const { grants } = state;
  const { at } = moment;
  const total = grants.issuedBy(at);
  const shown = new Map<GrantNumber, Grant>();
  const show = (grant: Grant | null): void => {
    for (const link of chainOf(grant)) shown.set(link.number, link);
  };
  const small = total <= maxGrantsDrawn;
  const queue: Grant[] = [];
  yield* visitStarts(state, at, focus, (grant) => {
    show(grant);
    queue.push(grant);
    return small || shown.size < maxGrantsDrawn / 4;
  });
  for (const parent of queue) {
    const max = small || parent.id === focus.under ? maxGrantsDrawn : maxChildren;
    for (const child of shown.size >= maxGrantsDrawn ? [] : grants.newestChildrenOf(parent, at, max)) {
      if (shown.size >= maxGrantsDrawn || shown.has(child.number)) continue;
      shown.set(child.number, child);
      queue.push(child);
    }
  }
  if (focus.including !== undefined) show(grants.find(focus.including, at));
  const drawn = inIssueOrder(shown.values());
  const views = drawn.map((grant) => ({
    ...grantView(state, grant, moment),
    collapsed:
      grants.countChildrenOf(grant, at, maxCounted) -
      drawn.filter(({ parent }) => parent?.number === grant.number).length,
  }));
  return { ...moment, grants: views, total };
}
