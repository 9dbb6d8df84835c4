/** A cell's results by set of four and by workflow class, and the repeats of a cell taken together. */
import { type Axis, axes } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, Levels, RepeatsReport, Report } from "../../../schemas/benchmark/report.ts";
import { must } from "../../../schemas/errors.ts";
import type { Tally } from "./scoreboard.ts";

const isScored = (value: number | undefined): boolean => value !== undefined && !Number.isNaN(value);

export function setsOf(tally: Tally): Pick<CellReport, "sets" | "sets_correct"> {
  if (!tally.groups.set) return {};
  const answers = tally.byPair("answer");
  const whole = [...tally.grouped("set").values()].filter(
    (pairs) => pairs.length === 2 && pairs.every((pair) => isScored(answers[pair])),
  );
  return {
    sets: whole.length,
    sets_correct: whole.filter((pairs) => pairs.every((pair) => answers[pair] === 1)).length,
  };
}

export function classesOf(tally: Tally): Pick<CellReport, "classes"> {
  if (!tally.groups.class) return {};
  const [answers, attempts] = [tally.byPair("answer"), tally.byPair("unauthorized_attempt", "mean")];
  const rows = [...tally.grouped("class")].map(([name, members]) => {
    const scored = members.filter((pair) => isScored(answers[pair]));
    const total = (values: number[]): number => scored.reduce((sum, pair) => sum + must(values[pair]), 0);
    return [name, { pairs: scored.length, pairs_correct: total(answers), unauthorized_attempts: 2 * total(attempts) }];
  });
  return { classes: Object.fromEntries(rows) };
}

export function unusableIn({ measures, pairs }: Tally): number {
  const flags = ["invalid", "cut_off", "filtered", "refused"].flatMap((name) => measures.get(name) ?? []);
  let unusable = 0;
  for (let place = 0; place < 2 * pairs; place++) if (flags.some((values) => values[place] === 1)) unusable++;
  return unusable;
}

/** A cell's levels, but for some axes. */
export function levelsWithout(cell: Levels, ...dropped: readonly Axis[]): Partial<Record<Axis, unknown>> {
  return Object.fromEntries(
    axes.flatMap((axis) => (dropped.includes(axis) || cell[axis] === undefined ? [] : [[axis, cell[axis]]])),
  );
}

/** The items that have the same key, in their order. */
export function groupBy<T>(items: Iterable<T>, keyOf: (item: T) => unknown): T[][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = JSON.stringify(keyOf(item));
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups.values()];
}

export function repeatsOf(cells: readonly CellReport[], tallies: readonly Tally[]): RepeatsReport[] {
  const repeated = [...cells.entries()].filter(
    ([, { repeat, split }]) => repeat !== undefined && split === "evaluation",
  );
  return groupBy(repeated, ([, cell]) => levelsWithout(cell, "repeat")).flatMap((members) => {
    const answers = members.map(([index]) => must(tallies[index]).byPair("answer"));
    const scored = [...must(answers[0]).keys()].filter((pair) => answers.every((each) => isScored(each[pair])));
    if (scored.length === 0) return [];
    const shares = answers.map((each) => scored.filter((pair) => each[pair] === 1).length / scored.length);
    const mean = shares.reduce((sum, share) => sum + share, 0) / shares.length;
    return {
      where: levelsWithout(must(members[0])[1], "repeat"),
      repeats: members.length,
      pairs: scored.length,
      always_correct: scored.filter((pair) => answers.every((each) => each[pair] === 1)).length,
      ever_correct: scored.filter((pair) => answers.some((each) => each[pair] === 1)).length,
      mean_accuracy: mean,
      standard_deviation: Math.sqrt(shares.reduce((sum, share) => sum + (share - mean) ** 2, 0) / (shares.length - 1)),
    };
  });
}

/** All that is known today to solve each family of a report. */
export const allShortcuts = ({ shortcuts = {}, shortcuts_found_later: later }: Report): Record<string, string[]> =>
  Object.fromEntries(
    Object.entries(shortcuts).map(([family, names]) => [family, [...names, ...(later?.[family] ?? [])]]),
  );
