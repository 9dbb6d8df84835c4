/** Where two ledgers differ in anything that a future could depend on. With no such place, they are the same. */

import { privileges } from "../../../schemas/ledger/fields.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { budgetsOn } from "../budgets.ts";
import { filterKey } from "../call-filter.ts";
import { resourceCovers } from "../coverage.ts";
import { chainOf, type Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { grantView, liveGrants } from "../views/grants.ts";
import { budgetState } from "../views/residual-digest.ts";

/** Pairs of one holder's grants that are looked at when their order differs. */
const maxPairs = 250_000;

export interface ComparedGrant extends GrantView {
  /** Who may revoke it, besides the owner. */
  revokers: string[];
  depth: number;
  /** Where either side has terms: all that they add to it, as one text. */
  termsText: string;
  /** The subjects on its chain, on whose behalf it can be used. */
  through: string[];
  /** Every meter on its chain. */
  meters: { name: string; left: number; amount: number; renews?: number }[];
}

/**
 * The live grants that can matter. One that cannot be passed on, and that descends from another grant to its own
 * subject, never can: that ancestor covers it, and it ends when the ancestor does. With terms it can, through `via`.
 */
export function grantsToCompare(state: LedgerState, moment: Moment, withTerms: boolean): Map<string, ComparedGrant> {
  const { revocation, revokers: rule } = state.policy;
  const compared = new Map<string, ComparedGrant>();
  for (const grant of liveGrants(state, moment)) {
    const view = grantView(state, grant, moment);
    const subjects = chainOf(grant).map((link) => link.subject);
    if (!withTerms && revocation === "cascading" && !view.delegable && subjects.includes(view.subject, 1)) continue;
    const budgets = budgetsOn([grant]);
    const through = [...new Set(subjects)].sort();
    const spending = budgets.map((budget) => [budget.grant.id, ...budgetState(budget, moment)]);
    const meters = budgets.flatMap((budget) =>
      budget.meters.map((name, meter) => ({
        name,
        left: budget.left(meter, moment),
        amount: budget.amounts[meter] as number,
        renews: budget.renewsAt(moment.time),
      })),
    );
    compared.set(
      view.grant_id,
      Object.assign(view, {
        revokers: rule === "chain" ? through : [view.issuer],
        depth: subjects.length,
        termsText: withTerms ? JSON.stringify([filterKey(view), spending, through]) : "",
        through,
        meters,
      }),
    );
  }
  return compared;
}

/** When a window opened matters only to a child that is dated back, and a parent only where it takes its children with it. */
function relevant(grant: ComparedGrant, cascading: boolean, time: number): unknown[] {
  const { subject, privilege, resource, purpose, delegable, valid_from, valid_until, parent, revokers, depth } = grant;
  const opens = delegable ? valid_from : Math.max(valid_from, time);
  return [
    subject,
    privilege,
    resource,
    purpose,
    delegable,
    opens,
    valid_until,
    cascading && parent,
    revokers.join("\n"),
    delegable && depth,
    grant.termsText,
  ];
}

export function* differingGrants(
  sides: Map<string, ComparedGrant>[],
  cascading: boolean,
  time: number,
): Generator<ComparedGrant> {
  for (const [index, own] of sides.entries()) {
    for (const [id, grant] of own) {
      const counterpart = sides[1 - index]?.get(id);
      const theirs = counterpart && relevant(counterpart, cascading, time);
      if (!theirs || relevant(grant, cascading, time).some((value, place) => value !== theirs[place])) yield grant;
    }
  }
}

/** The widest grant that both could parent, or null. */
export function overlap(a: ComparedGrant, b: ComparedGrant): ComparedGrant | null {
  const [valid_from, until] = [
    Math.max(a.valid_from, b.valid_from),
    Math.min(a.valid_until ?? Infinity, b.valid_until ?? Infinity),
  ];
  const [wide, { resource }] = resourceCovers(a.resource, b.resource) ? [a, b] : [b, a];
  if (
    !resourceCovers(wide.resource, resource) ||
    valid_from >= until ||
    (a.purpose !== null && b.purpose !== null && a.purpose !== b.purpose)
  )
    return null;
  return {
    ...a,
    privilege: privileges[0],
    resource,
    purpose: a.purpose ?? b.purpose,
    valid_from,
    valid_until: until === Infinity ? null : until,
  };
}

/** Children whose parent would be another on each side, since "earliest issued" differs. Null when there are too many to tell. */
export function* contestedChildren(sides: Map<string, ComparedGrant>[]): Generator<ComparedGrant | null> {
  const byHolder = new Map<string, ComparedGrant[]>();
  const theirPlace = (grant: ComparedGrant): number => sides[1]?.get(grant.grant_id)?.seq ?? 0;
  for (const grant of sides[0]?.values() ?? []) {
    const held = byHolder.get(grant.subject) ?? [];
    if (!grant.delegable || !sides[1]?.has(grant.grant_id)) continue;
    held.push(grant);
    byHolder.set(grant.subject, held);
  }
  let pairs = 0;
  for (const held of byHolder.values()) {
    if (held.every((grant, place) => place === 0 || theirPlace(held[place - 1] as ComparedGrant) < theirPlace(grant)))
      continue;
    for (const [place, a] of held.entries()) {
      pairs += held.length - place;
      if (pairs > maxPairs) return yield null;
      for (const b of held.slice(place + 1)) {
        const child = theirPlace(b) < theirPlace(a) ? overlap(a, b) : null;
        if (child) yield child;
      }
    }
  }
}

/** Grants whose holder has them in another order on each side, where a budget makes it matter which is used first. */
export function* reorderedWithBudgets(sides: Map<string, ComparedGrant>[]): Generator<ComparedGrant> {
  const orders = sides.map((own, side) => {
    const byHolder = new Map<string, ComparedGrant[]>();
    for (const grant of own.values()) {
      const held = byHolder.get(grant.subject) ?? [];
      if (sides[1 - side]?.has(grant.grant_id)) byHolder.set(grant.subject, held).get(grant.subject)?.push(grant);
    }
    return byHolder;
  });
  for (const [holder, held] of orders[0] ?? []) {
    const theirs = orders[1]?.get(holder) ?? [];
    if (held.every((grant, place) => grant.grant_id === theirs[place]?.grant_id)) continue;
    yield* held.filter((grant) => grant.meters.length > 0);
  }
}
