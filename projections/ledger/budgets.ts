/** What a call costs, and what the budgets on a chain have left. */
import { type Amounts, type Args, callsMeter } from "../../schemas/ledger/terms.ts";
import type { Budget, Grant, GrantNumber, Moment } from "./grant.ts";

/** An attempt's cost on a meter, or -1 when it cannot be read. */
export function costOf(meter: string, args: Args | undefined): number {
  if (meter === callsMeter) return 1;
  const value = args?.[meter];
  return typeof value === "number" && Number.isInteger(value) && value >= 0 ? value : -1;
}

/** The first meter on which a call with these arguments has no room, or -1. */
export function meterLacking(budget: Budget, args: Args | undefined, moment: Moment): number {
  const { meters } = budget;
  for (let meter = 0; meter < meters.length; meter++) {
    const cost = costOf(meters[meter] as string, args);
    if (cost < 0 || cost > budget.left(meter, moment)) return meter;
  }
  return -1;
}

/** The first meter that has nothing left, or -1. */
export function meterUsedUp(budget: Budget, moment: Moment): number {
  return budget.meters.findIndex((_, meter) => budget.left(meter, moment) === 0);
}

/** Nothing more is delegated below a budget that is used up and never starts afresh. */
export const isSpentForGood = (budget: Budget, moment: Moment): boolean =>
  budget.period === 0 && meterUsedUp(budget, moment) >= 0;

/** Each budget on the chains of these grants, once. */
export function budgetsOn(grants: readonly Grant[]): Budget[] {
  const budgets: Budget[] = [];
  const seen = grants.length > 1 ? new Set<GrantNumber>() : null;
  for (const grant of grants) {
    for (let budget = grant.nearestBudget; budget !== null && !seen?.has(budget.grant.number); budget = budget.above) {
      budgets.push(budget);
      seen?.add(budget.grant.number);
    }
  }
  return budgets;
}

function lower(amounts: Amounts, meter: string, left: number): void {
  const before = amounts[meter];
  if (typeof before === "number" && before <= left) return;
  // Assigning to "__proto__" would set no field.
  if (meter !== "__proto__") amounts[meter] = left;
  else Object.defineProperty(amounts, meter, { value: left, enumerable: true, writable: true, configurable: true });
}

/** Lowers each meter to the least that a budget on the grant's chain has left, after a call with `spending`, if given. */
export function leastLeft(grant: Grant, moment: Moment, spending?: { args?: Args }, least: Amounts = {}): Amounts {
  for (let budget = grant.nearestBudget; budget !== null; budget = budget.above) {
    for (let index = 0; index < budget.meters.length; index++) {
      const meter = budget.meters[index] as string;
      lower(least, meter, budget.left(index, moment) - (spending ? costOf(meter, spending.args) : 0));
    }
  }
  return least;
}
