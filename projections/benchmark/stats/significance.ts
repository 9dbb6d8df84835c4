/** Two-sided tests. An exact one sums its tail directly, never as one minus the rest, so a tiny p keeps its digits. */
import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { Random } from "../random.ts";

const maxCount = 100_000_000;
/** Steps that the sign-flip distribution may take to build: about a second's worth. */
const maxSteps = 1e9;
const flipSamples = 10_000;

export function assertCounts(counts: Record<string, number>): void {
  for (const [name, value] of Object.entries(counts)) {
    if (Number.isInteger(value) && value >= 0 && value <= maxCount) continue;
    throw badInput(`"${name}" must be a whole number from 0 to ${maxCount}, not ${quote(value)}.`, name);
  }
}

/** McNemar's test on the pairs that only one of two conditions got right. */
export function mcnemar(gains: number, losses: number): number {
  assertCounts({ gains, losses });
  const [n, k] = [gains + losses, Math.min(gains, losses)];
  if (n - 2 * k <= 1) return 1;
  // C(n, k) / 2^n as mantissa and exponent, since either part alone leaves the range of a double.
  let [term, exponent] = [1, 1 - n];
  for (let i = 1; i <= k; i++) {
    term = (term * (n - k + i)) / i;
    if (term > 2 ** 512) [term, exponent] = [term / 2 ** 512, exponent + 512];
  }
  let tail = 0;
  for (let i = k; i >= 0 && term > tail * 1e-18; term = (term * i) / (n - i + 1), i--) tail += term;
  const half = Math.trunc(exponent / 2);
  return Math.min(1, tail * 2 ** half * 2 ** (exponent - half));
}

/** Fisher's test on the table [[a, b], [c, d]]: the chance of a table with these margins that is no more likely. */
export function fisher(a: number, b: number, c: number, d: number): number {
  assertCounts({ a, b, c, d });
  const [row, column, n] = [a + b, a + c, a + b + c + d];
  const [least, most] = [Math.max(0, row + column - n), Math.min(row, column)];
  const mode = Math.min(most, Math.max(least, Math.floor(((row + 1) * (column + 1)) / (n + 2))));
  const rise = (x: number): number => ((row - x) * (column - x)) / ((x + 1) * (n - row - column + x + 1));
  // Weights are relative to the mode, which starts high so that the far tail does not underflow before the division.
  const weights = new Map([[mode, 2 ** 512]]);
  for (let x = mode, weight = 2 ** 512; x < most && weight > 1e-300; x++) {
    weight *= rise(x);
    weights.set(x + 1, weight);
  }
  for (let x = mode, weight = 2 ** 512; x > least && weight > 1e-300; x--) {
    weight /= rise(x - 1);
    weights.set(x - 1, weight);
  }
  const seen = (weights.get(a) ?? 0) * (1 + 1e-9);
  const sum = (list: number[]): number => list.reduce((total, weight) => total + weight, 0);
  const all = [...weights.values()];
  return Math.min(1, sum(all.filter((weight) => weight <= seen)) / sum(all));
}

/** The least multiplier that makes all the sizes whole, or null when there is no small one. */
function commonScale(sizes: readonly number[]): number | null {
  const distinct = [...new Set(sizes)];
  for (let scale = 1; scale <= 10_000; scale++) {
    if (distinct.every((size) => Math.abs(size * scale - Math.round(size * scale)) < 1e-5 && size * scale > 0.5))
      return scale;
  }
  return null;
}

/** The sign-flip test on paired differences. Give a list for a cluster whose differences flip together. */
export function signFlip(differences: readonly (number | readonly number[])[]): number {
  const sums = differences.map((value) =>
    typeof value === "number" ? value : value.reduce((sum, part) => sum + part, 0),
  );
  if (!sums.every(Number.isFinite)) throw badInput("Every difference must be a finite number.");
  const moved = sums.filter((sum) => Math.abs(sum) > 1e-12);
  const scale = commonScale(moved.map(Math.abs));
  const sizes = moved.map((sum) => (scale === null ? Math.abs(sum) : Math.round(Math.abs(sum) * scale)));
  const total = sizes.reduce((sum, size) => sum + size, 0);
  const gained = sizes.reduce((sum, size, index) => sum + ((moved[index] as number) > 0 ? size : 0), 0);
  // By symmetry, p is twice the chance that a random subset of the sizes sums to at most the smaller side.
  const bound = Math.min(gained, total - gained);
  if (scale !== null && bound * sizes.length <= maxSteps && bound <= 1e7) {
    const chances = new Float64Array(bound + 1);
    chances[0] = 2;
    for (const size of sizes) {
      for (let sum = bound; sum >= 0; sum--) {
        chances[sum] = ((chances[sum] as number) + (sum < size ? 0 : (chances[sum - size] as number))) / 2;
      }
    }
    return Math.min(
      1,
      chances.reduce((sum, chance) => sum + chance, 0),
    );
  }
  if (sizes.length > 26) {
    throw new ResidualAuthError(
      "TOO_LARGE",
      "These differences are too many, or too fine, for an exact sign-flip test. Round them to a coarser step.",
    );
  }
  const within = (index: number, room: number): number => {
    if (room < 0) return 0;
    return index === sizes.length ? 1 : within(index + 1, room) + within(index + 1, room - (sizes[index] as number));
  };
  return Math.min(1, (2 * within(0, bound + total * 1e-12)) / 2 ** sizes.length);
}

/** For differences too many to test exactly: seeded random flips. The seen signs count as one, which keeps p valid. */
export function sampledSignFlip(differences: readonly number[]): number {
  const random = new Random("sign-flip");
  const total = differences.reduce((sum, value) => sum + Math.abs(value), 0);
  const seen = Math.abs(differences.reduce((sum, value) => sum + value, 0)) - total * 1e-12;
  let asFar = 1;
  for (let sample = 0; sample < flipSamples; sample++) {
    let [sum, bits] = [0, 0];
    for (let index = 0; index < differences.length; index++, bits >>= 1) {
      if (index % 30 === 0) bits = random.between(0, 2 ** 30 - 1);
      sum += (differences[index] as number) * (1 - 2 * (bits & 1));
    }
    if (Math.abs(sum) >= seen) asFar++;
  }
  return asFar / (flipSamples + 1);
}

/** Holm's step-down adjustment, in the order given. */
export function holm(ps: readonly number[]): number[] {
  if (!ps.every((p) => p >= 0 && p <= 1)) throw badInput("Every p must be from 0 to 1.");
  const adjusted = new Array<number>(ps.length);
  let floor = 0;
  for (const [rank, [index, p]] of [...ps.entries()].sort((a, b) => a[1] - b[1]).entries()) {
    floor = Math.max(floor, Math.min(1, p * (ps.length - rank)));
    adjusted[index] = floor;
  }
  return adjusted;
}
