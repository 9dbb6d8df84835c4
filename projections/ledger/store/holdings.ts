import { limits } from "../../../schemas/limits.ts";
import { field, type Grant, type GrantRows, type Moment, never, none, type Span, spanOf } from "./grant-rows.ts";
import { GrantTree } from "./grant-tree.ts";
import { type HashTable, mix } from "./hash-table.ts";

/** A privilege rank and a purpose's number. `none` is no purpose; a purpose that no grant has is `none` too. */
export interface Requirement {
  readonly rank: number;
  readonly purpose: number;
  /** Whether only a grant that can be passed on will do. */
  readonly delegable: boolean;
}

/** Up to this many grants on one resource are simply walked. */
const linearScanLimit = 16;

/** One subject's many grants on one resource: all of them, and those of each privilege, purpose and delegability. */
interface HoldingIndex {
  all: GrantTree;
  byKind: Map<number, GrantTree>;
}

const kindOf = (rank: number, purpose: number, delegable: boolean): number =>
  (purpose + 1) * 8 + rank * 2 + Number(delegable);

/**
 * The grants of each subject on each exact resource. A holding is named by its newest grant, from which the rest are
 * chained. A large one gets search trees when it is first searched; they derive from the rows and can be dropped.
 */
export class Holdings {
  readonly slots: HashTable;
  private readonly rows: GrantRows;
  private readonly seed: number;
  private readonly indexes = new Map<number, Map<number, HoldingIndex>>();
  private readonly excluded: ReadonlySet<Grant> | undefined;

  constructor(rows: GrantRows, seed: number, slots: HashTable, excluded?: ReadonlySet<Grant>) {
    this.rows = rows;
    this.seed = seed;
    this.slots = slots;
    this.excluded = excluded;
  }

  /** A view for `earliest` that passes over these grants. It is good until the next event. */
  without(excluded: ReadonlySet<Grant>): Pick<Holdings, "earliest"> {
    return new Holdings(this.rows, this.seed, this.slots, excluded);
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
    const index = this.indexIfBuilt(grant);
    if (index) this.addToIndex(index, grant);
  }

  ended(grant: Grant): void {
    const index = this.indexIfBuilt(grant);
    if (index) this.markEnded(index, grant);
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

  /** The earliest grant of a holding that is effective throughout the span and meets the want, or `none`. */
  earliest(holding: Grant, requirement: Requirement, span: Span): Grant {
    const { rows } = this;
    let best = none;
    if (rows.holdingSize(holding) <= linearScanLimit) {
      for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
        if (this.meets(grant, requirement) && rows.isEffectiveThroughout(grant, span) && !this.excluded?.has(grant))
          best = grant;
      }
      return best;
    }
    for (const tree of this.treesFor(holding, requirement)) {
      const grant = tree.grants[tree.nextEffective(0, 1, span)];
      if (grant !== undefined && (best === none || grant < best)) best = grant;
    }
    return best;
  }

  /** Adds enough of the holding's newest grants that meet the want to give a denial all its reasons. */
  newestMeeting(holding: Grant, requirement: Requirement, at: number, found: Grant[]): void {
    const { rows } = this;
    if (rows.holdingSize(holding) > linearScanLimit) {
      for (const tree of this.treesFor(holding, requirement)) tree.newestShown(at, limits.reasons, found);
      return;
    }
    for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
      if (this.meets(grant, requirement) && rows.get(grant, field.issuedAt) <= at) found.push(grant);
    }
  }

  /** Adds the holding's effective grants, newest first. It may stop after `most`. */
  effective(holding: Grant, moment: Moment, found: Grant[], max = Infinity): void {
    const { rows } = this;
    if (rows.holdingSize(holding) <= linearScanLimit) {
      for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
        if (rows.isEffective(grant, moment)) found.push(grant);
      }
      return;
    }
    const { all } = this.indexOf(holding);
    const span = spanOf(moment);
    for (let place = all.newestBy(moment.at), left = max; left > 0; place--, left--) {
      place = all.nextEffective(place, -1, span);
      if (place < 0) return;
      found.push(all.grants[place] as Grant);
    }
  }

  /** At least the privilege, and either no purpose or the wanted one. */
  meets(grant: Grant, requirement: Requirement): boolean {
    const purpose = this.rows.get(grant, field.purpose);
    if (requirement.delegable && !this.rows.delegable(grant)) return false;
    return this.rows.rank(grant) >= requirement.rank && (purpose === none || purpose === requirement.purpose);
  }

  private treesFor(holding: Grant, requirement: Requirement): GrantTree[] {
    const { byKind } = this.indexOf(holding);
    const trees: GrantTree[] = [];
    const take = (rank: number, delegable: boolean): void => {
      const unbound = byKind.get(kindOf(rank, none, delegable));
      const bound = requirement.purpose === none ? undefined : byKind.get(kindOf(rank, requirement.purpose, delegable));
      if (unbound) trees.push(unbound);
      if (bound) trees.push(bound);
    };
    for (let rank = requirement.rank; rank < 4; rank++) {
      take(rank, true);
      if (!requirement.delegable) take(rank, false);
    }
    return trees;
  }

  private indexIfBuilt(grant: Grant): HoldingIndex | undefined {
    return this.indexes.get(this.rows.get(grant, field.subject))?.get(this.rows.get(grant, field.resource));
  }

  private indexOf(holding: Grant): HoldingIndex {
    const built = this.indexIfBuilt(holding);
    if (built) return built;
    const { rows } = this;
    const index: HoldingIndex = { all: new GrantTree(rows), byKind: new Map() };
    const grants: Grant[] = [];
    for (let grant = holding; grant !== none; grant = rows.get(grant, field.olderHolding)) {
      if (!this.excluded?.has(grant)) grants.push(grant);
    }
    for (const grant of grants.reverse()) this.addToIndex(index, grant);
    const ended = grants.filter((grant) => rows.get(grant, field.endedAt) !== never);
    ended.sort((a, b) => rows.get(a, field.endedAt) - rows.get(b, field.endedAt));
    for (const grant of ended) this.markEnded(index, grant);
    const subject = rows.get(holding, field.subject);
    this.indexes.set(subject, (this.indexes.get(subject) ?? new Map()).set(rows.get(holding, field.resource), index));
    return index;
  }

  private addToIndex(index: HoldingIndex, grant: Grant): void {
    const kind = this.kindOfGrant(grant);
    const tree = index.byKind.get(kind) ?? new GrantTree(this.rows);
    index.byKind.set(kind, tree);
    tree.add(grant);
    index.all.add(grant);
  }

  private markEnded(index: HoldingIndex, grant: Grant): void {
    index.byKind.get(this.kindOfGrant(grant))?.ended(grant);
    index.all.ended(grant);
  }

  private kindOfGrant(grant: Grant): number {
    return kindOf(this.rows.rank(grant), this.rows.get(grant, field.purpose), this.rows.delegable(grant));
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
