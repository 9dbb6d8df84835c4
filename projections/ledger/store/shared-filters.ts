import type { Terms } from "../../../schemas/ledger/terms.ts";
import { CallFilter, filterKey } from "../call-filter.ts";

/** A key is another copy of the terms, so long lists of values get none. */
const maxValues = 64;

const isSmall = ({ where = {} }: Terms): boolean =>
  Object.values(where).reduce((values, rule) => values + ("in" in rule ? rule.in.length : 1), 0) <= maxValues;

/** Grants that admit the same calls share one filter, for as long as any of them is in memory. */
export class SharedFilters {
  private readonly byKey = new Map<string, { filter: CallFilter; users: number }>();

  readonly take = (terms: Terms, above?: CallFilter | null): CallFilter | null => {
    if (!terms.actions && !terms.where) return null;
    if (!isSmall(terms)) return new CallFilter(terms, above);
    const key = filterKey(terms);
    const shared = this.byKey.get(key) ?? { filter: new CallFilter(terms), users: 0 };
    if (shared.users++ === 0) this.byKey.set(key, shared);
    return shared.filter;
  };

  release(terms: Terms): void {
    if ((!terms.actions && !terms.where) || !isSmall(terms)) return;
    const key = filterKey(terms);
    const shared = this.byKey.get(key);
    if (shared && --shared.users === 0) this.byKey.delete(key);
  }
}
