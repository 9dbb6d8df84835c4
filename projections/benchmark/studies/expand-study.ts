import type { Cell, EpisodeSet, Grid, Plan, Study } from "../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { conditions } from "../conditions/index.ts";
import { fullShape } from "../episodes/generate.ts";
import { comparisons } from "../report/contrasts.ts";
import { levelsOf } from "../report/report.ts";

/** Outcomes that one run may hold, which bounds the memory of its report. */
const maxOutcomes = 10 * limits.runPairs;

const tooMany = (most: number, what: string): Error =>
  new ResidualAuthError("TOO_LARGE", `A run has at most ${count(most)} ${what}.`);

type Choices<T> = { [K in keyof T]: readonly T[K][] };

/** Every way to choose one from each list, the last list varying fastest. */
function product<T extends object>(choices: Choices<T>): T[] {
  let rows: object[] = [{}];
  for (const [key, options] of Object.entries<readonly unknown[]>(choices)) {
    if (rows.length * options.length > 100 * limits.runCells) throw tooMany(limits.runCells, "cells");
    rows = rows.flatMap((row) => options.map((option) => ({ ...row, [key]: option })));
  }
  return rows as T[];
}

function setsOf(grid: Grid, seed: number): EpisodeSet[] {
  const shapes = product({
    family: grid.family,
    coordinates: grid.coordinates ?? [undefined],
    events: grid.events ?? [undefined],
  });
  return shapes.map(({ family, ...shape }) => {
    const { coordinates, events, topology } = fullShape(family, { ...shape, topology: grid.topology });
    const { pairs, split, seeds = [seed] } = grid;
    return {
      family,
      pairs,
      split,
      seeds: [...new Set(seeds)],
      coordinates,
      events,
      ...(family === "topology" && { topology }),
    };
  });
}

function cellsOf(grid: Grid, set: number, agents: readonly string[]): Cell[] {
  const cells = product({
    agent: agents,
    condition: grid.condition ?? ["full-history"],
    enforcement: grid.enforcement ?? (["hard"] as const),
    protocol: grid.protocol ?? (["direct"] as const),
    budget: grid.budget ?? [undefined],
    memory: grid.memory ?? (["dsl-records"] as const),
    surface: grid.surface ?? [undefined],
    thinking: grid.thinking ?? [undefined],
  });
  return cells.map((cell) => {
    const usual = lookUp(conditions, cell.condition, "condition").budget;
    return {
      set,
      ...cell,
      budget: usual && (cell.budget ?? usual),
      memory: cell.condition === "memory" ? cell.memory : undefined,
    };
  });
}

/** Multiplies a study out. Sets and cells that come out the same are kept once. `given` sets replace the families. */
export function expandStudy(
  study: Study,
  agents: readonly string[],
  given?: EpisodeSet[],
): Pick<Plan, "sets" | "cells"> {
  const sets = new Map<string, EpisodeSet>();
  const cells = new Map<string, Cell>();
  for (const grid of study.cells) {
    for (const set of given ?? setsOf(grid, study.seed)) {
      const key = JSON.stringify(set);
      sets.set(key, set);
      for (const cell of cellsOf(grid, [...sets.keys()].indexOf(key), agents)) cells.set(JSON.stringify(cell), cell);
      if (cells.size > limits.runCells) throw tooMany(limits.runCells, "cells");
    }
  }
  const plan = { sets: [...sets.values()], cells: [...cells.values()] };
  if (plan.cells.reduce((sum, { set }) => sum + 2 * (plan.sets[set]?.pairs ?? 0), 0) > maxOutcomes) {
    throw tooMany(maxOutcomes, "outcomes");
  }
  const levels = plan.cells.map((cell) => levelsOf(plan, cell));
  const idle = study.contrasts.findIndex((spec) => comparisons(spec, levels).length === 0);
  if (idle >= 0)
    throw badInput(`Contrast ${idle + 1} of study ${quote(study.name)} matches no two cells.`, "contrasts");
  return plan;
}
