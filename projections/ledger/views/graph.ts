/** The graph projection: who granted to whom at each exact coordinate, with the grants themselves forgotten. */

import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { Coordinate, CoordinateView } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { type Grant, isEffective, type Moment, privilegeOf } from "../grant.ts";
import { LargeMap } from "../large-map.ts";
import type { LedgerState } from "../state.ts";
import { finish, isPause, type Steps } from "../steps.ts";
import { walkLive } from "./grants.ts";

export type Edge = [from: string, to: string];

export function successors(edges: Iterable<Edge>): Map<string, Set<string>> {
  const next = new Map<string, Set<string>>();
  for (const [from, to] of edges) next.set(from, (next.get(from) ?? new Set<string>()).add(to));
  return next;
}

/** Those reached by one edge or more. */
export function reachedFrom(start: string, next: Map<string, Set<string>>): string[] {
  const reached = new Set(next.get(start));
  for (const principal of reached) for (const to of next.get(principal) ?? []) reached.add(to);
  return [...reached];
}

export function coordinateOf(grant: Grant): Coordinate {
  return { resource: grant.resource, privilege: privilegeOf(grant), purpose: grant.purpose };
}

/** The effective grants of each coordinate, in issue order. */
export function* byCoordinate(state: LedgerState, moment: Moment): Steps<Grant[][]> {
  const groups: Grant[][] = [];
  const byKey = new LargeMap<Grant[]>();
  yield* walkLive(state, moment, (grant) => {
    if (!isEffective(grant, moment)) return;
    // The resource goes last, since the map is sharded by the ends of its keys.
    const key = `${grant.rank}\n${grant.purpose ?? ""}\n${grant.resource}`;
    const group = byKey.get(key);
    if (group) group.push(grant);
    else byKey.set(key, groups[groups.push([grant]) - 1] as Grant[]);
  });
  return groups;
}

/** Sorted, so that equal closures print alike. */
function* closureOf(next: Map<string, Set<string>>, room: number): Steps<Edge[]> {
  const closure: Edge[] = [];
  for (const from of [...next.keys()].sort()) {
    for (const to of reachedFrom(from, next).sort()) closure.push([from, to]);
    yield;
    if (closure.length > room) {
      const message = `The closure has more than ${count(limits.closurePairs)} pairs. Ask for the graph without it.`;
      throw new ResidualAuthError("TOO_LARGE", message);
    }
  }
  return closure;
}

export function* coordinateViews(
  state: LedgerState,
  groups: readonly Grant[][],
  closure: boolean,
): Steps<CoordinateView[]> {
  const views: CoordinateView[] = [];
  let [room, seen]: [number, number] = [limits.closurePairs, 0];
  for (const grants of groups) {
    const edges: Edge[] = [];
    const next = new Map<string, Set<string>>();
    for (const grant of grants) {
      const [from, to] = [state.issuerOf(grant), grant.subject];
      const reached = next.get(from) ?? new Set<string>();
      if (!reached.has(to)) edges.push([from, to]);
      next.set(from, reached.add(to));
      if (isPause(seen++)) yield;
    }
    const reachable = reachedFrom(state.policy.owner, next);
    const view: CoordinateView = { ...coordinateOf(grants[0] as Grant), edges, reachable };
    if (closure) view.closure = yield* closureOf(next, room);
    room -= view.closure?.length ?? 0;
    views.push(view);
  }
  return views;
}

export function graphAt(state: LedgerState, moment: Moment, closure = false): CoordinateView[] {
  return finish(coordinateViews(state, finish(byCoordinate(state, moment)), closure));
}
