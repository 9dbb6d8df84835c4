import { filterOf } from "../../../projections/ledger/call-filter.ts";
import { covers } from "../../../projections/ledger/coverage.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";

/** How many of the grants that an issuer holds on one resource are tried as a row's parent. */
const parentsTried = 64;

export interface GrantRow {
  event: GrantEvent;
  line: number;
}

function couldParent(parent: GrantEvent, child: GrantEvent): boolean {
  if (!parent.delegable || !covers(parent, child) || (child.parent ?? parent.grant_id) !== parent.grant_id)
    return false;
  const lasts = (child.valid_until ?? Infinity) <= (parent.valid_until ?? Infinity);
  return lasts && (filterOf(parent)?.contains(filterOf(child)) ?? true);
}

/** The keys under which a row's parents are found. */
function keysAbove({ issuer, resource, parent }: GrantEvent): string[] {
  if (parent !== null) return [parent];
  const folders = [...resource.matchAll(/\//g)].map(({ index }) => `${resource.slice(0, index + 1)}*`);
  return [...new Set([resource, "*", ...folders])].map((held) => `${issuer}\n${held}`);
}

/** The rows in their order, except that one whose parent comes later follows that parent. */
export function parentsFirst(rows: readonly GrantRow[], owner: string): GrantRow[] {
  const held = new Map<string, GrantRow[]>();
  for (const row of rows.filter(({ event }) => event.delegable)) {
    for (const key of [row.event.grant_id, `${row.event.subject}\n${row.event.resource}`]) {
      const list = held.get(key) ?? [];
      if (list.length < parentsTried) list.push(row);
      held.set(key, list);
    }
  }
  const placed = new Set<GrantRow>();
  const waiting = new Map<GrantRow, GrantRow[]>();
  const place = (first: GrantRow): void => {
    const queue = [first];
    for (const row of queue) {
      if (placed.has(row)) continue;
      placed.add(row);
      for (const child of waiting.get(row) ?? []) queue.push(child);
    }
  };
  for (const row of rows) {
    const above = row.event.issuer === owner ? [] : keysAbove(row.event).flatMap((key) => held.get(key) ?? []);
    const parents = above.filter((other) => other !== row && couldParent(other.event, row.event));
    if (parents.length === 0 || parents.some((parent) => placed.has(parent))) place(row);
    else for (const parent of parents) waiting.get(parent)?.push(row) ?? waiting.set(parent, [row]);
  }
  // What is left waits in a circle, and may still hang from a grant that the stream has.
  for (const row of rows) place(row);
  return [...placed];
}
