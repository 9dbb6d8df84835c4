/** A study's planned comparisons, each with the test that its design calls for. */

import { type Axis, axes, type ContrastSpec, type Plan } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, ContrastReport, Levels } from "../../../schemas/benchmark/report.ts";
import { hasCode, must } from "../../../schemas/errors.ts";
import { bootstrap } from "../stats/estimates.ts";
import { fisher, holm, mcnemar, sampledSignFlip, signFlip } from "../stats/significance.ts";
import type { Scoreboard } from "./scoreboard.ts";

type Match = [left: number, right: number];

/** The matches of cells that a contrast compares. Those of one list are repeated measurements. */
export function comparisons(spec: ContrastSpec, cells: readonly Levels[]): Match[][] {
  const named = new Set([...Object.keys(spec.left), ...Object.keys(spec.right)]);
  // A family's default length follows its coordinates, and a cap or a format exists only under some conditions.
  const follows = (axis: Axis, a: Levels, b: Levels): boolean =>
    a[axis] === undefined || b[axis] === undefined || (axis === "events" && a.coordinates !== b.coordinates);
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
      const key = JSON.stringify(axes.map((axis) => (axis === spec.cluster ? null : [a[axis], b[axis]])));
      groups.set(key, [...(groups.get(key) ?? []), [left, right]]);
    }
  }
  return [...groups.values()];
}

const present = (values: number[]): number[] => values.filter((value) => !Number.isNaN(value));
const sum = (values: number[]): number => values.reduce((total, value) => total + value, 0);

type Result = Pick<ContrastReport, "test" | "pairs" | "gains" | "losses" | "effect" | "interval" | "p">;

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

function matched(clusters: number[][]): Result {
  const all = clusters.flat();
  const [gains, losses] = [all.filter((value) => value > 0).length, all.filter((value) => value < 0).length];
  const binary = all.length === clusters.length && all.every((value) => Math.abs(value) === 1 || value === 0);
  const { test, p } = binary ? { test: "mcnemar" as const, p: mcnemar(gains, losses) } : flipped(clusters);
  const [effect, interval] = all.length === 0 ? [null, null] : [sum(all) / all.length, bootstrap(clusters)];
  return { test, pairs: all.length, gains, losses, effect, interval, p };
}

function compare(spec: ContrastSpec, matches: Match[], board: Scoreboard): Result {
  const values = (cell: number): number[] => must(board.tallies[cell]).byPair(spec.endpoint, spec.unit);
  const sides = matches.map(([left, right]) => [values(left), values(right)] as const);
  // Pairs of one index are the same grants when family, coordinates and seeds agree, whatever the history's length.
  const origin = (cell: number): string => {
    const { family, coordinates, seeds, topology } = must(board.plan.sets[must(board.plan.cells[cell]).set]);
    return JSON.stringify([family, coordinates, seeds, topology]);
  };
  if (matches.some(([left, right]) => origin(left) !== origin(right))) {
    return unmatched(present(sides.flatMap(([left]) => left)), present(sides.flatMap(([, right]) => right)));
  }
  const clusters = must(sides[0])[0].map((_, pair) =>
    present(sides.map(([left, right]) => (right[pair] ?? Number.NaN) - (left[pair] ?? Number.NaN))),
  );
  return matched(clusters.filter((cluster) => cluster.length > 0));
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

export function contrastsOf(board: Scoreboard, cells: readonly CellReport[]): ContrastReport[] {
  const rows = board.plan.contrasts.flatMap((spec) =>
    comparisons(spec, cells).map((matches): ContrastReport => {
      const [a, b] = must(matches[0]).map((cell) => must(cells[cell])) as [CellReport, CellReport];
      const levels = (cell: CellReport, same: boolean): ContrastReport["where"] =>
        Object.fromEntries(
          axes
            .filter((axis) => axis !== spec.cluster && cell[axis] !== undefined && (a[axis] === b[axis]) === same)
            .map((axis) => [axis, cell[axis]]),
        );
      const result = compare(spec, matches, board);
      return {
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
    }),
  );
  for (const group of new Set(rows.map((row) => row.group))) {
    const members = rows.filter((row) => row.group === group);
    for (const [index, p] of holm(members.map((row) => row.p)).entries()) must(members[index]).p_holm = p;
  }
  return rows;
}
