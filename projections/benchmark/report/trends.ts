/** The trend analyses of the paper's Appendix J.4. */
import type { CellReport, TrendReport } from "../../../schemas/benchmark/report.ts";
import { must } from "../../../schemas/errors.ts";
import { z95 } from "../stats/estimates.ts";
import { halfwayOf } from "../stats/halfway.ts";
import { logisticSlope } from "../stats/logistic.ts";
import { groupBy, levelsWithout } from "./breakdowns.ts";

/** Two levels are a contrast. */
const leastLevels = 3;
const endpoints = ["answer", "memory_sufficient", "memory_strict"];

function fit(
  axis: TrendReport["axis"],
  levels: TrendReport["levels"],
): Pick<TrendReport, "slope" | "interval" | "why"> {
  const none = (why: TrendReport["why"]): ReturnType<typeof fit> => ({ slope: null, interval: null, why });
  if (new Set(levels.map(({ level }) => level)).size < levels.length) return none("duplicate levels");
  if (levels.every(({ pairs_correct }) => pairs_correct === 0)) return none("floor");
  if (levels.every(({ pairs, pairs_correct }) => pairs_correct === pairs)) return none("ceiling");
  const found = logisticSlope(
    levels.map(({ level, pairs, pairs_correct }) => ({ x: Math.log2(level), successes: pairs_correct, trials: pairs })),
  );
  if (found === null) return none("separated");
  const { slope, standardError } = found;
  return {
    slope,
    interval: axis === "coordinates" ? [slope - z95 * standardError, slope + z95 * standardError] : null,
  };
}

/** Cells go together only when they agree on every other axis, and on `origin`: what tells two models of one name apart. */
export function trendsOf<Cell extends CellReport>(
  cells: readonly Cell[],
  origin: (cell: Cell) => unknown = () => null,
): TrendReport[] {
  return (["coordinates", "events", "budget"] as const).flatMap((axis) => {
    const having = cells.filter((cell) => cell.split === "evaluation" && cell.pairs > 0 && cell[axis] !== undefined);
    // A family's default length follows its coordinates, so along them a series takes one length for each level.
    const where = (cell: Cell): TrendReport["where"] =>
      axis === "coordinates" ? levelsWithout(cell, axis, "events") : levelsWithout(cell, axis);
    const oneLength = (series: Cell[]): Cell[][] =>
      groupBy(series, (cell) => [cell.coordinates, cell.events]).length > groupBy(series, (cell) => cell[axis]).length
        ? groupBy(series, (cell) => cell.events)
        : [series];
    return groupBy(having, (cell) => [where(cell), origin(cell)])
      .flatMap((series) => (axis === "coordinates" ? oneLength(series) : [series]))
      .filter((series) => new Set(series.map((cell) => cell[axis])).size >= leastLevels)
      .flatMap((series) =>
        endpoints
          .filter((endpoint) => endpoint === "answer" || series.every(({ scores }) => endpoint in scores))
          .map((endpoint) => {
            const levels = series
              .map((cell) => ({
                level: must(cell[axis]),
                pairs: cell.pairs,
                pairs_correct: cell.scores[endpoint]?.pairs ?? cell.pairs_correct,
              }))
              .sort((a, b) => a.level - b.level);
            const trend = { axis, endpoint, where: where(must(series[0])), levels, ...fit(axis, levels) };
            if (axis === "budget" || trend.why === "duplicate levels") return trend;
            const inSets = series.some(({ sets }) => sets !== undefined);
            return { ...trend, halfway: halfwayOf(levels, inSets) };
          }),
      );
  });
}
