import type { Effort } from "../effort.ts";
import { type Grant, isLive, type Moment, wasCascaded } from "../grant.ts";
import type { ArchivedGrant, ArchiveQuery } from "./archive.ts";
import type { History } from "./history.ts";
import { resourcesOver } from "./holdings.ts";
import type { ResidentGrants } from "./resident.ts";
import { pinOf, pinsAdmitting, type Search, type Visitor } from "./search.ts";
import { type GrantRecord, StoredGrant } from "./stored-grant.ts";

export interface SavedArchived {
  /** Grants that were archived up to this checkpoint are on disk alone, and all others in memory. 0 if there are none. */
  sweptAt: number;
  /** The number from which the search for ended grants goes on, downwards. */
  cursor: number;
  longestWildcard: number;
}

/** `archivedAfter` is 0 unless it is given. */
export type Lookup = Omit<ArchiveQuery, "archivedAfter" | "archivedBy" | "limit"> & { archivedAfter?: number };

/** For each event of a segment, so many grants are looked at, and so many archived at most. */
const [examinedPerEvent, archivedPerEvent] = [16, 2];
/** A sweep walks whole lists, so it waits until it can take out one grant in this many. */
const sweepShare = 16;
/** One more than a denial has reasons, so that one read usually serves it. */
const firstPage = 17;
const stepsPerRead = 50;
const [largestPage, numbersCompared, subjectsRemembered] = [512, 4, 4_096];

/** Moves ended grants from memory to the archive, and reads them back. */
export class ArchivedGrants {
  private readonly saved: SavedArchived;
  private readonly resident: ResidentGrants;
  private readonly history: History;
  private readonly effort: Effort;
  private awaitingSweep: StoredGrant[] = [];
  /** Subjects of whom the archive was found to hold nothing, since the last sweep. Their denials need no disk. */
  private readonly absentSubjects = new Set<string>();

  constructor(resident: ResidentGrants, history: History, effort: Effort, saved?: SavedArchived) {
    this.effort = effort;
    this.resident = resident;
    this.history = history;
    this.saved = { sweptAt: 0, cursor: 0, longestWildcard: 0, ...saved };
  }

  get sweptAt(): number {
    return this.saved.sweptAt;
  }

  save(): SavedArchived {
    return { ...this.saved };
  }

  /**
   * Offers the archive some grants that had ended by this moment, and have nothing left below them. The choice depends
   * on the log alone, never on when memory was swept, so that every process makes the same segments.
   */
  archiveEnded(moment: Moment, issued: number, store: (grants: ArchivedGrant[]) => boolean): boolean {
    const { resident, saved } = this;
    const events = this.history.archive?.segmentEvents ?? 0;
    const leaving = new Set<StoredGrant>();
    const hasChildLeft = (grant: StoredGrant): boolean => {
      for (let child = grant.newestChild; child !== null; child = child.olderSibling)
        if (!child.isArchived && !leaving.has(child)) return true;
      return false;
    };
    let place = resident.placeOf(saved.cursor || issued) - 1;
    for (let examined = 0; place >= 0; place--) {
      const grant = resident.all[place] as StoredGrant;
      if (grant.isArchived) continue;
      if (examined++ === examinedPerEvent * events || leaving.size === archivedPerEvent * events) break;
      if (!isLive(grant, moment) && !hasChildLeft(grant)) leaving.add(grant);
    }
    if (!store([...leaving].map((grant) => archivedForm(grant, moment.at)))) return false;
    saved.cursor = (resident.all[place]?.number ?? -1) + 1;
    for (const grant of leaving) {
      grant.markArchived();
      this.awaitingSweep.push(grant);
      if (grant.resource.endsWith("*")) saved.longestWildcard = Math.max(saved.longestWildcard, grant.resource.length);
    }
    return true;
  }

  sweepIfDue(): void {
    if (this.awaitingSweep.length * sweepShare >= this.resident.all.length) this.sweep();
  }

  sweep(): void {
    if (this.awaitingSweep.length === 0) return;
    this.resident.removeArchived(this.awaitingSweep);
    this.awaitingSweep = [];
    this.absentSubjects.clear();
    this.saved.sweptAt = this.history.archivedUpTo;
  }

  /** The newest that match. */
  read(lookup: Lookup, limit: number): StoredGrant[] {
    const query = this.queryOf(lookup, limit);
    if (query === null) return [];
    const [archive, seal] = this.history.sealed();
    const text = archive.grants(seal, query);
    this.effort.spend(stepsPerRead + (text.length >> 3));
    if (text === "") return [];
    const records = (JSON.parse(`[${text}]`) as GrantRecord[]).sort((a, b) => a[0] - b[0]);
    const read = new Map<number, StoredGrant>();
    const grants = records.map((record) => {
      const grant = new StoredGrant(record, this.parentNumbered(record[1], read), this.history);
      read.set(grant.number, grant);
      return grant;
    });
    return grants.reverse();
  }

  /** Newest first. It reads a page at a time, and sees changes to the lookup from the next page on. */
  *readAll(lookup: Lookup): Generator<StoredGrant> {
    for (let [below, limit] = [lookup.below, firstPage]; ; limit = Math.min(2 * limit, largestPage)) {
      const page = this.read({ ...lookup, below }, limit);
      yield* page;
      if (page.length < limit) return;
      below = page.at(-1)?.number;
    }
  }

  count(lookup: Lookup, limit: number): number {
    const query = this.queryOf(lookup, limit);
    if (query === null) return 0;
    const [archive, seal] = this.history.sealed();
    return archive.countGrants(seal, query);
  }

  names(field: "subject" | "resource", limit: number): string[] {
    const query = this.queryOf({ issuedBy: this.sweptAt }, limit);
    if (query === null) return [];
    const [archive, seal] = this.history.sealed();
    return archive.names(seal, query, field);
  }

  resourcesOver(resource: string): string[] {
    return resourcesOver(resource, (length) => length <= this.saved.longestWildcard);
  }

  /** Shows at least a subject's grants that cover the search, in runs that each go from the newest back. */
  visitCandidates(subject: string, search: Search, archivedAfter: number, startRun: () => Visitor): void {
    if (archivedAfter >= this.sweptAt || this.absentSubjects.has(subject)) return;
    const held = this.read({ subject, issuedBy: this.sweptAt }, firstPage);
    if (held.length === 0) {
      if (this.absentSubjects.size === subjectsRemembered) this.absentSubjects.clear();
      this.absentSubjects.add(subject);
    }
    if (held.length < firstPage) {
      const visit = startRun();
      held.some((grant) => grant.seq <= search.at && visit(grant) === "done");
      return;
    }
    const { rank, purpose, action, args = {}, at } = search;
    const numbers = Object.entries(args).filter((entry): entry is [string, number] => typeof entry[1] === "number");
    const need = { rank, purpose, action, numbers: numbers.slice(0, numbersCompared) };
    for (const resource of this.resourcesOver(search.resource)) {
      for (const pin of pinsAdmitting(args) ?? [undefined]) {
        const lookup: Lookup = { subject, resource, pin, need, archivedAfter, issuedBy: at };
        const visit = startRun();
        for (const grant of this.readAll(lookup)) {
          const answer = visit(grant);
          if (answer === "done") break;
          if (answer === "used" && grant.endedAt <= at && wasCascaded(grant)) lookup.notCascadedAt = grant.endedAt;
        }
      }
    }
  }

  private queryOf(lookup: Lookup, limit: number): ArchiveQuery | null {
    const { archivedAfter = 0 } = lookup;
    return archivedAfter < this.sweptAt ? { ...lookup, archivedAfter, archivedBy: this.sweptAt, limit } : null;
  }

  private parentNumbered(number: number, read: Map<number, StoredGrant>): StoredGrant | null {
    if (number < 0) return null;
    const parent =
      read.get(number) ??
      this.resident.withNumber(number) ??
      this.read({ from: number, below: number + 1, issuedBy: this.sweptAt }, 1)[0];
    if (parent === undefined) throw new Error("an archived grant has lost its parent");
    read.set(number, parent);
    return parent;
  }
}

function archivedForm(grant: StoredGrant, at: number): ArchivedGrant {
  const { number, id, subject, resource, seq, rank, purpose, filter, stated }: Grant = grant;
  const range = filter?.rules.find(({ kind }) => kind === "range");
  return {
    number,
    id,
    subject,
    resource,
    parent: grant.parent?.number ?? -1,
    seq,
    rank,
    purpose,
    actions: stated.actions ? `\n${stated.actions.join("\n")}\n` : null,
    pin: pinOf(filter),
    range: range ? { argument: range.name, min: range.min, max: range.max } : null,
    cascadedAt: wasCascaded(grant) ? grant.endedAt : null,
    record: JSON.stringify(grant.toRecord(at)),
  };
}
