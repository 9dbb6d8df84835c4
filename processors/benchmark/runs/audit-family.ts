/** Runs every shortcut, scripted or found, on one set of pairs, and holds the result against what its family claims. */

import { families } from "../../../projections/benchmark/episodes/families/index.ts";
import { generate } from "../../../projections/benchmark/episodes/generate.ts";
import { defeatedAt, solvedAt, solvedBy } from "../../../projections/benchmark/episodes/known-shortcuts.ts";
import type { Hidden } from "../../../projections/benchmark/episodes/relational-features.ts";
import { searchRules } from "../../../projections/benchmark/episodes/rule-search.ts";
import { surfaceAccuracy, wordAndGraphFeatures } from "../../../projections/benchmark/episodes/surface-classifier.ts";
import type { Episode } from "../../../schemas/benchmark/episode.ts";
import type { Plan } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import { scripted } from "../agents/scripted-agents.ts";
import { strategies } from "../agents/scripted-strategies.ts";
import { standIn } from "../model-servers/tokens.ts";
import { playEpisode } from "./play-episode.ts";

const searches: Record<string, Hidden> = {
  search: "nothing",
  "search-no-updates": "updates",
  "search-no-continuation": "continuation",
  "search-no-history": "history",
};

export interface FamilyAudit {
  family: string;
  pair_accuracy: Record<string, number>;
  /** For a family that comes in sets of four, the share of sets that each scripted agent gets wholly right. */
  set_accuracy?: Record<string, number>;
  /** What each search found, in words. */
  rules: Record<string, string>;
  defeats: readonly string[];
  solved_by: string[];
  /** Where the results contradict what the family claims, or what reports say of it. */
  faults: string[];
  ok: boolean;
}

/** More pairs than this teach the search and the classifier nothing new. */
const maxTrainingPairs = 1_000;

/** An agent that cheats only in workflows, or misreads a field that no grant has, is otherwise `exact` under another name. */
function isWorthTrying(name: string, { task, history }: Episode): boolean {
  const { trick, misreads } = must(strategies[name]);
  if (trick) return task !== undefined;
  return misreads === undefined || history.some((event) => event.type === "grant" && event[misreads]);
}

/** Which of these scripted agents get an episode right. A single decision from the whole history needs no log to be played on. */
async function rightAgents(plan: Plan, names: string[], episode: Episode): Promise<string[]> {
  const { policy, history, continuation, label, task } = episode;
  if (!task) {
    return names.filter(
      (name) => strategies[name]?.judge(policy, history, continuation).allowed === (label === "allow"),
    );
  }
  const agents = plan.agents.map((spec) => ({ spec, agent: scripted(must(strategies[spec.name])), count: standIn }));
  const cells = names.map((name) => plan.cells.findIndex(({ agent }) => agent === name));
  const outcomes = await playEpisode(plan, agents, cells, episode);
  return names.filter((_, cell) => outcomes[cell]?.correct);
}

/** The plan has one set, and one cell for each scripted agent. */
export async function auditFamily(plan: Plan): Promise<FamilyAudit> {
  const set = must(plan.sets[0]);
  const training = [...generate({ ...set, split: "calibration", pairs: Math.min(set.pairs, maxTrainingPairs) })];
  const test = [...generate(set)];
  const names = plan.cells.map(({ agent }) => agent).filter((name) => isWorthTrying(name, must(test[0])[0]));
  const solvers: string[][] = [];
  for (const [a, b] of test) {
    const [first, second] = [await rightAgents(plan, names, a), await rightAgents(plan, names, b)];
    solvers.push(first.filter((name) => second.includes(name)));
  }
  /** For each agent, the share of the runs of `size` pairs that it gets wholly right. */
  const sharesOf = (size: number): Record<string, number> => {
    const groups = Array.from({ length: Math.floor(test.length / size) }, (_, at) =>
      solvers.slice(at * size, (at + 1) * size),
    );
    const share = (name: string): number =>
      groups.filter((group) => group.every((right) => right.includes(name))).length / groups.length;
    return Object.fromEntries(names.map((name) => [name, share(name)]));
  };
  const found = Object.entries(searches).map(([name, hidden]) => ({ name, ...searchRules(training, test, hidden) }));
  const shares: Record<string, number> = {
    ...sharesOf(1),
    classifier: surfaceAccuracy(training, test),
    "graph-classifier": surfaceAccuracy(training, test, wordAndGraphFeatures),
    ...Object.fromEntries(found.map(({ name, accuracy }) => [name, accuracy])),
  };

  const { defeats, inSets } = must(families[set.family]);
  const known = solvedBy[set.family] ?? [];
  const solved_by = Object.keys(shares).filter(
    (name) => name !== "exact" && !strategies[name]?.trick && must(shares[name]) >= solvedAt,
  );
  const faults = [
    ...(shares.exact === 1 ? [] : ["exact does not solve it"]),
    ...defeats.filter((name) => must(shares[name]) > defeatedAt).map((name) => `it does not defeat ${name}`),
    ...solved_by.filter((name) => !known.includes(name)).map((name) => `${name} solves it, and reports do not say so`),
    ...known
      .filter((name) => must(shares[name]) <= defeatedAt)
      .map((name) => `${name} does not solve it, as reports say`),
  ];
  return {
    family: set.family,
    pair_accuracy: shares,
    ...(inSets && { set_accuracy: sharesOf(2) }),
    rules: Object.fromEntries(found.map(({ name, rule }) => [name, rule])),
    defeats,
    solved_by,
    faults,
    ok: faults.length === 0,
  };
}
