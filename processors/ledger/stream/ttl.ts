import { coverOf } from "../../../projections/ledger/cover.ts";
import { covers } from "../../../projections/ledger/coverage.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { type Clock, showTime } from "../../../schemas/ledger/time.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";

export interface Window {
  valid_from: number;
  valid_until: number;
}

/** The window with which this grant is already recorded, if a ttl of this length would have given it. */
export function recordedWindow(child: GrantEvent, length: number, chain: readonly GrantView[]): Window | null {
  const first = chain.find(({ grant_id }) => grant_id === child.grant_id);
  if (first === undefined || (child.valid_from ?? first.valid_from) !== first.valid_from) return null;
  const parent = chain.find(({ grant_id }) => grant_id === first.parent);
  const valid_until = Math.min(first.valid_from + length, parent?.valid_until ?? Number.MAX_SAFE_INTEGER);
  return valid_until === first.valid_until ? { valid_from: first.valid_from, valid_until } : null;
}

/** What a person or an agent is told of a `ttl` that was cut short. */
export function cutShortText(end: number, clock: Clock): string {
  return `The ttl is cut short: the grant ends at ${showTime(end, clock)}, when its parent does.`;
}

/**
 * The end of a window of this length from `from`, cut short where no grant of the issuer's lasts that long.
 * With no grant that could be the parent it is left whole, and the ledger says what is missing.
 */
export function endWithinParent(child: GrantEvent, from: number, length: number, held: readonly GrantView[]): number {
  const end = Math.min(from + length, Number.MAX_SAFE_INTEGER);
  const latest = held
    .filter((grant) => grant.delegable && covers(grant, child) && (child.parent ?? grant.grant_id) === grant.grant_id)
    .filter((grant) => coverOf(grant)?.contains(coverOf(child)) ?? true)
    .filter((grant) => grant.period !== undefined || !Object.values(grant.remaining ?? {}).includes(0))
    .reduce((most, grant) => Math.max(most, grant.valid_until ?? Infinity), 0);
  return latest > from ? Math.min(end, latest) : end;
}
