import { expect, test } from "vitest";
import { families } from "../../projections/benchmark/episodes/families/index.ts";
import { workplace } from "../support/processes.ts";

test("every family defeats what it claims to, and reports name every shortcut that solves one", async () => {
  const { code, lines } = await workplace().run("shortcuts --pairs 48 --json");
  expect([lines.flatMap(({ faults }) => faults), lines.length, code]).toEqual([[], Object.keys(families).length, 0]);
  const { exact, ...others } = lines.find(({ family }) => family === "crossed").pair_accuracy;
  expect([exact, Math.max(...Object.values(others)) <= 0.6]).toEqual([1, true]);
});

test("the audit fails on chains that are too short, and --strict on a known shortcut", async () => {
  const here = workplace();
  const short = await here.run("shortcuts --family crossed --hops 1 --pairs 24");
  expect([short.code, short.out]).toEqual([1, expect.stringContaining("it does not defeat search")]);
  expect((await here.run("shortcuts --family controlled --pairs 24 --strict")).code).toBe(1);
});
