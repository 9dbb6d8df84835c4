import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import type { Args } from "../../../schemas/ledger/terms.ts";
import { type Rules, wildcardMayCover } from "../coverage.ts";
import { isPause, type Steps } from "../steps.ts";
import { Budget, type SavedBudget } from "./budget.ts";
import { Column, countWhile } from "./column.ts";
import { field, type Grant, GrantRows, never, none } from "./grant-rows.ts";
import { HashTable } from "./hash-table.ts";
import type { History } from "./history.ts";
import { Holdings } from "./holdings.ts";
import { NameTable, type SavedNameTable } from "./name-table.ts";
import { type SavedTerms, type StatedTerms, statedTerms, TermsStore } from "./terms-store.ts";

const nameTables = ["ids", "principals", "resources", "purposes"] as const;
const columns = [
  "newestOfSubject",
  "olderOfSubject",
  "newestOnResource",
  "olderOnResource",
  "firstWithPurpose",
  "ends",
] as const;

export interface SavedGrants {
  rows: Int32Array;
  holdings: SavedNameTable["slots"];
  names: SavedNameTable[];
  columns: Int32Array[];
  wildcards: number;
  terms: SavedTerms;
}

/** A grant as it was issued. */
export interface IssuedGrant extends Pick<GrantEvent, "grant_id" | "subject" | "resource" | "purpose" | "delegable"> {
  rank: number;
  from: number;
  until: number;
  parent: Grant;
  seq: number;
  stated: StatedTerms | null;
  meters: SavedBudget | null;
}

/** Every accepted grant, with the indexes that find it. It stores, undoes and looks up, and decides nothing. */
export class GrantStore {
  /** Only the replay that verifies stored verdicts changes this. */
  rules: Rules = 2;
  readonly rows: GrantRows;
  readonly terms: TermsStore;
  readonly holdings: Holdings;
  readonly ids: NameTable;
  readonly principals: NameTable;
  readonly resources: NameTable;
  readonly purposes: NameTable;
  private readonly newestOfSubject: Column<Int32Array>;
  private readonly olderOfSubject: Column<Int32Array>;
  private readonly newestOnResource: Column<Int32Array>;
  private readonly olderOnResource: Column<Int32Array>;
  private readonly firstWithPurpose: Column<Int32Array>;
  /** Grants in the order in which revokes ended them. */
  readonly ends: Column<Int32Array>;
  /** How many resources end in "*". With none, a check looks up one resource only. */
  private wildcards: number;

  /** Takes over `saved`, which must have been serialised since another store gave it. */
  constructor(seed: number, history: History, saved?: SavedGrants) {
    const names = (table: (typeof nameTables)[number]): NameTable =>
      new NameTable(seed, saved?.names[nameTables.indexOf(table)]);
    const column = (name: (typeof columns)[number]): Column<Int32Array> =>
      new Column(saved?.columns[columns.indexOf(name)] ?? new Int32Array(0));
    this.rows = new GrantRows(saved?.rows);
    this.terms = new TermsStore(history, saved?.terms);
    this.holdings = new Holdings(this.rows, this.terms, seed, new HashTable(saved?.holdings));
    this.ids = names("ids");
    this.principals = names("principals");
    this.resources = names("resources");
    this.purposes = names("purposes");
    this.newestOfSubject = column("newestOfSubject");
    this.olderOfSubject = column("olderOfSubject");
    this.newestOnResource = column("newestOnResource");
    this.olderOnResource = column("olderOnResource");
    this.firstWithPurpose = column("firstWithPurpose");
    this.ends = column("ends");
    this.wildcards = saved?.wildcards ?? 0;
  }

  save(): SavedGrants {
    return {
      rows: this.rows.save(),
      holdings: { pairs: this.holdings.slots.pairs, size: this.holdings.slots.size },
      names: nameTables.map((table) => this[table].save()),
      columns: columns.map((name) => this[name].used()),
      wildcards: this.wildcards,
      terms: this.terms.save((grant) => this.rows.get(grant, field.parent)),
    };
  }

  add(event: GrantEvent, parent: Grant, seq: number, t: number): void {
    const { grant_id, subject, resource, purpose, delegable, budget, period } = event;
    const [from, until] = [event.valid_from ?? t, event.valid_until ?? Number.POSITIVE_INFINITY];
    let meters: SavedBudget | null = null;
    if (budget) {
      const old = event.replaces === undefined ? none : this.ids.find(event.replaces);
      const replaced = old === none ? null : this.terms.ownBudget(old);
      meters = Budget.opening({ budget, period }, replaced?.anchor ?? from, { at: seq, time: t }, replaced);
    }
    const [rank, stated] = [privileges.indexOf(event.privilege), statedTerms(event)];
    this.insert({ grant_id, subject, resource, purpose, delegable, rank, from, until, parent, seq, stated, meters });
  }

  /** Fills an empty store with another's grants as they stood at a checkpoint. It pauses now and then. */
  *copyFrom(source: GrantStore, at: number): Steps<void> {
    const { rows, terms } = source;
    for (let grant = 0, end = source.issuedBy(at); grant < end; grant++) {
      const purpose = rows.get(grant, field.purpose);
      this.insert({
        grant_id: source.ids.get(grant),
        subject: source.principals.get(rows.get(grant, field.subject)),
        resource: source.resources.get(rows.get(grant, field.resource)),
        purpose: purpose === none ? null : source.purposes.get(purpose),
        delegable: rows.delegable(grant),
        rank: rows.rank(grant),
        from: rows.from(grant),
        until: rows.until(grant),
        parent: rows.get(grant, field.parent),
        seq: rows.issuedAt(grant),
        stated: terms.of(grant)?.stated ?? null,
        meters: terms.ownBudget(grant)?.saveAt(at) ?? null,
      });
      if (isPause(grant)) yield;
    }
    for (let place = 0; place < source.ends.length && rows.endedAt(source.ends.get(place)) <= at; place++) {
      this.end(source.ends.get(place), rows.endedAt(source.ends.get(place)));
      if (isPause(place)) yield;
    }
  }

  private insert(event: IssuedGrant): void {
    const { rows } = this;
    const { parent } = event;
    if (this.ids.intern(event.grant_id) !== rows.length) throw new Error("a grant is issued twice");
    const grant = rows.add(event.from, event.until, event.seq);
    const subject = this.principals.intern(event.subject);
    const resource = this.resources.intern(event.resource);
    const purpose = event.purpose === null ? none : this.purposes.intern(event.purpose);
    if (subject === this.newestOfSubject.length) this.newestOfSubject.push(none);
    if (purpose === this.firstWithPurpose.length) this.firstWithPurpose.push(grant);
    if (resource === this.newestOnResource.length) {
      this.newestOnResource.push(none);
      if (event.resource.endsWith("*")) this.wildcards++;
    }
    const older = this.holdings.newest(subject, resource);
    const depth = parent === none ? 1 : rows.depth(parent) + 1;
    const holdingSize = older === none ? 1 : rows.holdingSize(older) + 1;
    rows.setBits(grant, event.rank, event.delegable, depth, holdingSize);
    rows.set(grant, field.subject, subject);
    rows.set(grant, field.resource, resource);
    rows.set(grant, field.purpose, purpose);
    rows.set(grant, field.parent, parent);
    rows.set(grant, field.newestChild, none);
    rows.set(grant, field.olderSibling, parent === none ? none : rows.get(parent, field.newestChild));
    rows.set(grant, field.olderHolding, older);
    this.olderOfSubject.push(this.newestOfSubject.get(subject));
    if (parent !== none) rows.set(parent, field.newestChild, grant);
    this.newestOfSubject.values[subject] = grant;
    this.olderOnResource.push(this.newestOnResource.get(resource));
    this.newestOnResource.values[resource] = grant;
    this.terms.add(grant, parent, event.stated, event.meters);
    this.holdings.added(grant);
  }

  /** Charges an allowed attempt, once, to each budget on the chains of these grants. */
  charge(grants: readonly Grant[], seq: number, t: number, args: Args | undefined): void {
    for (const budget of this.terms.budgetsOn(grants)) {
      this.terms.charge(budget, seq, t, args);
      if (budget.closedAt !== never) this.holdings.spendingChanged(budget.grant);
    }
  }

  /** Called for a revoke's grants from the top down. */
  end(grant: Grant, seq: number): void {
    this.rows.setEndedAt(grant, seq);
    this.ends.push(grant);
    this.holdings.ended(grant);
  }

  /** Undoes everything after checkpoint `at`. */
  rewind(at: number): void {
    const { rows, ends, terms } = this;
    for (let budget = terms.undoChargeAfter(at); budget !== null; budget = terms.undoChargeAfter(at)) {
      this.holdings.spendingChanged(budget.grant);
    }
    while (ends.length > 0 && rows.endedAt(ends.get(ends.length - 1)) > at) {
      const grant = ends.get(--ends.length);
      rows.setEndedAt(grant, never);
      this.holdings.forget(grant);
    }
    while (rows.length > 0 && rows.issuedAt(rows.length - 1) > at) this.removeNewest();
  }

  private removeNewest(): void {
    const { rows } = this;
    const grant = rows.length - 1;
    const [subject, resource] = [rows.get(grant, field.subject), rows.get(grant, field.resource)];
    const [purpose, parent] = [rows.get(grant, field.purpose), rows.get(grant, field.parent)];
    this.holdings.removed(grant);
    if (parent !== none) rows.set(parent, field.newestChild, rows.get(grant, field.olderSibling));
    this.newestOfSubject.values[subject] = this.olderOfSubject.get(--this.olderOfSubject.length);
    this.newestOnResource.values[resource] = this.olderOnResource.get(--this.olderOnResource.length);
    // A name whose first grant goes is the newest name.
    if (this.newestOfSubject.get(subject) === none) {
      this.newestOfSubject.length--;
      this.principals.pop();
    }
    if (this.newestOnResource.get(resource) === none) {
      if (this.resources.get(resource).endsWith("*")) this.wildcards--;
      this.newestOnResource.length--;
      this.resources.pop();
    }
    if (purpose !== none && this.firstWithPurpose.get(purpose) === grant) {
      this.firstWithPurpose.length--;
      this.purposes.pop();
    }
    this.terms.truncate(grant);
    this.ids.pop();
    rows.length--;
  }

  /** The grant with this id, if it had been issued by the checkpoint; else `none`. */
  find(id: string, at: number): Grant {
    const grant = this.ids.find(id);
    return grant !== none && this.rows.issuedAt(grant) <= at ? grant : none;
  }

  /** How many grants had been issued by a checkpoint. */
  issuedBy(at: number): number {
    return countWhile(this.rows.length, (grant) => this.rows.issuedAt(grant) <= at);
  }

  /** The grants that the revoke at this checkpoint ended. */
  endedAt(seq: number): Int32Array {
    const upTo = (at: number): number =>
      countWhile(this.ends.length, (position) => this.rows.endedAt(this.ends.get(position)) <= at);
    return this.ends.values.slice(upTo(seq - 1), upTo(seq));
  }

  /** The known resources that cover this one: itself, `*`, and `P/*` for each of its prefixes. */
  resourcesCovering(resource: string): number[] {
    const exact = this.resources.find(resource);
    const found = exact < 0 ? [] : [exact];
    if (this.wildcards > 0 && wildcardMayCover(resource, this.rules)) this.resources.findWildcardsOver(resource, found);
    return found;
  }

  /** A principal's holdings on the resources that cover this one. */
  holdingsOver(principal: string, resource: string): Grant[] {
    const subject = this.principals.find(principal);
    if (subject < 0) return [];
    const found = this.resourcesCovering(resource);
    let kept = 0;
    for (const covering of found) {
      const holding = this.holdings.newest(subject, covering);
      if (holding !== none) found[kept++] = holding;
    }
    return kept === found.length ? found : found.slice(0, kept);
  }

  /** Newest first, as are the two below. */
  *heldBy(principal: string): Generator<Grant> {
    const subject = this.principals.find(principal);
    let grant = subject < 0 ? none : this.newestOfSubject.get(subject);
    for (; grant !== none; grant = this.olderOfSubject.get(grant)) yield grant;
  }

  *onResource(resource: number): Generator<Grant> {
    for (let grant = this.newestOnResource.get(resource); grant !== none; grant = this.olderOnResource.get(grant)) {
      yield grant;
    }
  }

  *childrenOf(parent: Grant): Generator<Grant> {
    const { rows } = this;
    for (let grant = rows.get(parent, field.newestChild); grant !== none; grant = rows.get(grant, field.olderSibling)) {
      yield grant;
    }
  }
}
