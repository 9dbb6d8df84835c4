import type { Effort } from "../effort.ts";
import type { Grant, Moment } from "../grant.ts";
import { GrantLists } from "./grant-lists.ts";
import { HoldingIndex } from "./holding-index.ts";
import { type Holding, HoldingTable, SeveralGrants } from "./holding-table.ts";
import type { Search, Visitor } from "./search.ts";
import type { StoredGrant } from "./stored-grant.ts";

/** Up to this many grants are simply walked. */
const walkedUpTo = 16;
const stepsToIndexOne = 10;

/** The grants in memory, by subject, by resource, and by both. */
export class Holdings {
  readonly bySubject = new GrantLists();
  readonly byResource = new GrantLists();
  private readonly table: HoldingTable;
  /** How many grants are on a wildcard of each length. With none, a check looks up one resource only. */
  private readonly wildcardLengths = new Map<number, number>();
  /** Until one has been built, a large revoke looks up no holding. */
  private hasIndexes = false;

  private readonly effort: Effort;

  constructor(seed: number, effort: Effort) {
    this.effort = effort;
    this.table = new HoldingTable(seed);
  }

  add(grant: StoredGrant): void {
    grant.subject = this.bySubject.add(grant.subject, grant).subject;
    grant.resource = this.byResource.add(grant.resource, grant).resource;
    this.countWildcard(grant, 1);
    this.table.update(grant, (holding) => {
      if (holding === undefined) return grant;
      const several = holding instanceof SeveralGrants ? holding : new SeveralGrants(holding);
      several.grants.push(grant);
      several.index?.add(grant);
      return several;
    });
  }

  removeNewest(grant: StoredGrant): void {
    this.bySubject.removeNewest(grant.subject);
    this.byResource.removeNewest(grant.resource);
    this.countWildcard(grant, -1);
    this.table.update(grant, (holding) => {
      if (!(holding instanceof SeveralGrants)) return undefined;
      holding.grants.pop();
      this.dropIndex(holding);
      return holding.grants.length === 1 ? holding.grants[0] : holding;
    });
  }

  removeArchived(grants: readonly StoredGrant[]): void {
    this.bySubject.removeArchived(grants.map(({ subject }) => subject));
    this.byResource.removeArchived(grants.map(({ resource }) => resource));
    for (const grant of grants) this.countWildcard(grant, -1);
    for (const holding of new Set(grants.map((grant) => this.severalWith(grant) ?? grant))) {
      this.table.update(holding, () => {
        if (!(holding instanceof SeveralGrants)) return undefined;
        holding.grants = holding.grants.filter((grant) => !grant.isArchived);
        holding.index = null;
        return holding.grants.length > 1 ? holding : holding.grants[0];
      });
    }
  }

  /** The search trees that hold this grant, if they have been built. */
  indexOf(grant: Grant): HoldingIndex | null {
    return this.hasIndexes ? (this.severalWith(grant)?.index ?? null) : null;
  }

  dropIndexOf(grant: Grant): void {
    const several = this.hasIndexes ? this.severalWith(grant) : null;
    if (several) this.dropIndex(several);
  }

  /** The resource itself, and then from the widest down each wildcard over it that some grant may be on. */
  resourcesOver(resource: string): string[] {
    const { wildcardLengths } = this;
    return wildcardLengths.size === 0 ? [resource] : resourcesOver(resource, (length) => wildcardLengths.has(length));
  }

  /** The earliest grant of a holding that is accepted, if it is earlier than `best`; otherwise `best`. */
  earliest<S extends Search>(
    subject: string,
    resource: string,
    search: S,
    accepts: (grant: Grant, search: S) => boolean,
    best: Grant | null,
  ): Grant | null {
    const holding = this.table.get(subject, resource);
    if (holding === undefined) return best;
    const isBetter = (grant: Grant): boolean => (best === null || grant.number < best.number) && accepts(grant, search);
    if (!(holding instanceof SeveralGrants)) return isBetter(holding) ? holding : best;
    const index = this.indexIfLarge(holding);
    return index ? index.earliest(search, accepts, best) : (holding.grants.find(isBetter) ?? best);
  }

  /** Shows at least the grants of a holding that cover the search, in runs that each go from the newest back. */
  visitCandidates(subject: string, resource: string, search: Search, startRun: () => Visitor): void {
    const holding = this.table.get(subject, resource);
    const index = this.indexIfLarge(holding);
    if (index) index.visitCandidates(search, startRun);
    else if (holding) visitNewest(grantsIn(holding), search.at, startRun());
  }

  /** Shows at least the effective grants of a holding, from the newest back. */
  visitEffective(subject: string, resource: string, moment: Moment, visit: Visitor): void {
    const holding = this.table.get(subject, resource);
    const index = this.indexIfLarge(holding);
    if (index) index.visitEffective(moment, visit);
    else visitNewest(grantsIn(holding), moment.at, visit);
  }

  /** In issue order. */
  of(subject: string, resource: string): readonly StoredGrant[] {
    return grantsIn(this.table.get(subject, resource));
  }

  private dropIndex(holding: SeveralGrants): void {
    if (holding.index !== null) this.effort.deferred += stepsToIndexOne * holding.grants.length;
    holding.index = null;
  }

  private indexIfLarge(holding: Holding | undefined): HoldingIndex | null {
    if (!(holding instanceof SeveralGrants) || holding.grants.length <= walkedUpTo) return null;
    this.hasIndexes = true;
    holding.index ??= new HoldingIndex(holding.grants);
    return holding.index;
  }

  private severalWith({ subject, resource }: Grant): SeveralGrants | null {
    const holding = this.table.get(subject, resource);
    return holding instanceof SeveralGrants ? holding : null;
  }

  private countWildcard({ resource }: Grant, change: 1 | -1): void {
    if (!resource.endsWith("*")) return;
    const grants = (this.wildcardLengths.get(resource.length) ?? 0) + change;
    if (grants === 0) this.wildcardLengths.delete(resource.length);
    else this.wildcardLengths.set(resource.length, grants);
  }
}

/** The resource, then `*` and `P/*` for each of its prefixes, where a wildcard of that length is worth a look. */
export function resourcesOver(resource: string, mayExist: (length: number) => boolean): string[] {
  const found = [resource];
  let end = 0;
  do {
    const isItself = end === resource.length - 1 && resource.endsWith("*");
    if (!isItself && mayExist(end + 1)) found.push(`${resource.slice(0, end)}*`);
    end = resource.indexOf("/", end) + 1;
  } while (end > 0);
  return found;
}

function grantsIn(holding: Holding | undefined): readonly StoredGrant[] {
  if (holding === undefined) return [];
  return holding instanceof SeveralGrants ? holding.grants : [holding];
}

function visitNewest(grants: readonly Grant[], at: number, visit: Visitor): void {
  for (let place = grants.length - 1; place >= 0; place--) {
    const grant = grants[place] as Grant;
    if (grant.seq <= at && visit(grant) === "done") return;
  }
}
