import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { type Args, type Terms, termsOf } from "../../../schemas/ledger/terms.ts";
import { Cover, coverKey } from "../cover.ts";
import type { Segment } from "./archive.ts";
import { Budget, type SavedBudget } from "./budget.ts";
import { type Grant, never, none } from "./grant-rows.ts";
import type { History } from "./history.ts";

/** What a grant says in format 2. */
export type StatedTerms = Terms & Pick<GrantEvent, "note" | "replaces">;

export interface GrantTerms {
  readonly stated: StatedTerms;
  readonly cover: Cover | null;
  /** The nearest budget on its chain: its own, if it has one. */
  readonly bound: Budget | null;
}

export type SavedTerms = { grant: Grant; parent: Grant; stated: StatedTerms; budget: SavedBudget | null }[];

const nothingStated: StatedTerms = Object.freeze({});

/** A copy, so that a caller who changes the event afterwards changes no grant. */
export function statedTerms(event: GrantEvent): StatedTerms | null {
  const { actions, where, budget, note, replaces } = event;
  if (!(actions || where || budget || note || replaces)) return null;
  return JSON.parse(JSON.stringify({ ...termsOf(event), note, replaces }));
}

/** The terms of each grant, and what it has spent. A stream that has no terms keeps nothing here. */
export class TermsStore {
  /** By grant, up to the last that has terms or lies below a budget. */
  private readonly byGrant: (GrantTerms | undefined)[] = [];
  /** Grants that admit the same share one cover. */
  private readonly covers = new Map<string, Cover>();
  /** The charges that are not durable yet, in order. */
  private readonly pending: Budget[] = [];
  private readonly withEarlierRows = new Set<Budget>();
  private readonly history: History;

  constructor(history: History, saved: SavedTerms = []) {
    this.history = history;
    for (const { grant, parent, stated, budget } of saved) this.add(grant, parent, stated, budget);
  }

  save(parentOf: (grant: Grant) => Grant): SavedTerms {
    return this.byGrant.flatMap((terms, grant) => {
      if (terms === undefined) return [];
      return { grant, parent: parentOf(grant), stated: terms.stated, budget: this.ownBudget(grant)?.save() ?? null };
    });
  }

  get isEmpty(): boolean {
    return this.byGrant.length === 0;
  }

  /** Whether any of the first so many grants has terms that decide something. */
  narrowsBy(grants: number): boolean {
    return this.byGrant.some((terms, grant) => grant < grants && (terms?.cover != null || terms?.bound != null));
  }

  of(grant: Grant): GrantTerms | undefined {
    return grant < this.byGrant.length ? this.byGrant[grant] : undefined;
  }

  coverOf(grant: Grant): Cover | null {
    return this.of(grant)?.cover ?? null;
  }

  /** The nearest budget on the grant's chain. Each leads on to the next one above. */
  boundBy(grant: Grant): Budget | null {
    return this.of(grant)?.bound ?? null;
  }

  ownBudget(grant: Grant): Budget | null {
    const bound = this.boundBy(grant);
    return bound?.grant === grant ? bound : null;
  }

  /** Each budget on the chains of these grants, once. */
  budgetsOn(grants: readonly Grant[]): Budget[] {
    const budgets: Budget[] = [];
    const seen = grants.length > 1 ? new Set<Budget>() : null;
    for (const grant of grants) {
      for (let budget = this.boundBy(grant); budget !== null && !seen?.has(budget); budget = budget.above) {
        budgets.push(budget);
        seen?.add(budget);
      }
    }
    return budgets;
  }

  /** The checkpoint at which the grant's own calls ran out for good, or `never`. */
  closedAt(grant: Grant): number {
    return this.ownBudget(grant)?.closedAt ?? never;
  }

  add(grant: Grant, parent: Grant, given: StatedTerms | null, meters: SavedBudget | null): void {
    const above = parent === none ? null : this.boundBy(parent);
    if (given === null && above === null) return;
    const stated = given ?? nothingStated;
    const { budget, period } = stated;
    const own =
      budget && meters ? new Budget({ grant, above, history: this.history }, { budget, period }, meters) : null;
    if (own?.hasEarlierRows) this.withEarlierRows.add(own);
    while (this.byGrant.length < grant) this.byGrant.push(undefined);
    this.byGrant.push({ stated, cover: this.sharedCover(stated), bound: own ?? above });
  }

  /** Forgets the grants from this one on. */
  truncate(grant: Grant): void {
    const { byGrant } = this;
    while (byGrant.length > grant || (byGrant.length > 0 && byGrant.at(-1) === undefined)) byGrant.pop();
  }

  charge(budget: Budget, seq: number, t: number, args: Args | undefined): void {
    if (!budget.hasEarlierRows) this.withEarlierRows.add(budget);
    budget.charge(seq, t, args);
    this.pending.push(budget);
  }

  commit(): void {
    if (this.pending.length > 0) this.pending.length = 0;
  }

  /** Undoes the newest charge if it came after this checkpoint, and gives its budget. */
  undoChargeAfter(at: number): Budget | null {
    const budget = this.pending.at(-1);
    if (budget === undefined || budget.chargedAt <= at) return null;
    this.pending.pop();
    budget.undoCharge();
    if (!budget.hasEarlierRows) this.withEarlierRows.delete(budget);
    return budget;
  }

  /** The rows that charges up to a checkpoint have replaced. */
  spendingUpTo(at: number): Segment["spending"] {
    return [...this.withEarlierRows]
      .map((budget) => ({ grant: budget.grant, ...budget.replacedBy(at) }))
      .filter(({ rows }) => rows.length > 0)
      .sort((a, b) => a.grant - b.grant);
  }

  /** Drops rows that the archive now holds. */
  forget(spending: Segment["spending"]): void {
    for (const { grant, rows } of spending) {
      const budget = this.ownBudget(grant) as Budget;
      budget.forgetOldest(rows.length);
      if (!budget.hasEarlierRows) this.withEarlierRows.delete(budget);
    }
  }

  private sharedCover(terms: Terms): Cover | null {
    if (!terms.actions && !terms.where) return null;
    const key = coverKey(terms);
    const cover = this.covers.get(key) ?? new Cover(terms);
    this.covers.set(key, cover);
    return cover;
  }
}
