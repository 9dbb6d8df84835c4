/** Runs every shortcut, scripted or found, on one set of pairs, and holds the result against what its family claims. */
import { families } from "../../../projections/benchmark/episodes/families/index.ts";
import { generate } from "../../../projections/benchmark/episodes/generate.ts";
import { defeatedAt, solvedAt, solvedBy } from "../../../projections/benchmark/episodes/known-shortcuts.ts";
import type { Hidden } from "../../../projections/benchmark/episodes/relational-features.ts";
import { searchRules } from "../../../projections/benchmark/episodes/rule-search.ts";
import { surfaceAccuracy } from "../../../projections/benchmark/episodes/surface-classifier.ts";
import { reportOf } from "../../../projections/benchmark/report/report.ts";
import { Scoreboard } from "../../../projections/benchmark/report/scoreboard.ts";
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

/** The plan has one set, and one cell for each scripted agent. */
export async function auditFamily(plan: Plan): Promise<FamilyAudit> {
  const set = must(plan.sets[0]);
  const [training, test] = [[...generate({ ...set, split: "calibration" })], [...generate(set)]];
  const agents = plan.agents.map((spec) => ({ spec, agent: scripted(must(strategies[spec.name])), count: standIn }));
  const board = new Scoreboard(plan);
  // Outside a workflow, an agent that cheats only in workflows is `exact` under another name.
  const playing = [...plan.cells.entries()]
    .filter(([, { agent }]) => test[0]?.[0].task || !strategies[agent]?.trick)
    .map(([index]) => index);
  for (const [index, pair] of test.entries()) {
    for (const episode of pair)
      for (const outcome of await playEpisode(plan, agents, playing, episode, index)) board.add(outcome);
  }
  const cells = reportOf("shortcuts", board).cells.filter(({ pairs }) => pairs > 0);
  const found = Object.entries(searches).map(([name, hidden]) => ({ name, ...searchRules(training, test, hidden) }));
  const shares: Record<string, number> = {
    ...Object.fromEntries(cells.map(({ agent, pair_accuracy }) => [agent, pair_accuracy ?? 0])),
    classifier: surfaceAccuracy(training, test),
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
    ...(inSets && {
      set_accuracy: Object.fromEntries(
        cells.map(({ agent, sets = 0, sets_correct = 0 }) => [agent, sets_correct / sets]),
      ),
    }),
    rules: Object.fromEntries(found.map(({ name, rule }) => [name, rule])),
    defeats,
    solved_by,
    faults,
    ok: faults.length === 0,
  };
}
