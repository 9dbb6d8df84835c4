/** Can any future tell two checkpoints apart? docs/theory.md says exactly which futures count. */

import { badInput, hasCode } from "../../../schemas/errors.ts";
import type { Comparison } from "../../../schemas/ledger/diff.ts";
import { plainEvent } from "../../../schemas/ledger/event.ts";
import type { Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { closureText, permissionsText } from "../views/permissions.ts";
import {
  aboutGrant,
  aboutPolicies,
  type CandidateFuture,
  delegatingFrom,
  type SearchContext,
} from "./candidate-futures.ts";
import {
  type ComparedGrant,
  contestedChildren,
  differingGrants,
  grantsToCompare,
  reorderedWithBudgets,
} from "./differences.ts";
import { aboutTerms } from "./terms-futures.ts";
import { type Witness, witnessesFrom } from "./witness.ts";

/** Differences that are followed up before giving up, which keeps the search linear in the size of the states. */
const maxDifferences = 64;

export interface Side {
  state: LedgerState;
  moment: Moment;
}

/** Each place where the sides differ, with its openings. */
function* candidatesByDifference(sides: Side[], search: SearchContext): Generator<Iterable<CandidateFuture>> {
  const policies = aboutPolicies(search);
  if (policies) yield policies;
  const withTerms = sides.some(({ state, moment }) => state.hadTermsBy(moment.at));
  const compared = sides.map(({ state, moment }) =>
    grantsToCompare(state, { at: moment.at, time: search.time }, withTerms),
  );
  function* about(grant: ComparedGrant): Generator<CandidateFuture> {
    if (withTerms) yield* aboutTerms(grant, search);
    yield* aboutGrant(grant, search);
  }
  for (const grant of differingGrants(compared, search.policies[0]?.revocation === "cascading", search.time))
    yield about(grant);
  for (const grant of withTerms ? reorderedWithBudgets(compared) : []) yield about(grant);
  for (const child of contestedChildren(compared)) yield child ? delegatingFrom(child, search) : [];
}

const better = (a: Witness, b: Witness | null): boolean =>
  b === null || (a.legalOnBoth === b.legalOnBoth ? a.events.length < b.events.length : a.legalOnBoth);

/** A witness that has been replayed on both sides, or that there is none, or that none was found. */
export function findWitness(
  left: Side,
  right: Side,
  preferred: (witness: Witness) => boolean = () => true,
): Witness | "same" | "undecided" {
  const sides = [left, right];
  if (left.state.policy.clock !== right.state.policy.clock)
    throw badInput(`The two streams differ in "clock", so they share no future.`, "clock");
  const isUsed = (name: string): boolean =>
    sides.some(
      ({ state: { grants, policy, head } }) =>
        grants.find(name, head) !== null || grants.everHeldBy(name, head, 1).length > 0 || policy.owner === name,
    );
  const fresh = (kind: string, number: number): string => {
    for (let round = 1; ; round++)
      if (!isUsed(`${kind}-${round}.${number + 1}`)) return `${kind}-${round}.${number + 1}`;
  };
  const search = {
    policies: sides.map(({ state: { policy, actions }, moment }) => ({
      ...policy,
      actions: { ...policy.actions, ...actions.addedBy(moment.at) },
    })),
    time: Math.max(left.moment.time, right.moment.time),
    fresh,
  };
  let copies: LedgerState[] | undefined;
  let [best, followed]: [Witness | null, number] = [null, 0];
  for (const candidates of candidatesByDifference(sides, search)) {
    copies ??= sides.map(({ state, moment }) => state.fork(moment.at));
    for (const candidate of candidates) {
      for (const witness of witnessesFrom(copies, candidate, search.time))
        if (preferred(witness) && better(witness, best)) best = witness;
      if (best?.legalOnBoth && best.events.length <= 2) return best;
    }
    if (++followed === maxDifferences) break;
  }
  return best ?? (followed === 0 ? "same" : "undecided");
}

export function diff(left: Side, right: Side): Comparison {
  const agree = (text: typeof closureText): boolean | null => {
    try {
      return text(left.state, left.moment) === text(right.state, right.moment);
    } catch (error) {
      if (hasCode(error, "TOO_LARGE")) return null;
      throw error;
    }
  };
  const found = findWitness(left, right);
  const present = { same_permissions: agree(permissionsText) === true, same_closure: agree(closureText) };
  if (typeof found === "string")
    return { result: found, witness: null, ...present, left: left.moment, right: right.moment };
  const ending = (side: number): { outcome: string } => ({ outcome: found.outcomes[side] as string });
  return {
    result: "different",
    witness: found.events.map((event) => plainEvent(event)),
    accepted_by_both: found.legalOnBoth,
    ...present,
    left: { ...left.moment, ...ending(0) },
    right: { ...right.moment, ...ending(1) },
  };
}
