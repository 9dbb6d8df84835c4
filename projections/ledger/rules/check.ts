/** Whether a call is allowed, and through which grants. */
import type { Call, Need as NamedNeed } from "../../../schemas/ledger/query.ts";
import type { Amounts } from "../../../schemas/ledger/terms.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import { leastLeft } from "../budgets.ts";
import { chainOf, type Grant, type GrantNumber, inIssueOrder, pathOf } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { allowingGrant, allows } from "./allows.ts";
import { denialOf } from "./denial.ts";
import { CallNeed, type Now } from "./needs.ts";
import { requireTrueSeal } from "./seal.ts";

/** What a call under way was charged to. Its own grants' calls may have run out since, which a search would skip. */
interface Charged {
  own: Grant[];
  numbers: Set<GrantNumber>;
}

/** A call under way had its seal tested by its attempt, and asks again without the fields that only the seal reads. */
function prepare(state: LedgerState, call: Call, now: Now): Charged | null {
  if (call.charged === undefined) {
    requireTrueSeal(call);
    return null;
  }
  const ids = new Set(call.charged);
  const live = inIssueOrder([...ids].flatMap((id) => state.grants.findLive(id, now) ?? []));
  const own = live.filter(({ subject }) => subject === call.actor);
  const onChains = [...live, ...own.flatMap(chainOf)].filter(({ id }) => ids.has(id));
  return { own, numbers: new Set(onChains.map(({ number }) => number)) };
}

/** The grant that allows one need, or "owner". Otherwise the need that nothing allows, or null for an unknown action. */
function decideNeed(
  state: LedgerState,
  call: Call,
  named: NamedNeed,
  now: Now,
  charged: Charged | null,
): Grant | "owner" | CallNeed | null {
  const need = CallNeed.of(state, named, call, now);
  if (need === null) return null;
  if (call.actor === state.policy.owner) return "owner";
  if (charged === null) return allowingGrant(state, call.actor, need) ?? need;
  need.charged = charged.numbers;
  return charged.own.find((grant) => allows(grant, need)) ?? allowingGrant(state, call.actor, need) ?? need;
}

const isDenied = (outcome: ReturnType<typeof decideNeed>): outcome is CallNeed | null =>
  outcome === null || outcome instanceof CallNeed;

function checkSeveral(state: LedgerState, call: Call, now: Now, isAttempt: boolean, charged: Charged | null): Decision {
  const paths: string[][] = [];
  let remaining: Amounts | undefined;
  for (const [place, named] of [call, ...(call.also ?? [])].entries()) {
    const outcome = decideNeed(state, call, named, now, charged);
    if (isDenied(outcome)) return { ...denialOf(state, call.actor, outcome, now), need: place };
    paths.push(outcome === "owner" ? [] : pathOf(outcome));
    if (outcome !== "owner" && outcome.nearestBudget !== null)
      remaining = leastLeft(outcome, now, isAttempt ? call : undefined, remaining);
  }
  const [path = [], ...also_paths] = paths;
  return { allowed: true, path, also_paths, ...(remaining && { remaining }), at: now.at, time: now.time };
}

/** An attempt counts its own cost in `remaining`, and a check does not. */
export function check(state: LedgerState, call: Call, now: Now, isAttempt = false): Decision {
  const { at, time } = now;
  const charged = prepare(state, call, now);
  if (call.also !== undefined) return checkSeveral(state, call, now, isAttempt, charged);
  const outcome = decideNeed(state, call, call, now, charged);
  if (isDenied(outcome)) return denialOf(state, call.actor, outcome, now);
  if (outcome === "owner") return { allowed: true, path: [], at, time };
  const path = pathOf(outcome);
  if (outcome.nearestBudget === null) return { allowed: true, path, at, time };
  return { allowed: true, path, remaining: leastLeft(outcome, now, isAttempt ? call : undefined), at, time };
}

/** The same answer, without a path or reasons. */
export function isAllowed(state: LedgerState, call: Call, now: Now): boolean {
  const charged = prepare(state, call, now);
  if (isDenied(decideNeed(state, call, call, now, charged))) return false;
  return call.also === undefined || !call.also.some((named) => isDenied(decideNeed(state, call, named, now, charged)));
}
