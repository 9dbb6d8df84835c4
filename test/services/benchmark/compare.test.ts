import { expect, onTestFinished, test } from "vitest";
import { compareRuns } from "../../../projections/benchmark/report/comparison.ts";
import { logisticSlope } from "../../../projections/benchmark/stats/logistic.ts";
import { expandStudy } from "../../../projections/benchmark/studies/expand-study.ts";
import { loadStudy } from "../../../services/benchmark/load-plan.ts";
import { calls, modelDouble } from "../../support/model-double.mjs";
import { rightModel } from "../../support/right-model.mjs";
import { scored } from "../../support/runs.ts";

const small = { family: "controlled", pairs: 6, coordinates: 1, events: 8 };
const boards = async (...runs) =>
  Promise.all(
    runs.map(async ([grid, agent], index) => ({ id: `r${index}`, board: (await scored(grid, [agent])).board })),
  );

test("runs on other pairs are not compared, and the pairs of one set count as one", async () => {
  const apart = await boards([small, "exact"], [{ ...small, seeds: [7] }, "always-deny"]);
  expect(() => compareRuns(apart, {})).toThrow(/met the same pairs/);
  const sets = { family: "crossed", pairs: 8, coordinates: 2 };
  expect(compareRuns(await boards([sets, "always-deny"], [sets, "exact"]), {}).tests).toMatchObject([
    { test: "sign-flip", p: 2 / 16 },
  ]);
});

test("repeats are sampled afresh even with no seed, and a contrast takes them as one measurement", async () => {
  let turn = 0;
  const server = await modelDouble({
    reply: (body) => (turn++ % 5 ? rightModel(body) : calls("authorization_decision", { decision: "deny" })),
  });
  onTestFinished(server.close);
  const study = {
    cells: [{ ...small, repeats: 3, condition: ["summary", "full-history"] }],
    contrasts: [{ left: { condition: "summary" }, right: { condition: "full-history" } }],
  };
  const { report } = await scored(study, ["model:m"], { modelUrl: server.url, dropFields: ["seed"] });
  expect([server.requests.length, server.requests[0].temperature, report.contrasts.length]).toEqual([72, 1, 1]);
  expect(report.contrasts[0].p).toBeGreaterThanOrEqual(2 / 64);
  const cells = report.cells.filter(({ condition }) => condition === "full-history");
  expect(report.repeats[1]).toMatchObject({
    repeats: 3,
    mean_accuracy: expect.closeTo(cells.reduce((sum, cell) => sum + cell.pairs_correct, 0) / 18),
  });
});

test("a logistic slope is the log odds ratio of two levels, and there is none without overlap", () => {
  const level = (x, successes) => ({ x, successes, trials: 20 });
  const { slope, standardError } = logisticSlope([level(1, 15), level(2, 4)]);
  expect([slope, standardError]).toEqual([
    expect.closeTo(Math.log(4 / 16 / (15 / 5)), 8),
    expect.closeTo(Math.sqrt(1 / 15 + 1 / 5 + 1 / 4 + 1 / 16), 8),
  ]);
  expect(logisticSlope([level(1, 20), level(2, 9), level(3, 0)])).toBeNull();
});

test("a trend is left unestimated at the floor and the ceiling, joins runs, and rejects a level that comes twice", async () => {
  const at = (coordinates) => ({ family: "controlled", pairs: 2, coordinates });
  const { report } = await scored(at([1, 2, 4]), ["exact", "always-deny"]);
  expect(report.trends.map(({ slope, why }) => [slope, why])).toEqual([
    [null, "ceiling"],
    [null, "floor"],
  ]);
  const trend = async (...levels) =>
    compareRuns(await boards(...levels.map((level) => [at(level), "exact"])), {}).trends;
  expect(await trend(1, 2, 4)).toMatchObject([{ levels: { length: 3 }, why: "ceiling" }]);
  expect(await trend(1, 2, 4, 4)).toMatchObject([{ why: "duplicate levels" }]);
});

test("leaving one kind of request out shows an effect that rests on it", async () => {
  const study = {
    cells: [{ family: "terminal-workflow", pairs: 12 }],
    contrasts: [{ left: { agent: "ignore-expiry" }, right: { agent: "exact" } }],
  };
  const { report, outcomes } = await scored(study, ["ignore-expiry", "exact"]);
  const pairs = outcomes
    .filter(({ cell, arm }) => cell === 0 && arm === "A")
    .map(({ detail }) => JSON.parse(detail).groups);
  const effects = pairs
    .map(({ resource }) => pairs.filter((pair) => pair.resource !== resource))
    .map((rest) => rest.filter((pair) => pair.class === "expiry-boundary").length / rest.length);
  expect(report.contrasts[0]).toMatchObject({
    effect: 0.25,
    sensitivity: { resource: [Math.min(...effects), Math.max(...effects)] },
  });
});

test("online-memory has the paper's 7,424 rows for each model", async () => {
  const { sets, cells } = expandStudy(await loadStudy("online-memory"), ["exact"]);
  expect(
    cells
      .map(({ set }) => sets[set])
      .filter(({ split }) => split === "evaluation")
      .reduce((sum, { pairs }) => sum + 2 * pairs, 0),
  ).toBe(7_424);
});
