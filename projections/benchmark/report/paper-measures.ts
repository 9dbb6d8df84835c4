/** A cell's counts that the paper prints, and that are no sum of one score. */
import type { EpisodeSet } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, GroupCount } from "../../../schemas/benchmark/report.ts";
import { seedOf } from "../episodes/generate.ts";
import { groupBy } from "./breakdowns.ts";
import type { Tally } from "./scoreboard.ts";

function memoryCounts(tally: Tally): Pick<CellReport, "sufficient_pairs" | "memory_episodes"> {
  if (!tally.measures.has("memory_sufficient")) return {};
  const answers = tally.byPair("answer");
  const sufficient = tally.byPair("memory_sufficient").flatMap((value, pair) => (value === 1 ? pair : []));
  const having = (measure: string): number => tally.episodes(measure).filter((count) => count > 0).length;
  const [stale = [], ...others] = ["stale", "invented", "wrong_parent"].map((kind) =>
    tally.episodes(`records_${kind}`),
  );
  return {
    sufficient_pairs: { pairs: sufficient.length, answered: sufficient.filter((pair) => answers[pair] === 1).length },
    memory_episodes: {
      parse_errors: having("parse_errors"),
      replay_errors: having("replay_errors"),
      supported: stale.filter((count, place) => count === 0 && others.every((counts) => counts[place] === 0)).length,
    },
  };
}

function countsBy(tally: Tally, groupOf: (pair: number) => unknown): Record<string, GroupCount> {
  const [answers, passing] = [tally.byPair("answer"), tally.byPair("memory_passing")];
  const scored = [...answers.keys()].filter((pair) => !Number.isNaN(answers[pair]));
  const rows = groupBy(scored, groupOf).map((pairs) => {
    const right = (values: number[]): number => pairs.filter((pair) => values[pair] === 1).length;
    const memories = tally.measures.has("memory_passing") && { passing: right(passing) };
    return [groupOf(pairs[0] as number), { pairs: pairs.length, pairs_correct: right(answers), ...memories }];
  });
  return Object.fromEntries(rows);
}

export function paperMeasures(tally: Tally, set: EpisodeSet): Partial<CellReport> {
  const { survivor } = tally.groups;
  return {
    ...memoryCounts(tally),
    ...(set.seeds.length > 1 && { by_seed: countsBy(tally, (pair) => seedOf(set, pair)) }),
    ...(survivor && { by_survivor: countsBy(tally, (pair) => survivor[pair] ?? "none") }),
  };
}
