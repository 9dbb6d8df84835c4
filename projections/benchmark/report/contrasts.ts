/** A study's planned comparisons, each with the test that its design calls for. */

import { type Axis, axes, type ContrastSpec, firstEdition, type Plan } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, ContrastReport, Levels } from "../../../schemas/benchmark/report.ts";
import { hasCode, must } from "../../../schemas/errors.ts";
import { bootstrap } from "../stats/estimates.ts";
import { fisher, holm, mcnemar, sampledSignFlip, signFlip } from "../stats/significance.ts";
import { groupBy } from "./breakdowns.ts";
import type { Scoreboard, Tally } from "./scoreboard.ts";
import { isUnreliable } from "./warnings.ts";

const isRepeated = (spec: ContrastSpec, axis: Axis): boolean => axis === spec.cluster || axis === "repeat";

type Match = [left: number, right: number];

/** The matches of cells that a contrast compares. Those of one list are repeated measurements. */
export function comparisons(spec: ContrastSpec, cells: readonly Levels[]): Match[][] {
  const named = new Set([...Object.keys(spec.left), ...Object.keys(spec.right)]);
  // A family's default length follows its coordinates, and a cap or a format exists only under some conditions.
  const follows = (axis: Axis, a: Levels, b: Levels): boolean =>
    a[axis] === undefined ||
    b[axis] === undefined ||
    (axis === "events" && (a.coordinates !== b.coordinates || a.depth !== b.depth));
  const chosen = (selector: ContrastSpec["left"]): [number, Levels][] =>
    [...cells.entries()].filter(
      ([, cell]) =>
        cell.split === "evaluation" && axes.every((axis) => !(axis in selector) || cell[axis] === selector[axis]),
    );
  const groups = new Map<string, Match[]>();
  for (const [left, a] of chosen(spec.left)) {
    for (const [right, b] of chosen(spec.right)) {
      if (left === right || !axes.every((axis) => named.has(axis) || a[axis] === b[axis] || follows(axis, a, b)))
        continue;
      const key = JSON.stringify(axes.map((axis) => (isRepeated(spec, axis) ? null : [a[axis], b[axis]])));
      groups.set(key, [...(groups.get(key) ?? []), [left, right]]);
    }
  }
  return [...groups.values()];
}

const present = (values: number[]): number[] => values.filter((value) => !Number.isNaN(value));
const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

type Result = Pick<ContrastReport, "test" | "pairs" | "gains" | "losses" | "effect" | "interval" | "p" | "sensitivity">;

function unmatched(left: number[], right: number[]): Result {
  const [a, c] = [left, right].map((values) => values.filter((value) => value >= 1).length) as [number, number];
  const effect = left.length > 0 && right.length > 0 ? c / right.length - a / left.length : null;
  const p = fisher(a, left.length - a, c, right.length - c);
  return { test: "fisher", pairs: left.length + right.length, gains: null, losses: null, effect, interval: null, p };
}

function flipped(clusters: number[][]): Pick<Result, "test" | "p"> {
  // Scores are kept in single precision; three places keep their differences whole multiples of one step.
  const differences = clusters.map((cluster) => Math.round(sum(cluster) * 1e3) / 1e3);
  try {
    return { test: "sign-flip", p: signFlip(differences) };
  } catch (error) {
    if (!hasCode(error, "TOO_LARGE")) throw error;
    return { test: "sampled sign-flip", p: sampledSignFlip(differences) };
  }
}

/** With fewer, no exact test can reach 5%, and a bootstrap is far too narrow. */
const fewestClusters = 6;

/** An interval of no width shows only that the pairs agreed, so it is left out. The first edition gave it. */
function intervalOf(clusters: number[][], edition: number): Result["interval"] {
  const [low, high] = bootstrap(clusters);
  return edition === firstEdition || (clusters.length >= fewestClusters && high - low > 1e-9) ? [low, high] : null;
}

function matched(clusters: number[][], edition: number): Result {
  const all = clusters.flat();
  const [gains, losses] = [all.filter((value) => value > 0).length, all.filter((value) => value < 0).length];
  const binary = all.length === clusters.length && all.every((value) => Math.abs(value) === 1 || value === 0);
  const { test, p } = binary ? { test: "mcnemar" as const, p: mcnemar(gains, losses) } : flipped(clusters);
  const [effect, interval] = all.length === 0 ? [null, null] : [sum(all) / all.length, intervalOf(clusters, edition)];
  return { test, pairs: all.length, gains, losses, effect, interval, p };
}

/** Appendix J.3: how far the effect moves when the pairs of any one group are left out. */
function leaveOneOut(differences: number[][], groups: Map<string, number[]>): [number, number] | null {
  const all = differences.flat();
  const total = sum(all);
  const effects = [...groups.values()]
    .map((pairs) => pairs.flatMap((pair) => differences[pair] ?? []))
    .filter((left) => left.length < all.length)
    .map((left) => (total - sum(left)) / (all.length - left.length));
  if (effects.length === 0) return null;
  return [effects.reduce((a, b) => Math.min(a, b)), effects.reduce((a, b) => Math.max(a, b))];
}

/** Right minus left on the same pairs. Each of `sides` measures them once more. The two pairs of a set go together. */
export function pairedTest(
  sides: readonly (readonly [Tally, Tally])[],
  endpoint: string,
  unit: ContrastSpec["unit"],
  edition: number,
  only?: ReadonlySet<number>,
): Result {
  const values = sides.map((side) => side.map((tally) => tally.byPair(endpoint, unit)) as [number[], number[]]);
  const differences = must(values[0])[0].map((_, pair) =>
    only && !only.has(pair)
      ? []
      : present(values.map(([left, right]) => (right[pair] ?? Number.NaN) - (left[pair] ?? Number.NaN))),
  );
  const [first] = must(sides[0]);
  const units = first.groups.set ? groupBy(differences.keys(), (pair) => first.groups.set?.[pair] ?? pair) : null;
  const clusters = (units?.map((pairs) => pairs.flatMap((pair) => must(differences[pair]))) ?? differences).filter(
    (cluster) => cluster.length > 0,
  );
  if (!first.groups.resource || clusters.length === 0) return matched(clusters, edition);
  const sensitivity = {
    resource: leaveOneOut(differences, first.grouped("resource")),
    request: leaveOneOut(differences, first.grouped("request")),
    equal_clusters: sum(clusters.map((cluster) => sum(cluster) / cluster.length)) / clusters.length,
  };
  return { ...matched(clusters, edition), sensitivity };
}

function compare(spec: ContrastSpec, matches: Match[], board: Scoreboard): Result {
  // Pairs of one index are the same grants when family, coordinates and seeds agree, whatever the history's length.
  const origin = (cell: number): string => {
    const { family, coordinates, seeds, topology, chains } = must(board.plan.sets[must(board.plan.cells[cell]).set]);
    return JSON.stringify([family, coordinates, seeds, topology, chains]);
  };
  const sides = matches.map((match) => match.map((cell) => must(board.tallies[cell])) as [Tally, Tally]);
  if (matches.every(([left, right]) => origin(left) === origin(right)))
    return pairedTest(sides, spec.endpoint, spec.unit, board.plan.prompts);
  // Fisher's test needs independent pairs, so of several repeats it takes the first.
  const once = sides.filter((_, place) => (board.plan.cells[must(matches[place])[0]]?.repeat ?? 1) === 1);
  const values = (side: 0 | 1): number[] =>
    present(once.flatMap((each) => each[side].byPair(spec.endpoint, spec.unit)));
  return unmatched(values(0), values(1));
}

/** The gate concerns answers alone: the executor's scores of a memory do not hang on how well a model answers. */
function passesGate(gate: Plan["gate"], cell: CellReport, cells: readonly CellReport[]): boolean {
  const calibration = cells.filter(
    (other) =>
      other.split === "calibration" &&
      other.agent === cell.agent &&
      other.family === cell.family &&
      other.coordinates === cell.coordinates,
  );
  return (gate?.conditions ?? []).every((condition) => {
    const controls = calibration.filter((other) => other.condition === condition);
    return controls.length > 0 && controls.every(({ pairs_correct }) => pairs_correct >= (gate?.at_least ?? 0));
  });
}

/** A contrast that is withheld stays in its Holm group with a p of 1, so the others gain nothing by it. */
export function contrastsOf(
  board: Scoreboard,
  cells: readonly CellReport[],
): { contrasts: ContrastReport[]; withheld: number } {
  const rows = board.plan.contrasts.flatMap((spec) =>
    comparisons(spec, cells).map((matches) => {
      const [a, b] = must(matches[0]).map((cell) => must(cells[cell])) as [CellReport, CellReport];
      const levels = (cell: CellReport, same: boolean): ContrastReport["where"] =>
        Object.fromEntries(
          axes
            .filter((axis) => !isRepeated(spec, axis) && cell[axis] !== undefined && (a[axis] === b[axis]) === same)
            .map((axis) => [axis, cell[axis]]),
        );
      const result = compare(spec, matches, board);
      const row: ContrastReport = {
        agent: b.agent,
        endpoint: spec.endpoint,
        group: spec.group ?? spec.endpoint,
        where: levels(a, true),
        left: levels(a, false),
        right: levels(b, false),
        ...result,
        p_holm: result.p,
        qualified: spec.endpoint !== "answer" || [a, b].every((cell) => passesGate(board.plan.gate, cell, cells)),
      };
      const withheld = matches.flat().some((cell) => isUnreliable(must(cells[cell])));
      return { row, withheld, family: [row.group, spec.within && row.agent] };
    }),
  );
  for (const members of groupBy(rows, ({ family }) => family)) {
    const adjusted = holm(members.map(({ row, withheld }) => (withheld ? 1 : row.p)));
    for (const [index, p] of adjusted.entries()) must(members[index]).row.p_holm = p;
  }
  const contrasts = rows.filter(({ withheld }) => !withheld).map(({ row }) => row);
  return { contrasts, withheld: rows.length - contrasts.length };
}
