/** What a recorded call can be found by, and what it says of the grants that it used. */

import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { AttemptEvent } from "../../../schemas/ledger/event.ts";
import type { ActivityQuery, CallEnding } from "../../../schemas/ledger/oversight.ts";
import type { Need } from "../../../schemas/ledger/query.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { pathOf } from "../grant.ts";
import type { LedgerState } from "../state.ts";

/** A folder deeper than this is found through its ancestor at this depth. */
const foldersIndexed = 8;
const everyCall = "call";

export const needsOf = (attempt: Pick<AttemptEvent, "also"> & Need): Need[] => [attempt, ...(attempt.also ?? [])];
export const pathsOf = ({ path = [], also_paths = [] }: Verdict): string[][] => [path, ...also_paths];

/** `a/b/c` lies in `a/*` and `a/b/*`. */
function foldersOf(resource: string): string[] {
  const segments = resource.split("/", foldersIndexed + 1).slice(0, -1);
  return segments.map((_, depth) => `${segments.slice(0, depth + 1).join("/")}/*`);
}

/** An allow rests on its paths. A denial counts for each grant that it names, and for those above it. */
function grantsBehind(state: LedgerState, verdict: Verdict): string[] {
  const named = (verdict.reasons ?? []).flatMap(
    ({ grant_id }) => (grant_id && state.grants.find(grant_id, verdict.seq)) || [],
  );
  return [...pathsOf(verdict), ...named.map(pathOf)].flat();
}

/** The keys under which an entry is found. None for one that is no call. */
export function keysOfCall(state: LedgerState, { event, verdict }: Entry): string[] {
  const isRefused = event.type === "status" && event.result === "refused";
  if (event.type !== "attempt" && !isRefused) return [];
  const keys = [everyCall, `actor ${event.actor}`, `outcome ${isRefused ? "refused" : verdict.outcome}`];
  if (event.tool !== undefined) keys.push(`tool ${event.tool}`);
  if (event.type !== "attempt") return keys;
  for (const { resource } of needsOf(event)) {
    for (const name of [resource, ...foldersOf(resource)]) keys.push(`resource ${name}`);
  }
  for (const id of grantsBehind(state, verdict)) keys.push(`grant ${id}`);
  return keys;
}

/** The keys that every call of the query has. `isWanted` decides what they leave open. */
export function keysOfQuery({ actor, tool, resource, grant, outcome }: ActivityQuery): string[] {
  const place = resource?.endsWith("*") ? foldersOf(resource).at(-1) : resource;
  const verdict = outcome === "allow" || outcome === "deny" || outcome === "refused" ? outcome : undefined;
  const named = Object.entries({ actor, tool, grant, resource: place, outcome: verdict });
  const keys = named.filter(([, value]) => value !== undefined).map(([field, value]) => `${field} ${value}`);
  return keys.length > 0 ? keys : [everyCall];
}

export function isWanted(
  { resource, outcome }: ActivityQuery,
  { event }: Entry,
  ended: CallEnding | undefined,
): boolean {
  const asksEnding = outcome !== undefined && !["allow", "deny", "refused"].includes(outcome);
  if (asksEnding && ended !== outcome) return false;
  if (!resource?.endsWith("*")) return true;
  return event.type === "attempt" && needsOf(event).some((need) => need.resource.startsWith(resource.slice(0, -1)));
}

/** How an attempt ended, if this entry says so. */
export function endingIn({ event }: Entry): [attempt: number, ending: CallEnding] | null {
  if (event.type !== "status" || event.attempt === undefined) return null;
  return event.result === undefined || event.result === "refused" ? null : [event.attempt, event.result];
}

/** What was allowed through one grant, by its holder or by anyone below. Its size does not grow with the calls. */
export interface Usage {
  calls: number;
  lastTime: number;
  actions: string[];
  /** The narrowest resource that covers all that were used. */
  resource: string;
}

export function commonResource(a: string, b: string): string {
  if (a === b) return a;
  let same = 0;
  while (same < a.length && a[same] === b[same]) same++;
  return `${a.slice(0, a.slice(0, same).lastIndexOf("/") + 1)}*`;
}

export function addUsage(before: Usage | undefined, more: Usage): Usage {
  if (before === undefined) return more;
  const added = more.actions.filter((action) => !before.actions.includes(action));
  return {
    calls: before.calls + more.calls,
    lastTime: Math.max(before.lastTime, more.lastTime),
    actions: added.length === 0 ? before.actions : [...before.actions, ...added],
    resource: commonResource(before.resource, more.resource),
  };
}

/** Adds an entry's use of grants to a table by grant id. */
export function countUsage(table: Map<string, Usage>, { event, verdict }: Entry): void {
  if (event.type !== "attempt" || verdict.outcome !== "allow") return;
  const paths = pathsOf(verdict);
  const counted = new Set<string>();
  for (const [place, { action, resource }] of needsOf(event).entries()) {
    for (const id of paths[place] ?? []) {
      const calls = Number(counted.size < counted.add(id).size);
      table.set(id, addUsage(table.get(id), { calls, lastTime: verdict.t, actions: [action], resource }));
    }
  }
}
