/** A part of the ledger that is small enough to draw, whatever the size of the whole. */
import type { LineageView } from "../../../schemas/ledger/views.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { grantView, inIssueOrder } from "./grants.ts";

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

/** Newest first: the grants that match, or with no filter the owner's. */
function* starts(state: LedgerState, total: number, { search, principal, resource }: Focus): Generator<Grant> {
  const { rows, ids } = state.grants;
  const filtered = search !== undefined || principal !== undefined || resource !== undefined;
  const matches = (grant: Grant): boolean =>
    (principal === undefined || state.subjectOf(grant) === principal || state.issuerOf(grant) === principal) &&
    (resource === undefined || state.resourceOf(grant) === resource) &&
    (search === undefined ||
      ids.get(grant).includes(search) ||
      state.subjectOf(grant).includes(search) ||
      state.resourceOf(grant).includes(search));
  for (let grant = total - 1; grant >= 0; grant--)
    if (filtered ? matches(grant) : rows.get(grant, field.parent) === none) yield grant;
}

export function lineage(state: LedgerState, moment: Moment, focus: Focus): LineageView {
  const { grants } = state;
  const total = grants.issuedBy(moment.at);
  const shown = new Set<Grant>();
  const show = (grant: Grant): void => {
    for (let link = grant; link !== none && link < total; link = grants.rows.get(link, field.parent)) shown.add(link);
  };
  const childrenOf = (parent: Grant, max: number): Grant[] => {
    const children: Grant[] = [];
    for (const child of grants.childrenOf(parent)) {
      if (child < total) children.push(child);
      if (children.length === max) break;
    }
    return children;
  };
  const small = total <= maxGrantsDrawn;
  const queue: Grant[] = [];
  for (const grant of focus.under === undefined ? starts(state, total, focus) : [grants.ids.find(focus.under)]) {
    if (grant === none || grant >= total || (!small && shown.size >= maxGrantsDrawn / 4)) break;
    show(grant);
    queue.push(grant);
  }
  for (const parent of queue) {
    const max = small || grants.ids.get(parent) === focus.under ? maxGrantsDrawn : maxChildren;
    for (const child of childrenOf(parent, max)) {
      if (shown.size >= maxGrantsDrawn || shown.has(child)) continue;
      shown.add(child);
      queue.push(child);
    }
  }
  if (focus.including !== undefined) show(grants.ids.find(focus.including));
  const views = inIssueOrder(shown).map((grant) => ({
    ...grantView(state, grant, moment),
    collapsed: childrenOf(grant, maxCounted).filter((child) => !shown.has(child)).length,
  }));
  return { ...moment, grants: views, total };
}
