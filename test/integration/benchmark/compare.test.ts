import { expect, onTestFinished, test } from "vitest";
import { compareRuns } from "../../../projections/benchmark/report/comparison.ts";
import { logisticSlope } from "../../../projections/benchmark/stats/logistic.ts";
import { expandStudy } from "../../../projections/benchmark/studies/expand-study.ts";
import { loadStudy } from "../../../services/benchmark/load-plan.ts";
import { comparisonTables } from "../../../services/benchmark/reports/comparison-tables.ts";
import { comparisonHtml } from "../../../services/benchmark/reports/html.ts";
import { calls, modelDouble } from "../../support/model-double.mjs";
import { workplace } from "../../support/processes.ts";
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

async function modelRun(grid, reply, options = {}) {
  const server = await modelDouble({ reply });
  onTestFinished(server.close);
  return { server, ...(await scored(grid, ["model:m"], { modelUrl: server.url, ...options })) };
}
const against = async ({ board }, grid, prices = {}) =>
  compareRuns([{ id: "m", board }, ...(await boards([grid, "always-deny"]))], prices);
const price = { prompt: 1, completion: 1 };

test.each([0, 1])("usage on every other reply (%i) is no cut prompt, and leaves the cost unknown", async (odd) => {
  let turn = 0;
  const reply = (body) => ({ ...rightModel(body), ...(turn++ % 2 === odd && { usage: undefined }) });
  const comparison = await against(await modelRun(small, reply, { asCommand: true }), small, { m: price });
  expect(comparison.rows[0]).toMatchObject({ pairs: 6, prompt_tokens: null, cost: null });
  expect(comparisonTables(comparison)[0].rows[0].at(-1)).toBe("unknown");
});

test("a run stops asking once its model has changed, counts what it sent, and says why first", async () => {
  let turn = 0;
  const reply = (body) => ({ ...rightModel(body), model: turn++ < 10 ? "m" : "other" });
  const { server, report } = await modelRun({ ...small, pairs: 32 }, reply, { asCommand: true });
  const [{ scores, unscored_requests }] = report.cells;
  expect(server.requests.length).toBeLessThan(30);
  expect(report.agents[0].served.preflight_requests + scores.requests.sum + unscored_requests).toBe(turn);
  expect(report.warnings[0]).toMatch(/of 64 episodes .* "other" answered/);
});

test("a comparison is of one pass, has no interval from pairs that agree, and notes changes and spare prices", async () => {
  const run = await modelRun({ ...small, repeats: 3 }, rightModel, { dropFields: ["seed"] });
  const { rows, tests, notes } = await against(run, small, { absent: price });
  expect(tests).toMatchObject([{ pairs: 6, gains: 0, losses: 6, effect: -1, interval: null }]);
  expect(rows[0].prompt_tokens).toBe(run.report.cells[0].scores.prompt_tokens.sum);
  expect(notes).toEqual(expect.arrayContaining([expect.stringMatching(/out seed/), expect.stringMatching(/absent/)]));
});

test("a chart shows the whole of a long name", async () => {
  const comparison = compareRuns(await boards([small, "exact"], [small, "always-deny"]), {});
  comparison.rows[0].agent = `model:${"long-name/".repeat(8)} tail`;
  expect(comparisonHtml(comparison)).not.toContain("…");
});

test("a dry run has a ceiling for a model that thinks, and the list of runs tells errors from scores", async () => {
  const server = await modelDouble({ reply: (_body, response) => void response.writeHead(503).end() });
  onTestFinished(server.close);
  const here = workplace();
  expect(await here.json(`run --pairs 4 --max-tokens 8000 --dry-run ${server.flags}`)).toMatchObject({
    completion_tokens_at_most: 8 * 512,
    completion_tokens_if_thinking: 8 * 8_000,
  });
  await here.run(`run --pairs 1 --retries 0 --skip-preflight ${server.flags}`);
  expect((await here.run("runs")).out).toContain("0/2, 2 failed");
});
