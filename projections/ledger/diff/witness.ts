/** From an opening to a continuation that ends in opposite outcomes, if there is one that way. */

import type { Event } from "../../../schemas/ledger/event.ts";
import { attemptEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { chainOf, isEffective } from "../grant.ts";
import { whyNotCovering } from "../rules/allows.ts";
import { applyBatch } from "../rules/apply-batch.ts";
import { CallNeed } from "../rules/needs.ts";
import { hasFalseSeal } from "../rules/seal.ts";
import type { LedgerState } from "../state.ts";
import type { CandidateFuture } from "./candidate-futures.ts";

/** Of one side's grants that allow a query, how many are tried as the one to spare. */
const maxSpared = 8;
const maxRevokes = 1_000;

export interface Witness {
  events: Event[];
  outcomes: string[];
  /** Whether both sides accept every update. If not, each is still accepted by one. */
  legalOnBoth: boolean;
}

/** Futures may lie ahead of any clock. */
const apply = (state: LedgerState, events: readonly Event[]): Verdict[] =>
  applyBatch(state, events, Number.MAX_SAFE_INTEGER, () => undefined).verdicts;

/** The test that every witness passes before it is shown. */
function replayed(sides: LedgerState[], events: Event[]): Witness | null {
  const runs = sides.map((state) => {
    const verdicts = apply(state, events);
    state.rewind();
    return verdicts.map(({ outcome }) => outcome);
  });
  const outcomes = runs.map((run) => run.at(-1) as string);
  const acceptedBy = events
    .slice(0, -1)
    .map((_, place) => runs.filter((run) => run[place] === "accepted" || run[place] === "allow").length);
  return outcomes[0] === outcomes[1] || acceptedBy.includes(0)
    ? null
    : { events, outcomes, legalOnBoth: !acceptedBy.includes(1) };
}

/** For each grant that allows the query, the ids whose revocation would end it, from the top down. */
function supports(state: LedgerState, { query, time }: CandidateFuture): string[][] {
  const need = CallNeed.of(state, query, query, { at: state.applied, time });
  if (need === null) return [];
  const chains: string[][] = [];
  state.grants.visitEffective(query.actor, need, () => (grant) => {
    if (!isEffective(grant, need) || whyNotCovering(grant, need) !== null) return "passed";
    chains.push((state.policy.revocation === "cascading" ? chainOf(grant).reverse() : [grant]).map(({ id }) => id));
    return "used";
  });
  return chains;
}

/** Revokes that end all of one side's supports and leave the spared one, by ids that both sides know where possible. */
function cut(toEnd: string[][], spared: string[], sparedSide: LedgerState): string[] | null {
  const chosen = new Set<string>();
  for (const chain of toEnd) {
    if (chain.some((id) => chosen.has(id))) continue;
    const free = chain.filter((id) => !spared.includes(id));
    const id = free.find((candidate) => sparedSide.grants.find(candidate, sparedSide.applied) !== null) ?? free[0];
    if (id === undefined || chosen.add(id).size > maxRevokes) return null;
  }
  return [...chosen];
}

export function* witnessesFrom(sides: LedgerState[], candidate: CandidateFuture, start: number): Generator<Witness> {
  const { updates, query, time } = candidate;
  // Only the call that was approved can bring its seal, and a grant does not tell what that call was.
  if (hasFalseSeal(query) || updates.some((event) => event.type === "attempt" && hasFalseSeal(event))) return;
  const t = updates.at(-1)?.t ?? start;
  const cuts: string[][] = [[]];
  for (const state of sides) apply(state, updates);
  const held = sides.map((state) => supports(state, candidate));
  for (const [side, sparedSide] of sides.entries()) {
    for (const spared of held[side]?.slice(-maxSpared) ?? []) {
      const ids = cut(held[1 - side] ?? [], spared, sparedSide);
      if (ids?.length) cuts.push(ids);
    }
  }
  for (const state of sides) state.rewind();
  for (const ids of cuts) {
    const revokes = ids.map((id) => revokeEvent(id, sides[0]?.policy.owner ?? "", t));
    const witness = replayed(sides, [...updates, ...revokes, attemptEvent({ ...query, t: time })]);
    if (witness) yield witness;
  }
}
