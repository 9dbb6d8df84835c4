import { expect, test } from "vitest";
import { Random } from "../../../projections/benchmark/random.ts";
import { reportOf } from "../../../projections/benchmark/report/report.ts";
import { Scoreboard } from "../../../projections/benchmark/report/scoreboard.ts";
import {
  bootstrap,
  fisher,
  holm,
  mcnemar,
  pairAccuracy,
  signFlip,
  wilson,
} from "../../../projections/benchmark/stats/index.ts";
import { sampledSignFlip } from "../../../projections/benchmark/stats/significance.ts";
import { studySchema } from "../../../schemas/benchmark/plan.ts";
import { planOf } from "../../../services/benchmark/load-plan.ts";
import figures from "../../cases/paper-figures.json" with { type: "json" };

function choose(n, k) {
  let value = 1n;
  for (let i = 1n; i <= k; i++) value = (value * (BigInt(n) - i + 1n)) / i;
  return value;
}
const log10 = (big) => String(big).length - 15 + Math.log10(Number(String(big).padEnd(15, "0").slice(0, 15)));

test("the paper's figures", () => {
  for (const { gains, losses, p } of figures.mcnemar_two_sided_exact) expect(mcnemar(gains, losses)).toBe(p);
  const { gains_losses, adjusted } = figures.holm_over_mcnemar;
  expect(holm(gains_losses.map((counts) => mcnemar(...counts)))).toEqual(adjusted.map((p) => expect.closeTo(p, 5.9)));
  expect(signFlip(Array(12).fill(0.5))).toBe(figures.sign_flip_twelve_equal_differences);
  expect(bootstrap([...Array(30).fill(1), 0, 0])).toEqual([0.84375, 1]);
});

test.each([
  [1_000, 3],
  [1_500, 400],
  [3_000, 2_900],
  [1_070, 0],
])("McNemar at %i and %i agrees with whole-number arithmetic", (gains, losses) => {
  let [tail, term] = [0n, 1n];
  for (let k = 0; k <= losses; k++) [tail, term] = [tail + term, (term * BigInt(gains + losses - k)) / BigInt(k + 1)];
  expect(Math.log10(mcnemar(gains, losses))).toBeCloseTo(log10(2n * tail) - (gains + losses) * Math.log10(2), 9);
});

test.each([
  [3, 1, 1, 3],
  [1, 9, 11, 3],
  [0, 128, 128, 0],
  [400, 20, 30, 380],
  [0, 0, 0, 5],
])("Fisher at %i %i %i %i does too", (a, b, c, d) => {
  const weight = (x) => choose(a + b, x) * choose(c + d, a + c - x);
  const weights = Array.from({ length: a + c + 1 }, (_, x) => weight(x));
  const tail = weights.filter((each) => each <= weights[a]).reduce((sum, each) => sum + each);
  expect(Math.log10(fisher(a, b, c, d))).toBeCloseTo(log10(tail) - log10(choose(a + b + c + d, a + c)), 9);
});

test.each([[[1, -0.5, 0.5, 1, 0, 1]], [[0.31, Math.PI, -Math.E, 1.7, 0.2]], [[1, -1]]])(
  "the sign-flip test on %j counts every flip",
  (values) => {
    const total = (signs) => Math.abs(values.reduce((sum, value, n) => sum + ((signs >> n) & 1 ? -value : value), 0));
    const flips = Array.from({ length: 2 ** values.length }, (_, signs) => total(signs));
    expect(signFlip(values)).toBeCloseTo(flips.filter((sum) => sum >= total(0) - 1e-9).length / flips.length, 12);
  },
);

test("clusters flip together, intervals stay in range, and bad counts are refused", () => {
  expect([
    signFlip([
      [1, 1],
      [1, 1],
      [1, 0],
    ]),
    signFlip(Array(900).fill(1)),
    pairAccuracy([
      [true, true],
      [true, false],
    ]),
  ]).toEqual([0.25, 2 ** -899, 0.5]);
  expect([wilson(0, 16), wilson(8, 10), wilson(0, 0)]).toEqual([
    [0, expect.closeTo(0.1936, 4)],
    [expect.closeTo(0.4902, 4), expect.closeTo(0.9433, 4)],
    [0, 1],
  ]);
  for (const bad of [() => mcnemar(-1, 2), () => wilson(3, 2), () => holm([Number.NaN])]) expect(bad).toThrow(/must/);
});

test("a sampled sign-flip is close to the exact one, and never 0", () => {
  const random = new Random("differences");
  for (const shift of [0, 2, 4]) {
    const differences = Array.from({ length: 100 }, () => random.between(-20, 20) + shift);
    expect(Math.abs(sampledSignFlip(differences) - signFlip(differences))).toBeLessThan(0.015);
  }
  expect(sampledSignFlip(Array(100).fill(0.1))).toBe(1 / 10_001);
});

test("a contrast too large for the exact test still has a report, which names the test it used", () => {
  const study = studySchema.parse({
    name: "tokens",
    cells: [{ family: "controlled", pairs: 2_000, condition: ["summary", "read"] }],
    contrasts: [
      { left: { condition: "summary" }, right: { condition: "read" }, endpoint: "completion_tokens", unit: "mean" },
    ],
  });
  const board = new Scoreboard(planOf(study, true, [{ name: "exact", kind: "scripted" }]));
  const random = new Random("tokens");
  for (let episode = 0; episode < 4_000; episode++) {
    const outcome = {
      episode,
      pair_index: episode >> 1,
      arm: "AB"[episode & 1],
      status: "ok",
      correct: true,
      detail: "{}",
    };
    for (const cell of [0, 1])
      board.add({ ...outcome, cell, scores: { completion_tokens: random.between(0, 2_000) + 100 * cell } });
  }
  expect(reportOf("r", board).contrasts).toMatchObject([{ test: "sampled sign-flip", pairs: 2_000, p: 1 / 10_001 }]);
});
