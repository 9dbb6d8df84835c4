import { field, type Grant, type GrantRows, type Moment, never, none, type Span, spanOf } from "./grant-rows.ts";
import { type HashTable, mix } from "./hash-table.ts";
import { HoldingIndex } from "./holding-index.ts";
import type { Requirement } from "./requirement.ts";
import type { TermsStore } from "./terms-store.ts";

/** Up to this many grants on one resource are simply walked. */
const linearScanLimit = 16;

/** Takes grants, newest first, for as long as it answers true. */
export type Visitor = (grant: Grant) => boolean;

/**
 * The grants of each subject on each exact resource. A holding is named by its newest grant, from which the rest are
 * chained. A large one gets search trees when it is first searched; they derive from the rows and can be dropped.
 */
export class Holdings {
  readonly slots: HashTable;
  private readonly rows: GrantRows;
  private readonly terms: TermsStore;
  private readonly seed: number;
  private readonly indexes = new Map<number, Map<number, HoldingIndex>>();
  private readonly excluded: ReadonlySet<Grant> | undefined;

  constructor(rows: GrantRows, terms: TermsStore, seed: number, slots: HashTable, excluded?: ReadonlySet<Grant>) {
    this.terms = terms;
    this.rows = rows;
    this.seed = seed;
    this.slots = slots;
    this.excluded = excluded;
  }

  /** A view for `earliest` that passes over these grants. It is good until the next event. */
  without(excluded: ReadonlySet<Grant>): Pick<Holdings, "earliest"> {
    return new Holdings(this.rows, this.terms, this.seed, this.slots, excluded);
  }

  newest(subject: number, resource: number): Grant {
    const slot = this.slotOf(subject, resource);
    return slot < 0 ? none : this.slots.value(slot);
  }

  /** The row must be complete. */
  added(grant: Grant): void {
    const [subject, resource] = [this.rows.get(grant, field.subject), this.rows.get(grant, field.resource)];
    if (this.rows.get(grant, field.olderHolding) === none) this.slots.add(this.hash(subject, resource), grant);
    else this.slots.replace(this.slotOf(subject, resource), grant);
    this.indexIfBuilt(grant)?.add(grant);
  }

  ended(grant: Grant): void {
    this.indexIfBuilt(grant)?.ended(grant);
  }

  /** The grant's calls have run out, or that has been undone. */
  spendingChanged(grant: Grant): void {
    this.indexIfBuilt(grant)?.spendingChanged(grant);
  }

  /** Undoes `added` for the newest grant. */
  removed(grant: Grant): void {
    const slot = this.slotOf(this.rows.get(grant, field.subject), this.rows.get(grant, field.resource));
    const older = this.rows.get(grant, field.olderHolding);
    if (older === none) this.slots.remove(slot);
    else this.slots.replace(slot, older);
    this.forget(grant);
  }

  /** Drops the search trees that hold this grant. */
  forget(grant: Grant): void {
    this.indexes.get(this.rows.get(grant, field.subject))?.delete(this.rows.get(grant, field.resource));
  }

  /** The earliest grant of a holding that is effective throughout the span, meets the requirement and has room; or `none`. */
  earliest(holding: Grant, requirement: Requirement, span: Span): Grant {
    const { rows } = this;
    const { terms } = requirement;
    let best = none;
    if (rows.holdingSize(holding) <= linearScanLimit) {
      for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
        if (!rows.isEffectiveThroughout(grant, span) || !this.meets(grant, requirement)) continue;
        if (!this.excluded?.has(grant) && (terms === null || terms.hasRoom(grant))) best = grant;
      }
      return best;
    }
    for (const tree of this.indexOf(holding).treesFor(requirement)) {
      for (let place = tree.nextEffective(0, 1, span); place >= 0; place = tree.nextEffective(place + 1, 1, span)) {
        const grant = tree.grants[place] as Grant;
        if (best !== none && grant > best) break;
        if (terms === null || ((terms.counts?.(grant) ?? true) && terms.hasRoom(grant))) best = grant;
      }
    }
    return best;
  }

  /**
   * Shows a holding's grants that meet the requirement, in one or more runs that each go from the newest back. It may
   * pass over a grant that a cascade ended together with a newer one of the run.
   */
  newestMeeting(holding: Grant, requirement: Requirement, at: number, startRun: () => Visitor): void {
    const { rows } = this;
    if (rows.holdingSize(holding) <= linearScanLimit) {
      const visit = startRun();
      for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
        if (rows.issuedAt(grant) <= at && this.meets(grant, requirement) && !visit(grant)) return;
      }
      return;
    }
    const counts = requirement.terms?.counts;
    for (const tree of this.indexOf(holding).treesFor(requirement)) {
      const visit = startRun();
      for (let place = tree.newestBy(at); place >= 0; place--) {
        // The newer grant that stands for the others may be one that does not count.
        if (!counts) place = tree.previousShown(place, at);
        const grant = tree.grants[place];
        if (grant === undefined || ((counts?.(grant) ?? true) && !visit(grant))) break;
      }
    }
  }

  /** Shows the holding's effective grants. */
  effective(holding: Grant, moment: Moment, visit: Visitor): void {
    const { rows } = this;
    if (rows.holdingSize(holding) <= linearScanLimit) {
      for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
        if (rows.isEffective(grant, moment) && !visit(grant)) return;
      }
      return;
    }
    const { all } = this.indexOf(holding);
    const span = spanOf(moment);
    let place = all.nextEffective(all.newestBy(moment.at), -1, span);
    while (place >= 0 && visit(all.grants[place] as Grant)) place = all.nextEffective(place - 1, -1, span);
  }

  /** At least the privilege, either no purpose or the wanted one, and terms that cover. */
  meets(grant: Grant, requirement: Requirement): boolean {
    const { rows } = this;
    const { terms } = requirement;
    const purpose = rows.get(grant, field.purpose);
    if (requirement.delegable && !rows.delegable(grant)) return false;
    if (rows.rank(grant) < requirement.rank || (purpose !== none && purpose !== requirement.purpose)) return false;
    if (terms === null) return true;
    const cover = this.terms.coverOf(grant);
    return (cover === null || terms.isCoveredBy(cover)) && (terms.counts === null || terms.counts(grant));
  }

  private indexIfBuilt(grant: Grant): HoldingIndex | undefined {
    return this.indexes.get(this.rows.get(grant, field.subject))?.get(this.rows.get(grant, field.resource));
  }

  private indexOf(holding: Grant): HoldingIndex {
    const built = this.indexIfBuilt(holding);
    if (built) return built;
    const { rows } = this;
    const index = new HoldingIndex(rows, this.terms);
    const grants: Grant[] = [];
    for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
      if (!this.excluded?.has(grant)) grants.push(grant);
    }
    for (const grant of grants.reverse()) index.add(grant);
    const ended = grants.filter((grant) => rows.endedAt(grant) !== never);
    ended.sort((a, b) => rows.endedAt(a) - rows.endedAt(b));
    for (const grant of ended) index.ended(grant);
    const subject = rows.get(holding, field.subject);
    this.indexes.set(subject, (this.indexes.get(subject) ?? new Map()).set(rows.get(holding, field.resource), index));
    return index;
  }

  private hash(subject: number, resource: number): number {
    return mix(mix(mix(this.seed, subject), resource), 0);
  }

  private slotOf(subject: number, resource: number): number {
    const { rows, slots } = this;
    const hash = this.hash(subject, resource);
    for (let slot = slots.probe(hash, -1); slot >= 0; slot = slots.probe(hash, slot)) {
      const grant = slots.value(slot);
      if (rows.get(grant, field.subject) === subject && rows.get(grant, field.resource) === resource) return slot;
    }
    return -1;
  }
}
