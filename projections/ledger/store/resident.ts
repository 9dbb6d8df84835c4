import type { Args } from "../../../schemas/ledger/terms.ts";
import { countWhile } from "../column.ts";
import type { Effort } from "../effort.ts";
import { type Grant, type GrantNumber, never, originOfGrant } from "../grant.ts";
import { LargeMap } from "../large-map.ts";
import { Accounts } from "./accounts.ts";
import type { Segment } from "./archive.ts";
import { GrantLists } from "./grant-lists.ts";
import type { History } from "./history.ts";
import { Holdings } from "./holdings.ts";
import type { Journal } from "./journal.ts";
import type { Meters } from "./meters.ts";
import { SharedFilters } from "./shared-filters.ts";
import { type GrantRecord, StoredGrant } from "./stored-grant.ts";

/** No principal's name is empty. */
const issuerKey = (grant: Grant): string => grant.parent?.subject ?? "";

const isSubAgent = (grant: Grant): boolean => originOfGrant(grant) === "sub-agent";

/** The grants in memory, with their indexes: the live ones, all above them, and those that ended lately. */
export class ResidentGrants {
  /** In issue order. */
  all: StoredGrant[] = [];
  readonly byId = new LargeMap<StoredGrant>();
  readonly holdings: Holdings;
  readonly subAgentsByIssuer = new GrantLists();
  readonly accounts = new Accounts((issuer) => this.issuedBy(issuer));
  /** The owner's grants are its children. */
  private readonly root: Pick<StoredGrant, "newestChild"> = { newestChild: null };
  private readonly filters = new SharedFilters();
  private readonly withEarlierRows = new Set<Meters>();
  private readonly history: History;
  private readonly journal: Journal;

  constructor(history: History, journal: Journal, seed: number, effort: Effort) {
    this.holdings = new Holdings(seed, effort);
    this.history = history;
    this.journal = journal;
  }

  /** The place in `all` of the first grant whose number is at least this. */
  placeOf(number: number): number {
    const { all } = this;
    return all[number]?.number === number
      ? number
      : countWhile(all.length, (place) => (all[place] as Grant).number < number);
  }

  withNumber(number: number): StoredGrant | undefined {
    const grant = this.all[this.placeOf(number)];
    return grant?.number === number ? grant : undefined;
  }

  /** Newest first. Null stands for the owner. */
  *childrenOf(parent: Grant | null): Generator<StoredGrant> {
    const above = parent === null ? this.root : this.withNumber(parent.number);
    for (let child = above?.newestChild ?? null; child !== null; child = child.olderSibling) yield child;
  }

  private *issuedBy(issuer: string | null): Generator<StoredGrant> {
    for (const parent of issuer === null ? [null] : this.holdings.bySubject.of(issuer)) yield* this.childrenOf(parent);
  }

  /** It must be newer than all the others. The caller records how to undo it. */
  insert(record: GrantRecord, parent: StoredGrant | null): StoredGrant {
    const grant = new StoredGrant(record, parent, this.history, this.filters.take);
    const above = parent ?? this.root;
    grant.olderSibling = above.newestChild;
    above.newestChild = grant;
    this.all.push(grant);
    this.byId.set(grant.id, grant);
    this.holdings.add(grant);
    this.accounts.added(grant);
    if (isSubAgent(grant)) this.subAgentsByIssuer.add(issuerKey(grant), grant);
    if (grant.ownMeters?.hasEarlierRows) this.withEarlierRows.add(grant.ownMeters);
    return grant;
  }

  removeNewest(): void {
    const grant = this.all.pop() as StoredGrant;
    (grant.parent ?? this.root).newestChild = grant.olderSibling;
    this.byId.delete(grant.id);
    this.holdings.removeNewest(grant);
    this.filters.release(grant.stated);
    if (isSubAgent(grant)) this.subAgentsByIssuer.removeNewest(issuerKey(grant));
  }

  /** All the grants of one revoke, from the top down. */
  end(grants: readonly StoredGrant[], seq: number): void {
    for (const grant of grants) {
      grant.revokedAt = seq;
      this.holdings.indexOf(grant)?.ended(grant);
    }
    this.journal.record(seq, () => {
      for (const grant of grants) {
        grant.revokedAt = null;
        this.holdings.dropIndexOf(grant);
      }
    });
  }

  charge(meters: Meters, seq: number, t: number, args: Args | undefined): void {
    const grant = meters.grant as StoredGrant;
    if (!meters.hasEarlierRows) this.withEarlierRows.add(meters);
    meters.charge(seq, t, args);
    const closed = meters.closedAt !== never;
    if (closed) this.holdings.indexOf(grant)?.spendingChanged(grant);
    this.journal.record(seq, () => {
      meters.undoCharge();
      if (!meters.hasEarlierRows) this.withEarlierRows.delete(meters);
      if (closed) this.holdings.indexOf(grant)?.spendingChanged(grant);
    });
  }

  /** The rows that charges up to a checkpoint have replaced. */
  spendingUpTo(at: number): Segment["spending"] {
    return [...this.withEarlierRows]
      .map((meters) => ({ grant: meters.grant.number, ...meters.replacedBy(at) }))
      .filter(({ rows }) => rows.length > 0)
      .sort((a, b) => a.grant - b.grant);
  }

  /** Drops rows that the archive now holds. */
  forgetSpending(spending: readonly { grant: GrantNumber; rows: Float64Array }[]): void {
    for (const { grant, rows } of spending) {
      const meters = this.withNumber(grant)?.ownMeters as Meters;
      meters.forgetOldest(rows.length);
      if (!meters.hasEarlierRows) this.withEarlierRows.delete(meters);
    }
  }

  /** Takes out the grants that are marked as archived, which must be all of these. Each list is walked once. */
  removeArchived(grants: readonly StoredGrant[]): void {
    this.all = this.all.filter((grant) => !grant.isArchived);
    this.holdings.removeArchived(grants);
    this.accounts.forget();
    this.subAgentsByIssuer.removeArchived(grants.filter(isSubAgent).map(issuerKey));
    for (const above of new Set(grants.map(({ parent }) => parent ?? this.root))) {
      above.newestChild = firstKept(above.newestChild);
      for (let child = above.newestChild; child !== null; child = child.olderSibling)
        child.olderSibling = firstKept(child.olderSibling);
    }
    for (const grant of grants) {
      grant.olderSibling = null;
      this.byId.delete(grant.id);
      this.filters.release(grant.stated);
    }
  }
}

function firstKept(from: StoredGrant | null): StoredGrant | null {
  let grant = from;
  while (grant?.isArchived) grant = grant.olderSibling;
  return grant;
}
