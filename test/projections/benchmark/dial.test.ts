import { expect, test } from "vitest";
import { Random } from "../../../projections/benchmark/random.ts";
import { halfwayOf } from "../../../projections/benchmark/stats/halfway.ts";
import { tablesOf } from "../../../services/benchmark/reports/tables.ts";
import { scored } from "../../support/runs.ts";

const sizes = (pairs, ...counts) =>
  counts.map((pairs_correct, place) => ({ level: 100 * 2 ** place, pairs, pairs_correct }));

test("the size at which half the pairs are lost lies between two sizes, on a scale of doublings", () => {
  expect(halfwayOf(sizes(100, 95, 75, 25, 5), false)).toEqual({
    size: expect.closeTo(200 * Math.SQRT2, 6),
    interval: [200, 400],
  });
  expect(halfwayOf(sizes(100, 90, 40, 70, 10), false)).toEqual({
    size: expect.closeTo(400 * 2 ** (1 / 9), 6),
    interval: [100, 800],
  });
});

test("it is not guessed outside the sizes that were tried, and a set of four is one trial", () => {
  expect(halfwayOf(sizes(32, 32, 32, 32), false)).toEqual({ size: null, beyond: "largest", interval: [400, null] });
  expect(halfwayOf(sizes(32, 8, 8, 8), false)).toEqual({ size: null, beyond: "smallest", interval: [null, 100] });
  expect([false, true].map((inSets) => halfwayOf(sizes(32, 32, 23, 0), inSets).interval[0])).toEqual([200, 100]);
});

test("the interval holds the true size in 95% of simulated runs", () => {
  const random = new Random("halfway");
  const truth = 390;
  let held = 0;
  for (let run = 0; run < 400; run++) {
    const results = sizes(64, 0, 0, 0, 0, 0).map((result) => {
      const sets = Array.from({ length: 32 }, () => random.chance(0.25 + 0.75 / (1 + 2 * (result.level / truth) ** 2)));
      return { ...result, pairs_correct: 2 * sets.filter(Boolean).length };
    });
    const [low, high] = halfwayOf(results, true).interval;
    held += Number((low ?? 0) < truth && truth < (high ?? Infinity));
  }
  expect(held).toBeGreaterThanOrEqual(380);
});

test("a run shows where an agent that sees only the latest events falls", async () => {
  const grid = { family: "braided", pairs: 12, events: [32, 64, 256, 512], condition: "recent", budget: 4_096 };
  const { report } = await scored(grid, ["exact"]);
  expect(report.trends[0].halfway).toEqual({ size: 128, interval: [64, 256] });
  expect(tablesOf(report).find(({ title }) => title === "Trends").rows[0]).toContain("128 (64 to 256)");
});
