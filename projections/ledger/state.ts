import { badInput } from "../../schemas/errors.ts";
import type { ParsedWhen } from "../../schemas/ledger/query.ts";
import { type Grant, isLive, type Moment } from "./grant.ts";
import { finish, type Steps } from "./steps.ts";
import { Store } from "./store/index.ts";

/** The fold of one stream, at all its checkpoints at once. `rules/events.ts` says what each event does to it. */
export class LedgerState extends Store {
  /** A copy that begins at a durable checkpoint, to try other futures on. */
  fork(at: number): LedgerState {
    return finish(this.forkInSteps(at));
  }

  forkInSteps(at: number): Steps<LedgerState> {
    return this.copyInSteps(at, (saved) => new LedgerState(this.policy, this.history.archive, saved));
  }

  timeAt(seq: number): number {
    return this.history.timeAt(seq);
  }

  issuerOf(grant: Grant): string {
    return grant.parent?.subject ?? this.policy.owner;
  }

  /** The live grants that a revoke would end. Below an ended grant nothing is live, so the walk stops there. */
  endedByRevoking(named: Grant, moment: Moment): Grant[] {
    if (!isLive(named, moment)) return [];
    return this.policy.revocation === "cascading" ? this.grants.liveSubtree(named, moment) : [named];
  }

  /** The live grants below one. Under persistent revocation, those below an ended child too. */
  liveBelow(top: Grant, moment: Moment): Grant[] {
    if (this.policy.revocation === "cascading") return this.endedByRevoking(top, moment).slice(1);
    const all = [top];
    for (const grant of all) for (const child of this.grants.childrenOf(grant, moment.at)) all.push(child);
    return all.slice(1).filter((grant) => isLive(grant, moment));
  }

  /** The head, and on a wall stream the instant `now`. */
  present(now: number): Moment {
    const { head } = this;
    return { at: head, time: this.policy.clock === "wall" ? Math.max(now, this.timeAt(head)) : this.timeAt(head) };
  }

  /** Resolves a query's `at` and `time`. `now` counts on a wall stream only. */
  moment({ at, time }: ParsedWhen, now = 0): Moment {
    const { head } = this;
    if (at === null && time === null) return this.present(now);
    if (at === null) return { at: this.history.lastAtOrBefore(time as number, head), time: time as number };
    if (at > head) throw badInput(`"at" is ${at}, which is past the head, ${head}.`, "at");
    if (time !== null && time < this.timeAt(at)) {
      throw badInput(`"time" is ${time}, which is before checkpoint ${at}, whose "t" is ${this.timeAt(at)}.`, "time");
    }
    return { at, time: time ?? this.timeAt(at) };
  }
}
