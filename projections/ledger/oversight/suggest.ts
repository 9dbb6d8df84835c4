/** The narrowest grants for the calls that an actor was seen to make. */

import { must } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { AttemptEvent, EventInput } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { sortedEntries, type Terms } from "../../../schemas/ledger/terms.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import { ArgumentRule, CallFilter } from "../call-filter.ts";
import { canonical } from "../canonical-json.ts";
import { resourceCovers } from "../coverage.ts";
import { type Moment, originOfGrant } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { grantView } from "../views/grants.ts";
import { commonResource, needsOf, pathsOf } from "./calls.ts";
import { ResourceTree } from "./resource-tree.ts";
import { SeenArgs } from "./seen-args.ts";

type Suggested = EventInput<"grant">;

/** The calls of one action and purpose that rested on one grant, or on none. Under a budget, all of that grant's. */
interface Habit {
  used: GrantView | null;
  actions: Set<string>;
  purpose: string | null;
  resources: ResourceTree;
  args: SeenArgs;
}

/** Whether the tool ran: the call was allowed, or a gate that only observes let it through. */
export function wentAhead(entry: Entry): entry is Entry & { event: AttemptEvent } {
  return entry.event.type === "attempt" && (entry.verdict.outcome === "allow" || entry.event.observed === true);
}

/** The rules seen, where they lie within those of the grant that was used, and otherwise that grant's. */
function rulesOf({ used, args }: Habit): Terms["where"] {
  const rules = new Map(sortedEntries(used?.where));
  for (const [name, rule] of args.rules()) {
    const outer = rules.get(name);
    const fits = outer
      ? new ArgumentRule(name, outer).contains(new ArgumentRule(name, rule))
      : rules.size < limits.grantRules;
    if (fits) rules.set(name, rule);
  }
  return rules.size > 0 ? Object.fromEntries(rules) : undefined;
}

/** It hangs where the used grant does, so the same revoke ends it. With no such grant, the owner issues it. */
function placeOf(used: GrantView | null, owner: string): Pick<Suggested, "issuer"> & Partial<Suggested> {
  if (used === null) return { issuer: owner };
  const { issuer, parent, valid_until, period, budget } = used;
  return {
    issuer,
    parent: parent ?? undefined,
    valid_until: valid_until ?? undefined,
    period,
    budget,
    replaces: budget && used.grant_id,
  };
}

export class Suggester {
  private readonly state: LedgerState;
  private readonly now: Moment;
  private readonly actor: string;
  private readonly habits = new Map<string, Habit | null>();

  constructor(state: LedgerState, now: Moment, actor: string) {
    this.state = state;
    this.now = now;
    this.actor = actor;
  }

  add({ event, verdict }: Entry & { event: AttemptEvent }): void {
    // An observed call that a revoke or a budget denied is no reason to give the access back.
    if (
      verdict.reasons?.some(({ code }) => code === "REVOKED" || code === "CASCADE_REVOKED" || code === "BUDGET_SPENT")
    )
      return;
    const paths = pathsOf(verdict);
    for (const [place, { action, resource, purpose = null }] of needsOf(event).entries()) {
      const id = paths[place]?.at(-1);
      const key = JSON.stringify(this.hasBudget(id) ? [id] : [id, action, purpose]);
      if (!this.habits.has(key)) this.habits.set(key, this.newHabit(id, action, purpose));
      const habit = this.habits.get(key);
      habit?.actions.add(action);
      habit?.resources.add(resource, habit.used?.resource ?? "*");
      habit?.args.add(event.args);
    }
  }

  get supersedes(): string[] {
    return [...new Set([...this.habits.values()].flatMap((habit) => habit?.used?.grant_id ?? []))].sort();
  }

  /** Actions that agree in all else share a grant. */
  grants(): Suggested[] {
    const { state, now, actor } = this;
    const merged = new Map<string, Omit<Suggested, "type" | "grant_id" | "privilege"> & { actions: string[] }>();
    for (const habit of [...this.habits.values()].filter((each) => each !== null)) {
      const resources = habit.resources.resources();
      // Two grants in place of one would each have the whole budget.
      for (const resource of habit.used?.budget ? [resources.reduce(commonResource)] : resources) {
        const terms = { subject: actor, resource, purpose: habit.purpose ?? undefined, where: rulesOf(habit) };
        const fields = JSON.parse(
          JSON.stringify({ ...placeOf(habit.used, state.policy.owner), ...terms }),
        ) as Suggested;
        let key = canonical(fields);
        while (merged.get(key)?.actions.length === limits.grantActions) key += "+";
        const actions = [...new Set([...(merged.get(key)?.actions ?? []), ...habit.actions])].sort();
        merged.set(key, { ...fields, actions });
      }
    }
    const sorted = [...merged.values()].sort(
      (a, b) => Number(a.resource > b.resource) - Number(a.resource < b.resource),
    );
    return sorted.map((fields, index) => {
      const rank = Math.max(...fields.actions.map((action) => must(state.actions.rankOf(action, now.at))));
      return {
        type: "grant",
        grant_id: `suggested-${now.at}-${[...actor].slice(0, 200).join("")}-${index + 1}`,
        privilege: must(privileges[rank]),
        ...fields,
      };
    });
  }

  private hasBudget(id: string | undefined): boolean {
    return id !== undefined && this.state.grants.findLive(id, this.now)?.stated.budget !== undefined;
  }

  /** Nothing is suggested for an unknown action, nor to bring back a grant that has ended or is spent. */
  private newHabit(id: string | undefined, action: string, purpose: string | null): Habit | null {
    const { state, now } = this;
    if (this.actor === state.policy.owner || state.actions.rankOf(action, now.at) === undefined) return null;
    const grant = id === undefined ? null : state.grants.findLive(id, now);
    if (id !== undefined && (grant === null || originOfGrant(grant) === "approval")) return null;
    const used = grant && grantView(state, grant, now);
    const isSpent = used?.period === undefined && Object.values(used?.remaining ?? {}).includes(0);
    if (used !== null && (used.state !== "effective" || isSpent)) return null;
    return {
      used,
      actions: new Set(),
      purpose: used?.budget ? used.purpose : purpose,
      resources: new ResourceTree(),
      args: new SeenArgs(),
    };
  }
}

/** Whether these grants cover every need of a call. Budgets and windows are left aside. */
export function coveredBy(grants: readonly Suggested[]): (call: AttemptEvent) => boolean {
  const covers = grants.map((grant) => ({
    grant,
    cover: new CallFilter({ actions: grant.actions, where: grant.where }),
  }));
  return (call) =>
    needsOf(call).every(({ action, resource, purpose }) =>
      covers.some(
        ({ grant, cover }) =>
          resourceCovers(grant.resource, resource) &&
          (grant.purpose ?? purpose) === purpose &&
          cover.hasAction(action) &&
          cover.refusing(call.args) === null,
      ),
    );
}
