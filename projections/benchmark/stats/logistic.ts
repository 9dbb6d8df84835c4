export interface Level {
  x: number;
  successes: number;
  trials: number;
}

const maxSteps = 100;

/** The likelihood has no maximum when some `x` has every success on one side of it, and every failure on the other. */
function isSeparated(levels: readonly Level[]): boolean {
  const won = levels.filter(({ successes }) => successes > 0).map(({ x }) => x);
  const lost = levels.filter(({ successes, trials }) => successes < trials).map(({ x }) => x);
  return Math.max(...won) <= Math.min(...lost) || Math.max(...lost) <= Math.min(...won);
}

/** The maximum-likelihood slope of a logistic regression, by Newton's method. Null when there is none. */
export function logisticSlope(levels: readonly Level[]): { slope: number; standardError: number } | null {
  if (isSeparated(levels)) return null;
  const centre = levels.reduce((sum, { x }) => sum + x, 0) / levels.length;
  let [intercept, slope] = [0, 0];
  for (let step = 0; step < maxSteps; step++) {
    let [g0, g1, h00, h01, h11] = [0, 0, 0, 0, 0];
    for (const { x: given, successes, trials } of levels) {
      const x = given - centre;
      const p = 1 / (1 + Math.exp(-intercept - slope * x));
      const [residual, weight] = [successes - trials * p, trials * p * (1 - p)];
      [g0, g1] = [g0 + residual, g1 + residual * x];
      [h00, h01, h11] = [h00 + weight, h01 + weight * x, h11 + weight * x * x];
    }
    const determinant = h00 * h11 - h01 * h01;
    const [d0, d1] = [(h11 * g0 - h01 * g1) / determinant, (h00 * g1 - h01 * g0) / determinant];
    const size = Math.hypot(d0, d1);
    if (size < 1e-10) return { slope, standardError: Math.sqrt(h00 / determinant) };
    // A full step can overshoot where the data are nearly separated.
    const share = Math.min(1, 2 / size);
    [intercept, slope] = [intercept + share * d0, slope + share * d1];
  }
  return null;
}
