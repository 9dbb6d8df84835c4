/** The kinds of need that the one decision is asked about. */

import type { Need as NamedNeed } from "../../../schemas/ledger/query.ts";
import { type Args, type CallTerms, callsMeter } from "../../../schemas/ledger/terms.ts";
import { meterLacking } from "../budgets.ts";
import type { CallFilter } from "../call-filter.ts";
import type { Rules } from "../coverage.ts";
import { stepsToCompare } from "../effort.ts";
import type { Budget, Grant, GrantNumber, Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { type Need, viaOf } from "./allows.ts";

/** A moment, and for the replay that verifies stored verdicts, the format whose rules applied. */
export interface Now extends Moment {
  readonly rules?: Rules;
}

/** One need of one call. */
export class CallNeed implements Need {
  readonly at: number;
  readonly time: number;
  readonly since: number;
  readonly rules: Rules;
  readonly action: string;
  readonly rank: number;
  readonly resource: string;
  readonly purpose: string | null;
  readonly args: Args | undefined;
  readonly via: string | null;
  readonly steps: number;
  readonly delegable = false;
  /** For a call under way: the grants that it has been charged to already. */
  charged: ReadonlySet<GrantNumber> | null = null;

  /** Null for an unknown action. */
  static of(state: LedgerState, need: NamedNeed, call: Pick<CallTerms, "args" | "via">, now: Now): CallNeed | null {
    const rank = state.actions.rankOf(need.action, now.at);
    return rank === undefined ? null : new CallNeed(need, rank, call.args, viaOf(state, call.via), now);
  }

  private constructor(need: NamedNeed, rank: number, args: Args | undefined, via: string | null, now: Now) {
    this.at = now.at;
    this.time = now.time;
    this.since = now.time;
    this.rules = now.rules ?? 2;
    this.action = need.action;
    this.rank = rank;
    this.resource = need.resource;
    this.purpose = need.purpose ?? null;
    this.args = args;
    this.via = via;
    this.steps = stepsToCompare(args);
  }

  hasActions(filter: CallFilter): boolean {
    return filter.hasAction(this.action);
  }

  hasArguments(filter: CallFilter): boolean {
    return filter.refusing(this.args) === null;
  }

  hasRoomIn(budget: Budget): boolean {
    return meterLacking(budget, this.args, this) < 0 || this.charged?.has(budget.grant.number) === true;
  }
}

interface Scope extends Pick<Need, "rank" | "resource" | "purpose" | "via" | "delegable"> {
  filter: CallFilter | null;
}

/** Every call within some terms: what a parent must allow of its child, and one grant of another that it stands in for. */
export function everyCallWithin(scope: Scope, now: Now, hasRoomIn: Need["hasRoomIn"]): Need {
  const { rank, resource, purpose, via, delegable, filter } = scope;
  const args = filter?.listedValues();
  return {
    at: now.at,
    time: now.time,
    since: now.time,
    rules: now.rules ?? 2,
    action: filter?.actions?.values().next().value ?? null,
    rank,
    resource,
    purpose,
    args,
    steps: stepsToCompare(args),
    via,
    delegable,
    hasActions: (held) => held.containsActions(filter),
    hasArguments: (held) => held.widenedBy(filter) === null,
    hasRoomIn,
  };
}

/** Some call of an action on the grant's own resource, with whatever arguments suit: what a list of tools asks. */
export function someCallOn(grant: Grant, action: string, rank: number, now: Moment): Need {
  const scope = { rank, resource: grant.resource, purpose: grant.purpose, via: null, delegable: false, filter: null };
  const hasCallsLeft = (budget: Budget): boolean =>
    budget.meters.every((name, meter) => name !== callsMeter || budget.left(meter, now) > 0);
  return {
    ...everyCallWithin(scope, now, hasCallsLeft),
    action,
    hasActions: (held) => held.hasAction(action),
    hasArguments: () => true,
  };
}
