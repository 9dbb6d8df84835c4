/** The store of one stream. This is the only file of the folder that anything outside it may import. */

import { must } from "../../../schemas/errors.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import { Effort } from "../effort.ts";
import { never } from "../grant.ts";
import { finish, type Steps } from "../steps.ts";
import type { Accounts } from "./accounts.ts";
import { ActionTable, type SavedActions } from "./action-table.ts";
import type { Archive } from "./archive.ts";
import { ArchivedGrants, type SavedArchived } from "./archived.ts";
import { Changes, type Totals } from "./changes.ts";
import { Grants } from "./grants.ts";
import { History, type SavedHistory } from "./history.ts";
import { Journal } from "./journal.ts";
import { ResidentGrants } from "./resident.ts";
import type { GrantRecord, StoredGrant } from "./stored-grant.ts";

export { accountUnder } from "./accounts.ts";
export {
  type Archive,
  type ArchivedGrant,
  type ArchiveQuery,
  HistoryMissing,
  type Seal,
  type Segment,
} from "./archive.ts";
export type { Changes } from "./changes.ts";
export type { Search, Visitor } from "./search.ts";

/** All of a saved store but its grants, which follow in parts. */
export interface SavedStore {
  policy: Policy;
  seed: number;
  actions: SavedActions;
  history: SavedHistory;
  archived: SavedArchived;
  totals: Totals;
}
export type SavedGrants = GrantRecord[];

const grantsPerPart = 1_024;

/**
 * Events are applied before they are durable, so that a batch can build on itself. Readers stop at `head`, which moves
 * only on `commit`; `rewind` undoes what never became durable.
 */
export class Store {
  readonly policy: Policy;
  readonly grants: Grants;
  readonly actions: Pick<ActionTable, "rankOf" | "names" | "addedBy" | "save">;
  readonly history: Pick<History, "timeAt" | "lastAtOrBefore" | "seqOfKey" | "seal" | "archive" | "save">;
  readonly accounts: Pick<Accounts, "boundOf" | "count">;
  readonly effort = new Effort();
  /** For `evolve` alone. */
  readonly changes: Changes;
  /** The last durable checkpoint. */
  head: number;
  readonly seed: number;
  private readonly journal = new Journal();
  private readonly events: History;
  private readonly resident: ResidentGrants;
  private readonly archived: ArchivedGrants;
  private readonly totals: Totals;

  /**
   * Without an archive, all history stays in memory. After `saved`, give its grants to `restore`. The seed changes no
   * answer: give a random one wherever others choose the names.
   */
  constructor(policy: Policy, archive: Archive | null = null, start: SavedStore | { seed: number } = { seed: 0 }) {
    const saved = "totals" in start ? start : undefined;
    this.seed = start.seed;
    const { journal } = this;
    const history = new History(archive, journal, saved?.history);
    const actions = new ActionTable(policy, journal, saved?.actions);
    const resident = new ResidentGrants(history, journal, start.seed, this.effort);
    const totals = { issued: 0, firstTermsAt: never, ...saved?.totals };
    this.policy = policy;
    this.history = this.events = history;
    this.actions = actions;
    this.resident = resident;
    this.totals = totals;
    this.archived = new ArchivedGrants(resident, history, this.effort, saved?.archived);
    this.grants = new Grants(resident, this.archived, () => totals.issued, this.effort);
    this.accounts = resident.accounts;
    this.changes = new Changes({ resident, grants: this.grants, actions, history, journal, totals });
    this.head = this.applied;
  }

  /** The last checkpoint, durable or not. */
  get applied(): number {
    return this.events.last;
  }

  /** Whether any grant issued by a checkpoint has `actions`, `where` or `budget`. */
  hadTermsBy(at: number): boolean {
    return this.totals.firstTermsAt <= at;
  }

  commit(): void {
    this.head = this.applied;
    this.journal.commit();
  }

  /** Undoes what was applied after a checkpoint, which must not be before the head. */
  rewind(at: number = this.head): void {
    this.journal.rewind(at);
  }

  get isArchiveDue(): boolean {
    return this.events.dueUpTo() !== null;
  }

  /** Moves old history and ended grants out of memory, as far as the archive takes them. All must be committed. */
  archiveOldHistory(): void {
    finish(this.archiveInSteps());
  }

  /** The same, a segment at a time. The store must take no event meanwhile. */
  *archiveInSteps(): Steps<void> {
    const { events, resident, archived } = this;
    for (let at = events.dueUpTo(); at !== null; at = events.dueUpTo()) {
      const spending = resident.spendingUpTo(at);
      const moment = { at, time: events.timeAt(at) };
      if (
        !archived.archiveEnded(moment, this.grants.issuedBy(at), (grants) => events.archiveOldest({ spending, grants }))
      )
        return;
      resident.forgetSpending(spending);
      archived.sweepIfDue();
      yield;
    }
  }

  /** All that memory holds. The store must take no event until the last part has been serialised. */
  save(): { saved: SavedStore; parts: Iterable<SavedGrants> } {
    const { policy, resident, totals } = this;
    this.archived.sweep();
    function* parts(): Generator<SavedGrants> {
      for (let start = 0; start < resident.all.length; start += grantsPerPart)
        yield resident.all.slice(start, start + grantsPerPart).map((grant) => grant.toRecord());
    }
    const saved = {
      policy,
      seed: this.seed,
      actions: this.actions.save(),
      history: this.events.save(),
      archived: this.archived.save(),
      totals,
    };
    return { saved, parts: parts() };
  }

  restore(records: SavedGrants): void {
    const { resident } = this;
    for (const record of records) resident.insert(record, record[1] < 0 ? null : must(resident.withNumber(record[1])));
  }

  /**
   * Makes a copy that begins at a durable checkpoint, to try other futures on. It reads the same archive for the grants
   * that had left memory by then, and must never add to it. Events may come between the steps.
   */
  protected *copyInSteps<T extends Store>(at: number, make: (saved: SavedStore) => T): Steps<T> {
    const [issued, sweptAt] = [this.grants.issuedBy(at), Math.min(at, this.archived.sweptAt)];
    const copy = make({
      policy: this.policy,
      seed: this.seed,
      actions: this.actions.save(at),
      history: this.events.saveAt(at),
      archived: { ...this.archived.save(), sweptAt },
      totals: { issued, firstTermsAt: this.hadTermsBy(at) ? this.totals.firstTermsAt : never },
    });
    yield* this.grants.walk({ below: issued, since: sweptAt }, (grant) =>
      copy.restore([(grant as StoredGrant).toRecord(at)]),
    );
    return copy;
  }
}
