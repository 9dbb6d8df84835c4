/** Which live grants should be narrowed or ended. */

import { must } from "../../../schemas/errors.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { type Finding, findingKinds, type Review } from "../../../schemas/ledger/oversight.ts";
import { listText } from "../../../schemas/ledger/terms-text.ts";
import { showTime } from "../../../schemas/ledger/time.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import { budgetsOn, isSpentForGood } from "../budgets.ts";
import { resourceCovers } from "../coverage.ts";
import { type Grant, type GrantNumber, isLive, type Moment, originOfGrant, ownBudget, pathOf } from "../grant.ts";
import { countsVia, viaOf } from "../rules/allows.ts";
import type { LedgerState } from "../state.ts";
import { isPause, type Steps } from "../steps.ts";
import { impact, standInFor } from "../views/access.ts";
import { grantView, liveGrantsInSteps } from "../views/grants.ts";
import type { Usage } from "./calls.ts";
import { grantCommand, reissueCommand, revokeCommand } from "./commands.ts";

/** A budget with this share left, or less, is about to run out. */
const lowShare = 0.1;
/** The losses of a larger revoke take too long to count between two checks. */
const endsWeighed = 1_000;

export interface ReviewOrder {
  stream: string;
  /** A grant with nothing done since this time is unused. Null: one with nothing done at all. */
  idleSince: number | null;
  limit: number;
  /** Only the grants that this principal holds, and those below them. */
  principal?: string;
  usageOf(id: string): Usage | undefined;
}

type Advice = Omit<Finding, "kind" | "grant_id" | "subject">;
/** Most findings are only counted, so their words are made on demand. */
type Rule = (grant: Grant) => (() => Advice) | null;

class Reviewer {
  private readonly state: LedgerState;
  private readonly now: Moment;
  private readonly order: ReviewOrder;
  /** For each grant, the last time at which it or one below it was issued or used. */
  private readonly activeAt = new Map<GrantNumber, number>();
  /** A live grant, and a revoked one whose access it has kept alive. */
  private readonly standsInFor = new Map<GrantNumber, Grant>();

  constructor(state: LedgerState, now: Moment, order: ReviewOrder) {
    this.state = state;
    this.now = now;
    this.order = order;
  }

  /** The live grants, in issue order. */
  *prepare(live: readonly Grant[]): Steps<void> {
    const { now, activeAt } = this;
    const holders = new Set<string>();
    for (const [place, grant] of live.toReversed().entries()) {
      if (isPause(place)) yield;
      const began = this.order.idleSince === null ? -Infinity : Math.max(grant.t, grant.from);
      const active = Math.max(
        activeAt.get(grant.number) ?? -Infinity,
        began,
        this.usageOf(grant)?.lastTime ?? -Infinity,
      );
      activeAt.set(grant.number, active);
      if (grant.parent)
        activeAt.set(grant.parent.number, Math.max(activeAt.get(grant.parent.number) ?? -Infinity, active));
      holders.add(grant.subject);
    }
    for (const holder of holders) {
      yield* this.state.grants.walkEverHeldBy(holder, now.at, (grant) => {
        if (grant.endedAt <= now.at && grant.until > now.time) this.findSecondPath(grant);
      });
    }
  }

  readonly rules: Record<Finding["kind"], Rule> = {
    second_path: (grant) => {
      const revoked = this.standsInFor.get(grant.number);
      if (revoked === undefined) return null;
      return () => {
        const path = pathOf(grant).join(" -> ");
        return this.revoking(
          grant,
          `Grant ${revoked.id} was revoked, and its holder keeps that access through ${path}.`,
        );
      };
    },
    budget_low: (grant) => {
      const budget = ownBudget(grant);
      // A grant for one call, such as an approval, is meant to run out.
      const meter =
        budget?.amounts.findIndex((all, index) => all > 1 && budget.left(index, this.now) <= all * lowShare) ?? -1;
      if (budget === null || meter < 0 || !this.canGrantBeside(grant)) return null;
      return () => {
        const renewsAt = budget.renewsAt(this.now.time);
        const renewal = renewsAt === undefined ? "" : ` It starts afresh at ${this.timeText(renewsAt)}.`;
        const left = `${budget.left(meter, this.now)} of ${budget.amounts[meter]} ${budget.meters[meter]}`;
        const message = `It has ${left} left.${renewal} A second grant would give its holder as much again.`;
        const [view, usage] = [this.viewOf(grant), this.usageOf(grant)];
        const second = { ...((usage && this.narrowed(view, usage)) ?? view), replaces: undefined };
        return { message, command: this.granting(second), impact: { ended: 0, loses: 0 } };
      };
    },
    unused: (grant) => {
      if (!this.isIdle(grant) || this.isIdle(this.liveParentOf(grant))) return null;
      return () => {
        const usage = this.usageOf(grant);
        const when = usage ? `since ${this.timeText(usage.lastTime)}` : "at all";
        return this.revoking(grant, `No recorded call has used it, or a grant below it, ${when}.`);
      };
    },
    wider_than_use: (grant) => {
      const usage = this.usageOf(grant);
      if (usage === undefined || this.isIdle(grant) || this.hasLiveChild(grant) || !this.canGrantBeside(grant))
        return null;
      const view = this.viewOf(grant);
      const narrow = this.narrowed(view, usage);
      if (narrow === null) return null;
      return () => ({
        message: `It gives ${view.privilege} on ${view.resource}. Its ${usage.calls} recorded ${usage.calls === 1 ? "call" : "calls"} needed only ${listText(usage.actions, String)} on ${narrow.resource}.`,
        command: `${this.granting({ ...narrow, replaces: view.budget && view.grant_id })} && ${revokeCommand(this.order.stream, view.grant_id)}`,
        impact: this.impactOf(grant),
      });
    },
    endless: (grant) => {
      if (grant.until !== Infinity || this.liveParentOf(grant) !== null || this.isIdle(grant)) return null;
      return () => ({
        message: "It has no end. Reissuing gives it one, and the endless grants below it too.",
        command: reissueCommand(this.order.stream, grant.id, this.isWall ? "90d" : "1000"),
        impact: { ended: this.state.endedByRevoking(grant, this.now).length, loses: 0 },
      });
    },
  };

  /** A grant that was issued after the revoke, or as a copy, was meant to take the revoked one's place. */
  private findSecondPath(revoked: Grant): void {
    const other = standInFor(this.state, revoked, this.now);
    if (other === null || other.seq > revoked.endedAt || other.stated.replaces) return;
    if (revoked.number > (this.standsInFor.get(other.number)?.number ?? -1))
      this.standsInFor.set(other.number, revoked);
  }

  /**
   * Whether advice may give its holder a new grant from the same parent. Not a sub-agent: its token ends with its own
   * grant, and with a plain one it would count as a person, who can approve.
   */
  private canGrantBeside(grant: Grant): boolean {
    const { parent } = grant;
    if (originOfGrant(grant) === "sub-agent") return false;
    if (parent === null) return true;
    return isLive(parent, this.now) && !budgetsOn([parent]).some((budget) => isSpentForGood(budget, this.now));
  }

  /** The same grant on what was used. Null when that is no narrower. */
  private narrowed(view: GrantView, { actions, resource: used }: Usage): GrantView | null {
    const rank = Math.max(...actions.map((action) => this.state.actions.rankOf(action, this.now.at) ?? 0));
    const resource = resourceCovers(view.resource, used) ? used : view.resource;
    const privilege = must(privileges[rank]);
    const fewerActions = actions.length < (view.actions?.length ?? 0);
    if (resource === view.resource && privilege === view.privilege && !fewerActions) return null;
    return { ...view, privilege, resource, actions: actions.length <= limits.grantActions ? actions : undefined };
  }

  private revoking(grant: Grant, message: string): Advice {
    return { message, command: revokeCommand(this.order.stream, grant.id), impact: this.impactOf(grant) };
  }

  private granting(view: GrantView): string {
    return grantCommand(this.order.stream, view, this.isWall ? "ms" : "");
  }

  private impactOf(grant: Grant): Finding["impact"] {
    const ended = this.state.endedByRevoking(grant, this.now).length;
    return ended > endsWeighed ? { ended } : { ended, loses: impact(this.state, grant.id, this.now).loses.length };
  }

  private isIdle(grant: Grant | null): boolean {
    return grant !== null && must(this.activeAt.get(grant.number)) < (this.order.idleSince ?? 0);
  }

  private liveParentOf({ parent }: Grant): Grant | null {
    return parent !== null && isLive(parent, this.now) ? parent : null;
  }

  private hasLiveChild(grant: Grant): boolean {
    return this.state.grants.childrenOf(grant, this.now.at).some((child) => isLive(child, this.now));
  }

  private get isWall(): boolean {
    return this.state.policy.clock === "wall";
  }

  private usageOf(grant: Grant): Usage | undefined {
    return this.order.usageOf(grant.id);
  }

  private viewOf(grant: Grant): GrantView {
    return grantView(this.state, grant, this.now);
  }

  private timeText(time: number): string {
    return showTime(time, this.state.policy.clock);
  }
}

/** The most pressing kinds come first, so that the limit cuts the least. */
export function* review(state: LedgerState, now: Moment, order: ReviewOrder): Steps<Review> {
  const reviewer = new Reviewer(state, now, order);
  const live = yield* liveGrantsInSteps(state, now);
  yield* reviewer.prepare(live);
  const through = viaOf(state, order.principal);
  const findings: Finding[] = [];
  // One finding for each grant, since its command may end the grant that another names.
  const isListed = new Uint8Array(live.length);
  let more = 0;
  for (const kind of findingKinds) {
    for (const [place, grant] of live.entries()) {
      if (isPause(place)) yield;
      const advise = !isListed[place] && countsVia(grant, through) ? reviewer.rules[kind](grant) : null;
      // An approval is meant to be spent, and ends by itself.
      if (advise === null || originOfGrant(grant) === "approval") continue;
      isListed[place] = 1;
      if (findings.length === order.limit) more++;
      else {
        findings.push({ kind, grant_id: grant.id, subject: grant.subject, ...advise() });
        yield;
      }
    }
  }
  return { ...now, findings, ...(more > 0 && { more }) };
}
