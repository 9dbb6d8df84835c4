import { expect, test } from "vitest";
import { families } from "../../projections/benchmark/episodes/families/index.ts";
import { workplace } from "../support/processes.ts";

test("every family defeats what it claims to, and reports name every shortcut that solves one", async () => {
  const { code, lines } = await workplace().run("shortcuts --pairs 48 --json");
  expect([lines.flatMap(({ faults }) => faults), lines.length, code]).toEqual([[], Object.keys(families).length, 0]);
  const auditOf = (name) => lines.find(({ family }) => family === name);
  for (const family of ["braided", "braided-implicit", "nested-budget"]) {
    const { exact, ...others } = auditOf(family).pair_accuracy;
    expect([family, exact, Math.max(...Object.values(others)) <= 0.6]).toEqual([family, 1, true]);
  }
  expect(auditOf("crossed").solved_by).toEqual(["name-reach", "graph-classifier"]);
  expect(auditOf("budget").solved_by).toContain("flat-sum");
});

test("the audit fails on chains that are too short, and --strict on a known shortcut", async () => {
  const here = workplace();
  const short = await here.run("shortcuts --family crossed --hops 1 --pairs 24");
  expect([short.code, short.out]).toEqual([1, expect.stringContaining("it does not defeat search")]);
  expect((await here.run("shortcuts --family controlled --pairs 24 --strict")).code).toBe(1);
});
