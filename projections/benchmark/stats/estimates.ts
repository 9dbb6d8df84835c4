import { badInput } from "../../../schemas/errors.ts";
import { Random } from "../random.ts";
import { assertCounts } from "./significance.ts";

/** The 97.5th percentile of the standard normal. */
export const z95 = 1.959963984540054;

export type Interval = [low: number, high: number];

/** The share of pairs with both arms correct. NaN for no pairs. */
export function pairAccuracy(pairs: readonly (readonly [boolean, boolean])[]): number {
  return pairs.filter(([a, b]) => a && b).length / pairs.length;
}

/** The 95% Wilson score interval for `k` successes in `n` trials. */
export function wilson(k: number, n: number): Interval {
  assertCounts({ k, n });
  if (k > n) throw badInput(`"k" must not be more than "n".`, "k");
  if (n === 0) return [0, 1];
  const centre = k + z95 ** 2 / 2;
  const reach = z95 * Math.sqrt((k * (n - k)) / n + z95 ** 2 / 4);
  return [k === 0 ? 0 : (centre - reach) / (n + z95 ** 2), k === n ? 1 : (centre + reach) / (n + z95 ** 2)];
}

/**
 * The 95% percentile interval of a mean, resampling pairs. Give a list for a cluster whose values go together; the mean
 * then weighs every value alike. The same values and seed always give the same interval.
 */
export function bootstrap(
  values: readonly (number | readonly number[])[],
  { resamples = 2_000, seed = 41 }: { resamples?: number; seed?: number } = {},
): Interval {
  assertCounts({ resamples });
  const clusters = values.map((value) => (typeof value === "number" ? [value] : value));
  const sums = clusters.map((cluster) => cluster.reduce((sum, value) => sum + value, 0));
  if (
    resamples === 0 ||
    clusters.length === 0 ||
    clusters.some(({ length }) => length === 0) ||
    !sums.every(Number.isFinite)
  ) {
    throw badInput("A bootstrap needs at least one resample, and at least one finite value in every cluster.");
  }
  const random = new Random("bootstrap", seed);
  const means = new Float64Array(resamples).map(() => {
    let [sum, size] = [0, 0];
    for (let draw = 0; draw < clusters.length; draw++) {
      const drawn = random.between(0, clusters.length - 1);
      sum += sums[drawn] as number;
      size += clusters[drawn]?.length ?? 0;
    }
    return sum / size;
  });
  means.sort();
  const percentile = (share: number): number => means[Math.round(share * (resamples - 1))] as number;
  return [percentile(0.025), percentile(0.975)];
}
