import { badInput } from "../../schemas/errors.ts";
import type { AttemptEvent, Event } from "../../schemas/ledger/event.ts";
import { type Privilege, privileges } from "../../schemas/ledger/fields.ts";
import type { Policy } from "../../schemas/ledger/policy.ts";
import type { ParsedWhen } from "../../schemas/ledger/query.ts";
import type { Verdict } from "../../schemas/ledger/verdict.ts";
import { finish, type Steps } from "./steps.ts";
import { ActionTable, type SavedActions } from "./store/action-table.ts";
import type { Archive } from "./store/archive.ts";
import { Column } from "./store/column.ts";
import { field, type Grant, type Moment, none } from "./store/grant-rows.ts";
import { GrantStore, type SavedGrants } from "./store/grants.ts";
import { History, type SavedHistory } from "./store/history.ts";

export interface SavedState {
  policy: Policy;
  seed: number;
  grants?: SavedGrants;
  actions: SavedActions;
  history: SavedHistory;
  issueTimes: Float64Array;
}

/**
 * The fold of one stream, at all its checkpoints at once.
 *
 * Events are applied before they are durable, so that a batch can build on itself. Readers stop at `head`, which moves
 * only on `commit`; `rewind` undoes what never became durable.
 */
export class LedgerState {
  readonly policy: Policy;
  readonly grants: GrantStore;
  readonly actions: ActionTable;
  readonly history: History;
  readonly seed: number;
  /** The last durable checkpoint. */
  head: number;
  /** The `t` of each grant whose event has left memory for the archive. */
  private readonly issueTimes: Column<Float64Array>;

  /**
   * The seed only scatters hashes, so that nobody can choose identifiers that collide. It changes no answer. Without
   * an archive, all history stays in memory.
   */
  constructor(policy: Policy, seed = 0, saved?: SavedState, archive: Archive | null = null) {
    this.policy = policy;
    this.seed = seed;
    this.history = new History(archive, saved?.history);
    this.grants = new GrantStore(seed, this.history, saved?.grants);
    this.actions = new ActionTable(policy, saved?.actions);
    this.issueTimes = new Column(saved?.issueTimes.slice() ?? new Float64Array(0));
    this.head = this.applied;
  }

  /** Shares memory with this state: serialise it before the next event. */
  save(): SavedState {
    const { policy, seed, grants, actions, history } = this;
    const issueTimes = this.issueTimes.used();
    return { policy, seed, grants: grants.save(), actions: actions.save(), history: history.save(), issueTimes };
  }

  /** A copy that begins at a durable checkpoint, to try other futures on. */
  fork(at: number): LedgerState {
    return finish(this.forkInSteps(at));
  }

  *forkInSteps(at: number): Steps<LedgerState> {
    const { policy, seed } = this;
    const issueTimes = this.issueTimes.used().subarray(0, this.grants.issuedBy(at));
    const saved = { policy, seed, actions: this.actions.save(at), history: this.history.saveAt(at), issueTimes };
    const copy = new LedgerState(policy, seed, saved, this.history.archive);
    yield* copy.grants.copyFrom(this.grants, at);
    return copy;
  }

  /** The last checkpoint, durable or not. */
  get applied(): number {
    return this.history.last;
  }

  timeAt(seq: number): number {
    return this.history.timeAt(seq);
  }

  issueTimeOf(grant: Grant): number {
    return grant < this.issueTimes.length ? this.issueTimes.get(grant) : this.timeAt(this.grants.rows.issuedAt(grant));
  }

  /** The `seq` of the event that carried this idempotency key, or -1. */
  seqOfKey(id: string): number {
    return this.history.seqOfKey(id);
  }

  /** Applies a stored verdict. It decides nothing, so a later release cannot rewrite history. */
  evolve(event: Event, verdict: Verdict): void {
    const { seq, t } = verdict;
    if (seq !== this.applied + 1 || t < this.timeAt(seq - 1)) throw new Error(`event ${seq} is out of order`);
    if (event.type === "attempt") {
      if (verdict.remaining !== undefined) this.charge(event, verdict);
    } else if (verdict.outcome === "accepted") this.update(event, verdict);
    this.history.push(t, event.id);
  }

  private update(event: Event, { seq, t, parent }: Verdict): void {
    if (event.type === "grant") this.grants.add(event, parent == null ? none : this.known(parent), seq, t);
    if (event.type === "revoke") {
      const ended = this.endedByRevoking(this.known(event.grant_id), { at: seq - 1, time: t });
      for (const grant of ended) this.grants.end(grant, seq);
    }
    if (event.type === "amend") {
      for (const [name, needs] of Object.entries(event.actions)) this.actions.add(name, privileges.indexOf(needs), seq);
    }
  }

  private charge({ args }: AttemptEvent, verdict: Verdict): void {
    this.grants.charge(this.grantsUsedBy(verdict), verdict.seq, verdict.t, args);
  }

  /** The last grant of each path of an allowed attempt. */
  grantsUsedBy({ path = [], also_paths = [] }: Verdict): Grant[] {
    return [path, ...also_paths].filter((ids) => ids.length > 0).map((ids) => this.known(ids.at(-1) as string));
  }

  commit(): void {
    this.head = this.applied;
    this.grants.terms.commit();
  }

  /** Moves old history out of memory, as far as the archive takes it. Call it only with everything committed. */
  archiveOldHistory(): void {
    const { history, issueTimes } = this;
    const { rows, terms } = this.grants;
    for (let upTo = history.dueUpTo(); upTo !== null; upTo = history.dueUpTo()) {
      const spending = terms.spendingUpTo(upTo);
      const times = history.archiveOldest(spending);
      if (times === null) return;
      terms.forget(spending);
      while (issueTimes.length < rows.length && rows.issuedAt(issueTimes.length) <= upTo) {
        issueTimes.push(times.at(rows.issuedAt(issueTimes.length) - upTo - 1) as number);
      }
    }
  }

  /** Undoes what was applied after a checkpoint, which must not be before the head. */
  rewind(at: number = this.head): void {
    this.grants.rewind(at);
    this.actions.rewind(at);
    this.history.rewind(at);
  }

  /** The live grants that a revoke would end. Below an ended grant nothing is live, so the walk stops there. */
  endedByRevoking(named: Grant, moment: Moment): Int32Array {
    const { rows } = this.grants;
    const ended = new Column(new Int32Array(0));
    if (rows.isLive(named, moment)) ended.push(named);
    for (let next = 0; next < ended.length && this.policy.revocation === "cascading"; next++) {
      let child = rows.get(ended.get(next), field.newestChild);
      for (; child !== none; child = rows.get(child, field.olderSibling)) {
        if (rows.isLive(child, moment)) ended.push(child);
      }
    }
    return ended.used();
  }

  /** Resolves a query's `at` and `time`. `now` counts on a wall stream only. */
  moment({ at, time }: ParsedWhen, now = 0): Moment {
    const { head } = this;
    if (at === null && time === null) {
      return { at: head, time: this.policy.clock === "wall" ? Math.max(now, this.timeAt(head)) : this.timeAt(head) };
    }
    if (at === null) return { at: this.history.lastAtOrBefore(time as number, head), time: time as number };
    if (at > head) throw badInput(`"at" is ${at}, which is past the head, ${head}.`, "at");
    if (time !== null && time < this.timeAt(at)) {
      throw badInput(`"time" is ${time}, which is before checkpoint ${at}, whose "t" is ${this.timeAt(at)}.`, "time");
    }
    return { at, time: time ?? this.timeAt(at) };
  }

  subjectOf(grant: Grant): string {
    return this.grants.principals.get(this.grants.rows.get(grant, field.subject));
  }

  issuerOf(grant: Grant): string {
    const parent = this.grants.rows.get(grant, field.parent);
    return parent === none ? this.policy.owner : this.subjectOf(parent);
  }

  resourceOf(grant: Grant): string {
    return this.grants.resources.get(this.grants.rows.get(grant, field.resource));
  }

  privilegeOf(grant: Grant): Privilege {
    return privileges[this.grants.rows.rank(grant)] as Privilege;
  }

  purposeOf(grant: Grant): string | null {
    const purpose = this.grants.rows.get(grant, field.purpose);
    return purpose === none ? null : this.grants.purposes.get(purpose);
  }

  /** Whether the principal is the subject of some grant on the chain. */
  comesThrough(grant: Grant, principal: number): boolean {
    const { rows } = this.grants;
    for (let link = grant; link !== none; link = rows.get(link, field.parent)) {
      if (rows.get(link, field.subject) === principal) return true;
    }
    return false;
  }

  /** The chain of grant ids, from the owner's down. */
  pathOf(grant: Grant): string[] {
    const { rows, ids } = this.grants;
    const path = new Array<string>(rows.depth(grant));
    for (let link = grant, index = path.length - 1; index >= 0; link = rows.get(link, field.parent)) {
      path[index--] = ids.get(link);
    }
    return path;
  }

  private known(id: string): Grant {
    const grant = this.grants.ids.find(id);
    if (grant === none) throw new Error("a verdict names a grant that was never issued");
    return grant;
  }
}
