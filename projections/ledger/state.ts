import { badInput, ResidualAuthError } from "../../schemas/errors.ts";
import type { Event } from "../../schemas/ledger/event.ts";
import { type Privilege, privileges } from "../../schemas/ledger/fields.ts";
import { actionTable, type Policy } from "../../schemas/ledger/policy.ts";
import type { ParsedWhen } from "../../schemas/ledger/query.ts";
import type { Verdict } from "../../schemas/ledger/verdict.ts";
import { count } from "../../schemas/limits.ts";
import { Column, countWhile } from "./store/column.ts";
import { field, type Grant, type Moment, never, none } from "./store/grant-rows.ts";
import { GrantStore, type SavedGrants } from "./store/grants.ts";
import { NameTable, type SavedNameTable } from "./store/name-table.ts";

function ranksOf(actions: Policy["actions"]): ReadonlyMap<string, number> {
  return new Map([...actionTable(actions)].map(([name, needs]) => [name, privileges.indexOf(needs)]));
}
const builtInRanks = ranksOf({});

export interface SavedState {
  policy: Policy;
  seed: number;
  grants: SavedGrants;
  times: Float64Array;
  keys: SavedNameTable;
  keySeqs: Int32Array;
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
  /** The rank of the privilege that each action needs. */
  readonly ranks: ReadonlyMap<string, number>;
  /** The last durable checkpoint. */
  head: number;
  private readonly seed: number;
  private readonly times: Column<Float64Array>;
  private readonly keys: NameTable;
  private readonly keySeqs: Column<Int32Array>;

  /** The seed only scatters hashes, so that nobody can choose identifiers that collide. It changes no answer. */
  constructor(policy: Policy, seed = 0, saved?: SavedState) {
    this.policy = policy;
    this.seed = seed;
    this.grants = new GrantStore(seed, saved?.grants);
    this.ranks = Object.keys(policy.actions).length === 0 ? builtInRanks : ranksOf(policy.actions);
    this.times = new Column(saved?.times.slice() ?? new Float64Array(1));
    this.keys = new NameTable(seed, saved?.keys);
    this.keySeqs = new Column(saved?.keySeqs.slice() ?? new Int32Array(0));
    this.head = this.applied;
  }

  /** Shares memory with this state: serialise it before the next event. */
  save(): SavedState {
    const { policy, seed } = this;
    const [times, keySeqs] = [this.times.used(), this.keySeqs.used()];
    return { policy, seed, grants: this.grants.save(), times, keys: this.keys.save(), keySeqs };
  }

  /** A copy that ends at a checkpoint, to try other futures on. */
  fork(at: number): LedgerState {
    const copy = new LedgerState(this.policy, this.seed, structuredClone(this.save()));
    copy.rewind(at);
    copy.commit();
    return copy;
  }

  /** The last checkpoint, durable or not. */
  get applied(): number {
    return this.times.length - 1;
  }

  timeAt(seq: number): number {
    return this.times.get(seq);
  }

  /** The `seq` of the event that carried this idempotency key, or -1. */
  seqOfKey(id: string): number {
    const key = this.keys.find(id);
    return key < 0 ? -1 : this.keySeqs.get(key);
  }

  /** Applies a stored verdict. It decides nothing, so a later release cannot rewrite history. */
  evolve(event: Event, verdict: Verdict): void {
    const { seq, t } = verdict;
    if (seq !== this.applied + 1 || t < this.timeAt(seq - 1)) throw new Error(`event ${seq} is out of order`);
    if (seq === never) throw new ResidualAuthError("TOO_LARGE", `A stream holds at most ${count(never - 1)} events.`);
    if (verdict.outcome === "accepted" && event.type === "grant") {
      this.grants.add(event, verdict.parent == null ? none : this.known(verdict.parent), seq, t);
    } else if (verdict.outcome === "accepted" && event.type === "revoke") {
      const named = this.known(event.grant_id);
      for (const grant of this.endedByRevoking(named, { at: seq - 1, time: t })) this.grants.end(grant, seq, named);
    }
    this.times.push(t);
    if (event.id !== null && this.keys.intern(event.id) === this.keySeqs.length) this.keySeqs.push(seq);
  }

  commit(): void {
    this.head = this.applied;
  }

  rewind(at: number = this.head): void {
    this.grants.rewind(at);
    this.times.length = at + 1;
    while (this.keySeqs.length > 0 && this.keySeqs.get(this.keySeqs.length - 1) > at) {
      this.keySeqs.length--;
      this.keys.pop();
    }
  }

  /** The live grants that a revoke would end. Below an ended grant nothing is live, so the walk stops there. */
  endedByRevoking(named: Grant, moment: Moment): Grant[] {
    const { rows } = this.grants;
    const ended = rows.isLive(named, moment) ? [named] : [];
    for (let next = 0; next < ended.length && this.policy.revocation === "cascading"; next++) {
      let child = rows.get(ended[next] as Grant, field.newestChild);
      for (; child !== none; child = rows.get(child, field.olderSibling)) {
        if (rows.isLive(child, moment)) ended.push(child);
      }
    }
    return ended;
  }

  /** Resolves a query's `at` and `time`. `now` counts on a wall stream only. */
  moment({ at, time }: ParsedWhen, now = 0): Moment {
    const { head } = this;
    if (at === null && time === null) {
      return { at: head, time: this.policy.clock === "wall" ? Math.max(now, this.timeAt(head)) : this.timeAt(head) };
    }
    if (at === null)
      return { at: countWhile(head + 1, (seq) => this.timeAt(seq) <= (time as number)) - 1, time: time as number };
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
