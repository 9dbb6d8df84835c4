import type { Grant, Moment } from "../grant.ts";
import { GrantLists } from "./grant-lists.ts";
import { HoldingIndex } from "./holding-index.ts";
import type { Search, Visitor } from "./search.ts";
import type { StoredGrant } from "./stored-grant.ts";

/** Up to this many grants are simply walked. */
const walkedUpTo = 16;

/** Of a subject that holds many grants: those on each resource, and search trees where those are many too. */
interface LargeHolder {
  byResource: GrantLists;
  indexes: Map<string, HoldingIndex>;
}

/** The grants in memory, by subject and by resource. A holding is one subject's grants on one exact resource. */
export class Holdings {
  readonly bySubject = new GrantLists();
  readonly byResource = new GrantLists();
  /** How many grants are on a wildcard of each length. With none, a check looks up one resource only. */
  private readonly wildcardLengths = new Map<number, number>();
  /** Made when they are first searched. */
  private readonly largeHolders = new Map<string, LargeHolder>();

  add(grant: StoredGrant): void {
    grant.subject = this.bySubject.add(grant.subject, grant).subject;
    grant.resource = this.byResource.add(grant.resource, grant).resource;
    this.countWildcard(grant, 1);
    this.largeHolderOf(grant)?.byResource.add(grant.resource, grant);
    this.indexOf(grant)?.add(grant);
  }

  removeNewest(grant: StoredGrant): void {
    this.bySubject.removeNewest(grant.subject);
    this.byResource.removeNewest(grant.resource);
    this.countWildcard(grant, -1);
    this.largeHolderOf(grant)?.byResource.removeNewest(grant.resource);
    this.dropIndexOf(grant);
  }

  removeArchived(grants: readonly StoredGrant[]): void {
    this.bySubject.removeArchived(grants.map(({ subject }) => subject));
    this.byResource.removeArchived(grants.map(({ resource }) => resource));
    for (const grant of grants) {
      this.countWildcard(grant, -1);
      this.largeHolders.delete(grant.subject);
    }
  }

  /** The search trees that hold this grant, if they have been built. */
  indexOf(grant: Grant): HoldingIndex | undefined {
    return this.largeHolderOf(grant)?.indexes.get(grant.resource);
  }

  dropIndexOf(grant: Grant): void {
    this.largeHolderOf(grant)?.indexes.delete(grant.resource);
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
    const around = this.around(subject, resource);
    if (around.length > walkedUpTo) return this.index(around).earliest(search, accepts, best);
    for (let place = 0; place < around.length; place++) {
      const grant = around[place] as Grant;
      if (best !== null && grant.number > best.number) break;
      if (grant.subject === subject && accepts(grant, search)) return grant;
    }
    return best;
  }

  /** Shows at least the grants of a holding that cover the search, in runs that each go from the newest back. */
  visitCandidates(subject: string, resource: string, search: Search, startRun: () => Visitor): void {
    const around = this.around(subject, resource);
    if (around.length > walkedUpTo) this.index(around).visitCandidates(search, startRun);
    else if (around.length > 0) visitNewest(around, subject, resource, search.at, startRun());
  }

  /** Shows at least the effective grants of a holding, from the newest back. */
  visitEffective(subject: string, resource: string, moment: Moment, visit: Visitor): void {
    const around = this.around(subject, resource);
    if (around.length > walkedUpTo) this.index(around).visitEffective(moment, visit);
    else visitNewest(around, subject, resource, moment.at, visit);
  }

  /** A holding alone, or a short list in which it is among other grants. */
  around(subject: string, resource: string): readonly StoredGrant[] {
    const onResource = this.byResource.of(resource);
    if (onResource.length <= walkedUpTo) return onResource;
    const held = this.bySubject.of(subject);
    if (held.length <= walkedUpTo) return held;
    let holder = this.largeHolders.get(subject);
    if (holder === undefined) {
      holder = { byResource: new GrantLists(), indexes: new Map() };
      for (const grant of held) holder.byResource.add(grant.resource, grant);
      this.largeHolders.set(subject, holder);
    }
    return holder.byResource.of(resource);
  }

  private index(holding: readonly StoredGrant[]): HoldingIndex {
    const first = holding[0] as Grant;
    const index = this.indexOf(first) ?? new HoldingIndex(holding);
    this.largeHolderOf(first)?.indexes.set(first.resource, index);
    return index;
  }

  private largeHolderOf({ subject }: Grant): LargeHolder | undefined {
    return this.largeHolders.size === 0 ? undefined : this.largeHolders.get(subject);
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

function visitNewest(grants: readonly Grant[], subject: string, resource: string, at: number, visit: Visitor): void {
  for (let place = grants.length - 1; place >= 0; place--) {
    const grant = grants[place] as Grant;
    if (grant.subject === subject && grant.resource === resource && grant.seq <= at && visit(grant) === "done") return;
  }
}
