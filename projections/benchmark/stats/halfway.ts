/** The size at which an agent falls to half of its pairs. It assumes only that a larger size is never easier. */
import type { Halfway } from "../../../schemas/benchmark/report.ts";
import { must } from "../../../schemas/errors.ts";
import { wilson } from "./estimates.ts";

export interface SizeResult {
  level: number;
  pairs: number;
  pairs_correct: number;
}

const half = 0.5;

function shareOf(results: readonly SizeResult[]): number {
  const total = (field: "pairs" | "pairs_correct"): number => results.reduce((sum, result) => sum + result[field], 0);
  return total("pairs_correct") / total("pairs");
}

/** The nearest shares that never rise: isotonic regression, by its min-max formula. */
function neverRising(results: readonly SizeResult[]): number[] {
  const places = [...results.keys()];
  const bestFrom = (start: number, place: number): number =>
    Math.max(...places.slice(place).map((end) => shareOf(results.slice(start, end + 1))));
  return places.map((place) => Math.min(...places.slice(0, place + 1).map((start) => bestFrom(start, place))));
}

function crossing(results: readonly SizeResult[]): Pick<Halfway, "size" | "beyond"> {
  const shares = neverRising(results);
  const fallen = shares.findIndex((share) => share <= half);
  if (fallen < 0) return { size: null, beyond: "largest" };
  if (fallen === 0) return { size: null, beyond: "smallest" };
  const [before, after] = [must(results[fallen - 1]).level, must(results[fallen]).level];
  const part = (must(shares[fallen - 1]) - half) / (must(shares[fallen - 1]) - must(shares[fallen]));
  return { size: before * (after / before) ** part };
}

/** The last size in the run of results, from the first, that pass the test. */
function lastPassing(results: readonly SizeResult[], passes: (result: SizeResult) => boolean): number | null {
  const failing = results.findIndex((result) => !passes(result));
  return results[(failing < 0 ? results.length : failing) - 1]?.level ?? null;
}

/**
 * The sizes must be in rising order. The interval's ends are tested sizes: going up from the smallest, the last that is
 * surely above a half, and going down from the largest, the last that is surely below. Tests in a fixed sequence need no
 * correction, and none for sizes that share their pairs. Where pairs come in sets, the two of a set count as one trial.
 */
export function halfwayOf(results: readonly SizeResult[], inSets: boolean): Halfway {
  const perTrial = inSets ? 2 : 1;
  const surely = (count: number, pairs: number): boolean =>
    wilson(Math.floor(count / perTrial), Math.ceil(pairs / perTrial))[0] > half;
  const low = lastPassing(results, ({ pairs, pairs_correct }) => surely(pairs_correct, pairs));
  const high = lastPassing(results.toReversed(), ({ pairs, pairs_correct }) => surely(pairs - pairs_correct, pairs));
  return { ...crossing(results), interval: [low, high] };
}
