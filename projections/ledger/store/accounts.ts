import { type Grant, isLive, type Moment, originOfGrant } from "../grant.ts";

/** How much of a node's memory the grants of one account take. */
export interface Footprint {
  grants: number;
  termsBytes: number;
}

/** Whom the children of a grant count against: its holder, or the principal at the top of its sub-agents. Null is the owner. */
export function accountUnder(parent: Grant | null): string | null {
  let above = parent;
  while (above !== null && originOfGrant(above) === "sub-agent") above = above.parent;
  return above?.subject ?? null;
}

/** A listed value takes its text, a slot in a list and one in a set. */
const bytesPerValue = 64;

/** About what its terms take. A rule that it shares with its parent takes room only in a snapshot. */
export function termsBytesOf({ stated, parent }: Grant): number {
  const { where = {}, ...others } = stated;
  let bytes = Object.keys(stated).length === 0 ? 0 : 2 * JSON.stringify(others).length;
  for (const [name, rule] of Object.entries(where)) {
    const values = "in" in rule ? rule.in : Object.values(rule);
    let own = name.length + 2 * bytesPerValue;
    for (const value of values) own += bytesPerValue + (typeof value === "string" ? value.length : 0);
    bytes += rule === parent?.stated.where?.[name] ? own >> 5 : own;
  }
  return bytes;
}

/** Running totals for the accounts that have been asked about. They only grow, so each is a bound until it is counted anew. */
export class Accounts {
  private readonly bounds = new Map<string | null, Footprint>();
  private readonly childrenOf: (account: string | null) => Iterable<Grant>;

  /** `childrenOf` gives the grants in memory that a principal has issued. */
  constructor(childrenOf: (account: string | null) => Iterable<Grant>) {
    this.childrenOf = childrenOf;
  }

  added(grant: Grant): void {
    const bound = this.bounds.size === 0 ? undefined : this.bounds.get(accountUnder(grant.parent));
    if (bound === undefined) return;
    bound.grants++;
    bound.termsBytes += termsBytesOf(grant);
  }

  /** Grants have left memory. */
  forget(): void {
    this.bounds.clear();
  }

  /** At least what it has in memory, ended grants included. */
  boundOf(account: string | null): Footprint | undefined {
    return this.bounds.get(account);
  }

  count(account: string | null, moment: Moment): { live: Footprint; ended: Footprint } {
    const [live, ended] = [
      { grants: 0, termsBytes: 0 },
      { grants: 0, termsBytes: 0 },
    ];
    const issuers = new Set([account]);
    for (const issuer of issuers) {
      for (const grant of this.childrenOf(issuer)) {
        if (accountUnder(grant.parent) !== account) continue;
        const total = isLive(grant, moment) ? live : ended;
        total.grants++;
        total.termsBytes += termsBytesOf(grant);
        if (originOfGrant(grant) === "sub-agent") issuers.add(grant.subject);
      }
    }
    this.bounds.set(account, { grants: live.grants + ended.grants, termsBytes: live.termsBytes + ended.termsBytes });
    return { live, ended };
  }
}
