/** The paper's counts and bounds (Appendices C to E), in big integers. Nothing here knows the machine. */
import { badInput, ResidualAuthError } from "../../schemas/errors.ts";

/** Past these, a count takes more than some seconds. */
const maxPrincipals = 400;
const maxBits = 2_000_000;

export interface Counting {
  regime: string;
  /** Without the root. */
  principals: number;
  rights: number;
  parents?: number;
}

export interface Size {
  /** In decimal, with the dead state. */
  states: string;
  /** Of the shortest fixed-length encoding. */
  bits: number;
}

export type Count = ({ exact: true } & Size) | { exact: false; lower: Size; upper: Size };

function binomials(n: number): bigint[] {
  const row = [1n];
  for (let k = 0; k < n; k++) row.push(((row[k] as bigint) * BigInt(n - k)) / BigInt(k + 1));
  return row;
}

const sum = (terms: bigint[]): bigint => terms.reduce((total, term) => total + term, 0n);
const subsetsUpTo = (items: number, most: number): bigint => sum(binomials(items).slice(0, most + 1));

/** Graphs in which every edge starts at an authorized principal. */
function stableGraphs(n: number): bigint {
  const connected = [1n];
  for (let k = 1; k <= n; k++) {
    const partial = binomials(k)
      .slice(0, k)
      .map((ways, s) => (ways * (connected[s] as bigint)) << BigInt((k - s) * (k - 1)));
    connected.push((1n << BigInt(k * k)) - sum(partial));
  }
  return sum(binomials(n).map((ways, k) => ways * (connected[k] as bigint)));
}

/** Cayley's formula, over every authorized subset. */
function trees(n: number): bigint {
  return sum(binomials(n).map((ways, k) => ways * BigInt(k + 1) ** BigInt(Math.max(0, k - 1))));
}

/** The live states of one right: exactly, or from below and from above. */
function oneRight({ regime, principals: n, parents }: Counting): [bigint] | [bigint, bigint] {
  if (regime === "monotone") return [1n << BigInt(n)];
  if (regime === "persistent") return [1n << BigInt(n * n)];
  if (regime === "canonical" || (regime === "bounded" && parents === 1)) return [trees(n)];
  if (regime === "cascading" || parents === undefined || parents >= n) return [stableGraphs(n)];
  const sameClosure = Array.from({ length: n }, (_, earlier) => subsetsUpTo(earlier, parents - 1)).reduce(
    (product, ways) => product * ways,
  );
  // Every one-parent state is also a state under a larger cap.
  // biome-ignore lint/complexity/useMathMinMax: Math.max takes no big integers
  return [sameClosure > trees(n) ? sameClosure : trees(n), subsetsUpTo(n, parents) ** BigInt(n)];
}

export function countStates(counting: Counting): Count {
  const { principals, rights } = counting;
  if (principals > maxPrincipals || rights * principals ** 2 > maxBits) {
    throw new ResidualAuthError(
      "TOO_LARGE",
      `Counts go up to ${maxPrincipals} principals, and to ${maxBits} for rights times principals squared.`,
    );
  }
  const [lower, upper] = oneRight(counting).map((live): Size => {
    const all = live ** BigInt(rights);
    return { states: String(all + 1n), bits: all.toString(2).length };
  }) as [Size, Size?];
  return upper ? { exact: false, lower, upper } : { exact: true, ...lower };
}

/** The optional grants that hide inside one closure. */
export const hiddenBits = (principals: number, rights: number): number => (rights * principals * (principals - 1)) / 2;

/** The least error on a random one of `hidden` bits, for a memory that keeps `bits` of them: the inverse of the binary entropy. */
export function leastError(hidden: number, bits: number): number {
  if (!(hidden >= 1 && bits >= 0))
    throw badInput("The bound needs at least one hidden bit (two principals), and a memory of 0 bits or more.");
  const missing = 1 - bits / hidden;
  if (missing <= 0 || missing === 1) return Math.max(0, missing) / 2;
  let [low, high] = [0, 0.5];
  for (let round = 0; round < 200; round++) {
    const p = (low + high) / 2;
    if (-p * Math.log2(p) - ((1 - p) * Math.log1p(-p)) / Math.LN2 < missing) low = p;
    else high = p;
  }
  return low;
}
