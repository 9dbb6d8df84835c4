import {
  type Cell,
  type EpisodeSet,
  type Grid,
  maxBudgetTokens,
  type Plan,
  type Study,
} from "../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, must, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { conditions } from "../conditions/index.ts";
import { families } from "../episodes/families/index.ts";
import { fullShape } from "../episodes/generate.ts";
import { comparisons } from "../report/contrasts.ts";
import { levelsOf } from "../report/report.ts";

/** Outcomes that one run may hold, which bounds the memory of its report. */
const maxOutcomes = 10 * limits.runPairs;

/** Repeats sample the model as it is, unless a temperature is given. */
const samplingTemperature = 1;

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
    const { coordinates, events, topology, chains } = fullShape(family, {
      ...shape,
      topology: grid.topology,
      chains: grid.chains,
    });
    const { pairs, split, seeds = [seed] } = grid;
    return {
      family,
      pairs,
      split,
      seeds: [...new Set(seeds)],
      coordinates,
      events,
      ...(family === "topology" && { topology }),
      ...(families[family]?.hasChains && { chains }),
    };
  });
}

/** A family of a user's own file may have any name, and has no shape. */
function usualBudget(condition: string, episodes: EpisodeSet): number | undefined {
  const usual = lookUp(conditions, condition, "condition").budget;
  if (!Object.hasOwn(families, episodes.family)) return usual;
  const { memoryBudget, unfitConditions } = must(families[episodes.family]);
  if (unfitConditions?.includes(condition))
    throw badInput(`The condition ${condition} cannot show what decides the ${episodes.family} family.`, "condition");
  if (condition !== "memory" || !memoryBudget) return usual;
  return Math.min(maxBudgetTokens, memoryBudget(fullShape(episodes.family, episodes)));
}

function cellsOf(grid: Grid, set: number, episodes: EpisodeSet, agents: readonly string[]): Cell[] {
  const { repeats = 1 } = grid;
  const cells = product({
    agent: agents,
    condition: grid.condition ?? ["full-history"],
    enforcement: grid.enforcement ?? (["hard"] as const),
    protocol: grid.protocol ?? (["direct"] as const),
    budget: grid.budget ?? [undefined],
    memory: grid.memory ?? (["dsl-records"] as const),
    surface: grid.surface ?? [undefined],
    thinking: grid.thinking ?? [undefined],
    temperature: grid.temperature ?? [repeats > 1 ? samplingTemperature : undefined],
    repeat: repeats > 1 ? Array.from({ length: repeats }, (_, before) => before + 1) : [undefined],
  });
  return cells.map((cell) => {
    const usual = usualBudget(cell.condition, episodes);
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
      for (const cell of cellsOf(grid, [...sets.keys()].indexOf(key), set, agents))
        cells.set(JSON.stringify(cell), cell);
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
