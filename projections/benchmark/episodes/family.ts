import type { Tags } from "../../../schemas/benchmark/episode.ts";
import type { Shape } from "../../../schemas/benchmark/plan.ts";
import type { Task } from "../../../schemas/benchmark/workflow-task.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import type { Random } from "../random.ts";

/** One arm, before it has a letter. Events without a `t` get the next one. */
export interface Draft {
  policy: Policy;
  history: Event[];
  continuation: Event[];
  tags: Tags;
  task?: Task;
}

export type FullShape = Required<Shape> & { chains: { depth: number; hops: number } };

/** What the audit must find equal in the two arms at the checkpoint. */
export type Match = "length" | "continuation" | "decision" | "permissions" | "graph" | "closure";

export interface Family {
  about: string;
  coordinates: { least: number; usual: number; most?: number };
  /** The fewest events that hold this many coordinates, how many there are by default, and any bound of its own. */
  events(coordinates: number, depth: number): { least: number; usual: number; most?: number };
  /** Each two pairs in a row are a set of four: two histories and two continuations, with the labels crossed. */
  inSets?: true;
  /** Whether `chains` shapes it. */
  hasChains?: true;
  /** The default cap of a memory in tokens, where the usual one would not hold the live grants. */
  memoryBudget?(shape: FullShape): number;
  /** Conditions that cannot show what decides its episodes, and are refused. */
  unfitConditions?: readonly string[];
  matches: readonly Match[];
  /** The shortcuts that it claims to defeat, which `residualauth shortcuts` checks. */
  defeats: readonly string[];
  /** The arm that ends in allow, then the one that ends in deny. `index` counts the pairs of one seed. */
  pair: ((random: Random, shape: FullShape, index: number) => [Draft, Draft]) & { arm?: BuildArm };
}

type BuildArm = (random: Random, shape: FullShape, allow: boolean, index: number) => Draft;

/** What every family must defeat. */
export const blindShortcuts = ["always-allow", "always-deny", "classifier", "no-history", "search-no-history"];

/** Builds both arms from the same draws, so that they differ only where `allow` is read. Either can be built alone. */
export function bothArms(arm: BuildArm): Family["pair"] {
  const pair: Family["pair"] = (random, shape, index) => [
    arm(random.clone(), shape, true, index),
    arm(random, shape, false, index),
  ];
  return Object.assign(pair, { arm });
}
