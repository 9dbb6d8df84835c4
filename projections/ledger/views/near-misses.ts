/** An empty answer about a mistyped name reads as "has no access". These say when that may be why it is empty. */

import { distance } from "fastest-levenshtein";
import type { WhatView, WhoView } from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import { resourceCovers } from "../coverage.ts";
import type { LedgerState } from "../state.ts";

/** Without case, accents, width or invisible characters. */
function folded(name: string): string {
  if (/^[ -~]*$/.test(name)) return name.toLowerCase();
  return name
    .normalize("NFKD")
    .replace(/[\p{M}\p{Default_Ignorable_Code_Point}]/gu, "")
    .toUpperCase()
    .toLowerCase();
}

/** Whether `long` is `short` with a provider's prefix before it, a domain after it, or both. */
function qualifies(long: string, short: string): boolean {
  const start = long.indexOf(short);
  if (start < 0) return false;
  return /^$|[:/|#\\]$/.test(long.slice(0, start)) && /^$|^@/.test(long.slice(start + short.length));
}

/** The edits between two folded names, or Infinity when they are too many for a slip. */
function slips(asked: string, known: string): number {
  if (asked === known) return 0;
  if (qualifies(known, asked) || qualifies(asked, known)) return 1;
  const max = Math.min(3, Math.ceil(asked.length / 3));
  if (Math.abs(asked.length - known.length) > max) return Infinity;
  const edits = distance(asked, known);
  return edits <= max ? edits : Infinity;
}

/** The closest first, and among equals the earliest. */
function closest(names: Iterable<string>, editsTo: (name: string) => number): string[] {
  const best: { name: string; edits: number }[] = [];
  for (const name of names) {
    const edits = editsTo(name);
    if (edits >= (best[limits.nearMisses - 1]?.edits ?? Infinity)) continue;
    best.push({ name, edits });
    best.sort((a, b) => a.edits - b.edits).splice(limits.nearMisses);
  }
  return best.map(({ name }) => name);
}

/**
 * For an actor with no grant to show. One that never held any gets its near misses; one that did gets only other
 * spellings of the same name. Without `suggest`, no other name is looked at.
 */
export function actorHint(state: LedgerState, actor: string, suggest: boolean): Pick<WhatView, "unknown" | "similar"> {
  const { grants, applied } = state;
  const asked = folded(actor);
  if (grants.everHeldBy(actor, applied, 1).length > 0) {
    const respelt = (name: string): number => (name !== actor && folded(name) === asked ? 0 : Infinity);
    const similar = suggest ? closest(grants.names("subject"), respelt) : [];
    return similar.length > 0 ? { similar } : {};
  }
  const names = suggest ? [state.policy.owner, ...grants.names("subject")] : [];
  return { unknown: true, similar: closest(names, (name) => slips(asked, folded(name))) };
}

/** For a resource that no grant ever covered, unless by `*`: the granted resources that nearly do. */
export function resourceHint(state: LedgerState, resource: string): Pick<WhoView, "similar"> {
  const { grants } = state;
  if (grants.everGrantedOver(resource).some((granted) => granted !== "*" && resourceCovers(granted, resource)))
    return {};
  const asked = folded(resource);
  const segments = asked.split("/");
  const similar = closest(grants.names("resource"), (granted) => {
    if (granted === "*") return Infinity;
    if (!granted.endsWith("/*")) return slips(asked, folded(granted));
    const folder = folded(granted.slice(0, -2));
    return slips(segments.slice(0, folder.split("/").length).join("/"), folder);
  });
  return similar.length > 0 ? { similar } : {};
}
