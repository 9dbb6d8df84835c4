import { countWhile } from "../column.ts";
import type { Effort } from "../effort.ts";
import { type Grant, inIssueOrder, isLive, type Moment } from "../grant.ts";
import type { Steps } from "../steps.ts";
import type { ArchivedGrants, Lookup } from "./archived.ts";
import type { ResidentGrants } from "./resident.ts";
import type { Search, Visitor } from "./search.ts";
import type { StoredGrant } from "./stored-grant.ts";

/** Which grants a walk shows, by their numbers. */
export interface Walk {
  from?: number;
  below: number;
  /** Grants that had ended by this checkpoint may be left out. */
  since?: number;
  newestFirst?: boolean;
}

/** About a millisecond of work on grants in memory, and a few on archived ones. */
const grantsPerStep = 512;
const archivedNamesListed = 10_000;

/** Budgets and `via` are read up the chain. */
const stepsToLookAt = (grant: Grant, search: Search): number => search.steps + (grant.depth >> 1);

/**
 * Every way to look a grant up. It finds candidates, and decides nothing. What is live at the head is in memory; a
 * question about ended grants or about the past may read the archive.
 */
export class Grants {
  private readonly resident: ResidentGrants;
  private readonly archived: ArchivedGrants;
  private readonly issued: () => number;
  private readonly effort: Effort;

  constructor(resident: ResidentGrants, archived: ArchivedGrants, issued: () => number, effort: Effort) {
    this.effort = effort;
    this.resident = resident;
    this.archived = archived;
    this.issued = issued;
  }

  get inMemory(): number {
    return this.resident.all.length;
  }

  /** The grant with this id, ended or not, if it had been issued by the checkpoint. */
  find(id: string, at: number): Grant | null {
    const grant = this.resident.byId.get(id) ?? this.archived.read({ id, issuedBy: at }, 1)[0];
    return grant !== undefined && grant.seq <= at ? grant : null;
  }

  findLive(id: string, moment: Moment): Grant | null {
    const { at } = moment;
    const grant = this.resident.byId.get(id) ?? this.archived.read({ id, issuedBy: at, archivedAfter: at }, 1)[0];
    return grant !== undefined && isLive(grant, moment) ? grant : null;
  }

  /** How many grants had been issued by a checkpoint. */
  issuedBy(at: number): number {
    const { all } = this.resident;
    const place = countWhile(all.length, (each) => (all[each] as Grant).seq <= at);
    const [from, below] = [(all[place - 1]?.number ?? -1) + 1, all[place]?.number ?? this.issued()];
    if (from === below || at >= this.archived.sweptAt) return below;
    const isIssued = (step: number): boolean =>
      this.archived.count({ from: from + step, below: from + step + 1, issuedBy: at }, 1) === 1;
    return from + countWhile(below - from, isIssued);
  }

  /** The subject's earliest issued grant over the search's resource that is accepted. */
  earliest<S extends Search>(subject: string, search: S, accepts: (grant: Grant, search: S) => boolean): Grant | null {
    const { holdings } = this.resident;
    let best: Grant | null = null;
    const counted = (grant: Grant): boolean => {
      this.effort.spend(stepsToLookAt(grant, search));
      return accepts(grant, search);
    };
    for (const resource of this.residentOver(search.resource))
      best = holdings.earliest(subject, resource, search, counted, best);
    return search.at < this.archived.sweptAt ? this.earliestArchived(subject, search, counted, best) : best;
  }

  /**
   * Shows at least the subject's grants that cover the search, ended or not, in runs that each go from the newest back.
   * It may pass over a grant that a cascade ended together with a newer one that covers.
   */
  visitCandidates(subject: string, search: Search, startRun: () => Visitor): void {
    const { holdings } = this.resident;
    const counted = this.counting(search, startRun);
    for (const resource of this.residentOver(search.resource))
      holdings.visitCandidates(subject, resource, search, counted);
    this.archived.visitCandidates(subject, search, 0, counted);
  }

  /** The same for the subject's effective grants over the search's resource. */
  visitEffective(subject: string, search: Search, startRun: () => Visitor): void {
    const { holdings } = this.resident;
    const counted = this.counting(search, startRun);
    for (const resource of this.residentOver(search.resource))
      holdings.visitEffective(subject, resource, search, counted());
    for (const resource of search.at < this.archived.sweptAt ? this.archived.resourcesOver(search.resource) : []) {
      const visit = counted();
      for (const grant of this.archivedSince({ subject, resource }, search.at)) if (visit(grant) === "done") break;
    }
  }

  /** Its live grants, in issue order. */
  heldBy(subject: string, moment: Moment): Grant[] {
    return this.live(this.resident.holdings.bySubject.of(subject), { subject }, moment);
  }

  holdsAny(subject: string, moment: Moment): boolean {
    const resident = this.resident.holdings.bySubject.of(subject);
    if (resident.findLast((grant) => isLive(grant, moment))) return true;
    return this.live([], { subject }, moment).length > 0;
  }

  /** At least its grants that are live at a checkpoint, or have a live one below them. In issue order. */
  keptBy(subject: string, at: number): Grant[] {
    const resident = this.resident.holdings.bySubject.of(subject).filter(({ seq }) => seq <= at);
    return inIssueOrder([...resident, ...this.archivedSince({ subject }, at)]);
  }

  /** Its newest grants, ended or not, newest first. */
  everHeldBy(subject: string, at: number, limit: number): Grant[] {
    return this.newest(this.resident.holdings.bySubject.of(subject), { subject, issuedBy: at }, limit);
  }

  /** Shows all its grants, ended or not, in any order. One that is archived meanwhile may be shown twice. */
  *walkEverHeldBy(subject: string, at: number, visit: (grant: Grant) => void): Steps<void> {
    const resident = this.resident.holdings.bySubject.of(subject).filter(({ seq }) => seq <= at);
    let shown = 0;
    for (const grants of [resident, this.archived.readAll({ subject, issuedBy: at })]) {
      for (const grant of grants) {
        visit(grant);
        if (++shown % grantsPerStep === 0) yield;
      }
    }
    yield;
  }

  /** Its newest grant on each resource over this one: the very resource first, then wildcards from the widest down. */
  newestOver(subject: string, over: string, at: number): Grant[] {
    const { holdings } = this.resident;
    return this.resourcesOver(over).flatMap((resource) =>
      this.newest(holdings.of(subject, resource), { subject, resource, issuedBy: at }, 1),
    );
  }

  /** Everyone's live grants on this resource or a wildcard over it, in issue order. */
  liveOver(over: string, moment: Moment): Grant[] {
    const { byResource } = this.resident.holdings;
    return inIssueOrder(
      this.resourcesOver(over).flatMap((resource) => this.live(byResource.of(resource), { resource }, moment)),
    );
  }

  /** The resource and the wildcards over it, where some grant has ever been on them. */
  everGrantedOver(over: string): string[] {
    const isGranted = (resource: string): boolean =>
      this.resident.holdings.byResource.of(resource).length > 0 ||
      this.archived.count({ resource, issuedBy: this.archived.sweptAt }, 1) > 0;
    return this.resourcesOver(over).filter(isGranted);
  }

  /** Its children by a checkpoint, but perhaps not those that had ended by `since`. Null stands for the owner. */
  childrenOf(parent: Grant | null, at: number, since = at): Grant[] {
    const children: Grant[] = [];
    for (const child of this.resident.childrenOf(parent)) if (child.seq <= at) children.push(child);
    if (since >= this.archived.sweptAt) return children.reverse();
    const lookup = { parent: parent?.number ?? -1, issuedBy: at, archivedAfter: since };
    return inIssueOrder([...children, ...this.archived.readAll(lookup)]);
  }

  /** A live grant, and from the top down all that can be reached from it through live children. */
  liveSubtree(top: Grant, moment: Moment): Grant[] {
    const isPast = moment.at < this.archived.sweptAt;
    const live = [top as StoredGrant];
    for (const grant of live) {
      if (isPast) {
        for (const child of this.childrenOf(grant, moment.at))
          if (isLive(child, moment)) live.push(child as StoredGrant);
        continue;
      }
      for (let child = grant.newestChild; child !== null; child = child.olderSibling)
        if (isLive(child, moment)) live.push(child);
    }
    return live;
  }

  /** Its newest children, ended or not, newest first. */
  newestChildrenOf(parent: Grant | null, at: number, limit: number): Grant[] {
    const lookup = { parent: parent?.number ?? -1, issuedBy: at };
    return this.newest(this.residentChildren(parent, at, limit).reverse(), lookup, limit);
  }

  countChildrenOf(parent: Grant, at: number, limit: number): number {
    const archived = this.archived.count({ parent: parent.number, issuedBy: at }, limit);
    return archived + this.residentChildren(parent, at, limit - archived).length;
  }

  /** How many live grants to sub-agents a principal has issued. Null stands for the owner. It is for the head alone. */
  liveSubAgentsOf(issuer: string | null, moment: Moment): number {
    let live = 0;
    for (const grant of this.resident.subAgentsByIssuer.of(issuer ?? "")) if (isLive(grant, moment)) live++;
    return live;
  }

  /** The subjects or resources of the grants in memory and of the newest archived ones, roughly in issue order. */
  names(field: "subject" | "resource"): Set<string> {
    const names = new Set(this.archived.names(field, archivedNamesListed).reverse());
    for (const grant of this.resident.all) names.add(grant[field]);
    return names;
  }

  /** Shows grants until `visit` answers false. Events may come between its steps, and so may a sweep. */
  *walk({ from = 0, below, since = 0, newestFirst = false }: Walk, visit: (grant: Grant) => unknown): Steps<void> {
    const { resident, archived } = this;
    for (let [low, high] = [from, below]; low < high; ) {
      const numberAt = (place: number, otherwise: number): number => resident.all[place]?.number ?? otherwise;
      const isAllInMemory = since >= archived.sweptAt;
      let [start, end] = [low, high];
      if (newestFirst)
        start = isAllInMemory ? numberAt(resident.placeOf(high) - grantsPerStep, low) : high - grantsPerStep;
      else end = isAllInMemory ? numberAt(resident.placeOf(low) + grantsPerStep, high) : low + grantsPerStep;
      [start, end] = [Math.max(start, low), Math.min(end, high)];
      let page: Grant[] = resident.all.slice(resident.placeOf(start), resident.placeOf(end));
      if (!isAllInMemory) {
        const lookup = { from: start, below: end, archivedAfter: since, issuedBy: archived.sweptAt };
        page = inIssueOrder([...page, ...archived.read(lookup, grantsPerStep)]);
      }
      for (const grant of newestFirst ? page.reverse() : page) if (visit(grant) === false) return;
      if (newestFirst) high = start;
      else low = end;
      if (low < high) yield;
    }
  }

  private earliestArchived<S extends Search>(
    subject: string,
    search: S,
    accepts: (grant: Grant, search: S) => boolean,
    best: Grant | null,
  ): Grant | null {
    let found = best;
    this.archived.visitCandidates(subject, search, search.at, () => (grant) => {
      if ((found === null || grant.number < found.number) && accepts(grant, search)) found = grant;
      return "passed";
    });
    return found;
  }

  private counting(search: Search, startRun: () => Visitor): () => Visitor {
    return () => {
      const visit = startRun();
      return (grant) => {
        this.effort.spend(stepsToLookAt(grant, search));
        return visit(grant);
      };
    };
  }

  private residentOver(resource: string): string[] {
    const resources = this.resident.holdings.resourcesOver(resource);
    this.effort.spend(resources.length * (1 + (resource.length >> 5)));
    return resources;
  }

  private resourcesOver(resource: string): string[] {
    return [...new Set([...this.archived.resourcesOver(resource), ...this.resident.holdings.resourcesOver(resource)])];
  }

  private archivedSince(lookup: Omit<Lookup, "issuedBy">, at: number): Iterable<Grant> {
    return this.archived.readAll({ ...lookup, issuedBy: at, archivedAfter: at });
  }

  private live(resident: readonly Grant[], lookup: Omit<Lookup, "issuedBy">, moment: Moment): Grant[] {
    const isPast = moment.at < this.archived.sweptAt;
    const all = isPast ? inIssueOrder([...resident, ...this.archivedSince(lookup, moment.at)]) : resident;
    this.effort.spend(all.length >> 2);
    return all.filter((grant) => isLive(grant, moment));
  }

  /** `resident` is in issue order. */
  private newest(resident: readonly Grant[], lookup: Lookup, limit: number): Grant[] {
    const issued = countWhile(resident.length, (place) => (resident[place] as Grant).seq <= lookup.issuedBy);
    const both = [...resident.slice(Math.max(0, issued - limit), issued), ...this.archived.read(lookup, limit)];
    return inIssueOrder(both).reverse().slice(0, limit);
  }

  private residentChildren(parent: Grant | null, at: number, limit: number): Grant[] {
    const children: Grant[] = [];
    for (const child of this.resident.childrenOf(parent)) {
      if (children.length >= limit) break;
      if (child.seq <= at) children.push(child);
    }
    return children;
  }
}
