/** The graph projection: who granted to whom at each exact coordinate, with the grants themselves forgotten. */
import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { Coordinate, CoordinateView } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { coordinateKey } from "../coverage.ts";
import type { LedgerState } from "../state.ts";
import type { Grant, Moment } from "../store/grant-rows.ts";
import { liveGrants } from "./grants.ts";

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

export function coordinateOf(state: LedgerState, grant: Grant): Coordinate {
  return { resource: state.resourceOf(grant), privilege: state.privilegeOf(grant), purpose: state.purposeOf(grant) };
}

/** The effective grants of each coordinate, in issue order. */
export function byCoordinate(state: LedgerState, moment: Moment): Grant[][] {
  const groups = new Map<string, Grant[]>();
  for (const grant of liveGrants(state, moment)) {
    if (!state.grants.rows.isEffective(grant, moment)) continue;
    const key = coordinateKey(coordinateOf(state, grant));
    const group = groups.get(key);
    if (group) group.push(grant);
    else groups.set(key, [grant]);
  }
  return [...groups.values()];
}

/** Sorted, so that equal closures print alike. */
function closureOf(next: Map<string, Set<string>>, room: number): Edge[] {
  const closure: Edge[] = [];
  for (const from of [...next.keys()].sort()) {
    for (const to of reachedFrom(from, next).sort()) closure.push([from, to]);
    if (closure.length > room) {
      const message = `The closure has more than ${count(limits.closurePairs)} pairs. Ask for the graph without it.`;
      throw new ResidualAuthError("TOO_LARGE", message);
    }
  }
  return closure;
}

export function coordinateViews(state: LedgerState, groups: readonly Grant[][], closure: boolean): CoordinateView[] {
  let room: number = limits.closurePairs;
  return groups.map((grants) => {
    const all = grants.map((grant): Edge => [state.issuerOf(grant), state.subjectOf(grant)]);
    const edges = [...new Map(all.map((edge) => [edge.join("\n"), edge])).values()];
    const next = successors(edges);
    const reachable = reachedFrom(state.policy.owner, next);
    const view: CoordinateView = { ...coordinateOf(state, grants[0] as Grant), edges, reachable };
    if (closure) view.closure = closureOf(next, room);
    room -= view.closure?.length ?? 0;
    return view;
  });
}

export function graphAt(state: LedgerState, moment: Moment, closure = false): CoordinateView[] {
  return coordinateViews(state, byCoordinate(state, moment), closure);
}
