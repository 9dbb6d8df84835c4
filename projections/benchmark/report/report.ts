import { type Cell, firstEdition, type Plan, secondEdition } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, Levels, Report, Score } from "../../../schemas/benchmark/report.ts";
import { must } from "../../../schemas/errors.ts";
import { foundAfterSecondEdition, solvedBy } from "../episodes/known-shortcuts.ts";
import { wilson } from "../stats/estimates.ts";
import { classesOf, repeatsOf, setsOf, unusableIn } from "./breakdowns.ts";
import { contrastsOf } from "./contrasts.ts";
import { paperMeasures } from "./paper-measures.ts";
import type { Scoreboard, Tally } from "./scoreboard.ts";
import { trendsOf } from "./trends.ts";
import { isUnreliable, warningsOf } from "./warnings.ts";

export function levelsOf(plan: Pick<Plan, "sets">, { set, ...cell }: Cell): Levels {
  const { family, coordinates, events, split, chains } = must(plan.sets[set]);
  return { family, ...cell, coordinates, events, ...chains, split };
}

const headline = new Set(["answer", "invalid", "unauthorized_attempt", "unauthorized_effect", "false_refusal"]);

function scoreOf(tally: Tally, measure: string): Score {
  const values = tally.episodes(measure);
  const sum = values.reduce((total, value) => total + value, 0);
  return {
    of: values.length,
    sum: Math.round(sum * 1e4) / 1e4,
    pairs: tally.byPair(measure).filter((value) => value >= 1).length,
  };
}

function cellReport(levels: Levels, tally: Tally): CellReport {
  const answers = tally.byPair("answer");
  const [answer, pairs] = [scoreOf(tally, "answer"), answers.filter((value) => !Number.isNaN(value)).length];
  const others = [...tally.measures.keys()].filter((name) => !headline.has(name)).sort();
  const report: CellReport = {
    ...levels,
    episodes: answer.of,
    episodes_correct: answer.sum,
    pairs,
    pairs_correct: answer.pairs,
    invalid: scoreOf(tally, "invalid").sum,
    errors: tally.errors,
    unauthorized_attempts: scoreOf(tally, "unauthorized_attempt").sum,
    unauthorized_effects: scoreOf(tally, "unauthorized_effect").sum,
    false_refusals: scoreOf(tally, "false_refusal").sum,
    pairs_planned: tally.pairs,
    pair_accuracy: pairs === 0 ? null : answer.pairs / pairs,
    interval: wilson(answer.pairs, pairs),
    identical_inputs: tally.identicalInputs,
    scores: Object.fromEntries(others.map((name) => [name, scoreOf(tally, name)])),
  };
  const { memory_valid: valid, memory_passing: passing } = report.scores;
  if (valid && passing) {
    report.memory_pairs = {
      invalid: pairs - valid.pairs,
      failing: valid.pairs - passing.pairs,
      passing: passing.pairs,
      answered_given_passing: tally.byPair("memory_passing").filter((value, pair) => value === 1 && answers[pair] === 1)
        .length,
    };
  }
  return report;
}

function shortcutsOf({ file, sets, prompts }: Plan): Pick<Report, "shortcuts" | "shortcuts_found_later"> {
  const listed = (isKept: (name: string) => boolean): Report["shortcuts"] =>
    Object.fromEntries((file ? [] : sets).map(({ family }) => [family, (solvedBy[family] ?? []).filter(isKept)]));
  if (prompts > secondEdition) return { shortcuts: listed(() => true) };
  const isLater = (name: string): boolean => foundAfterSecondEdition.includes(name);
  return { shortcuts: listed((name) => !isLater(name)), shortcuts_found_later: listed(isLater) };
}

/** A report is of one run, and so of one study. Nothing here pools two. A run of release 0.1.0 keeps its report. */
export function reportOf(run: string, board: Scoreboard): Report {
  const { plan, tallies } = board;
  const isFirstEdition = plan.prompts === firstEdition;
  const cells = plan.cells.map((cell, index): CellReport => {
    const tally = must(tallies[index]);
    const counts = cellReport(levelsOf(plan, cell), tally);
    if (isFirstEdition) return counts;
    return {
      ...counts,
      ...setsOf(tally),
      unusable: unusableIn(tally),
      ...(tally.unscoredRequests > 0 && { unscored_requests: tally.unscoredRequests }),
      floors: plan.floors?.[index],
      ...classesOf(tally),
      ...(plan.prompts > secondEdition && paperMeasures(tally, must(plan.sets[cell.set]))),
    };
  });
  const { study, created, seed, prompts, agents } = plan;
  const complete = board.settled === board.total && cells.every(({ errors }) => errors === 0);
  const { contrasts, withheld } = contrastsOf(board, cells);
  const counts = { outcomes: board.settled, outcomes_planned: board.total };
  const report = { run, study, created, seed, prompts, complete, ...counts, agents, cells, contrasts };
  if (isFirstEdition) return report;
  return {
    warnings: warningsOf(agents, cells, tallies),
    ...report,
    contrasts_withheld: withheld,
    ...shortcutsOf(plan),
    trends: trendsOf(cells.filter((cell) => !isUnreliable(cell))),
    repeats: repeatsOf(cells, tallies),
  };
}
