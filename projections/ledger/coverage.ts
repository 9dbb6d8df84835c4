import { hidesDotSegment } from "../../schemas/ledger/dot-segments.ts";
import { privileges } from "../../schemas/ledger/fields.ts";
import type { Coordinate } from "../../schemas/ledger/views.ts";

/** The stored format whose rules apply. Under format 1, a wildcard also covered a resource that hides a dot segment. */
export type Rules = 1 | 2;

export function wildcardMayCover(resource: string, rules: Rules): boolean {
  return rules === 1 || !hidesDotSegment(resource);
}

/** `docs/*` covers `docs/a` and `docs/a/*`, but not `docs`, `docs-old/a` or `docs/%2e%2e/a`. */
export function resourceCovers(held: string, needed: string, rules: Rules = 2): boolean {
  if (held === needed) return true;
  return held.endsWith("*") && needed.startsWith(held.slice(0, -1)) && wildcardMayCover(needed, rules);
}

export function covers(held: Coordinate, need: Coordinate): boolean {
  return (
    privileges.indexOf(held.privilege) >= privileges.indexOf(need.privilege) &&
    resourceCovers(held.resource, need.resource) &&
    (held.purpose === null || held.purpose === need.purpose)
  );
}

/** One text for each coordinate. Identifiers hold no control character, so no two coordinates share one. */
export function coordinateKey({ resource, privilege, purpose }: Coordinate): string {
  return `${resource}\n${privilege}\n${purpose ?? ""}`;
}
