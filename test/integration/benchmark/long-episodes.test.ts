import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { workplace } from "../../support/processes.ts";

test("episodes of 20,000 events go to a file, pass the audit, and are run and regraded", async () => {
  const here = workplace();
  writeFileSync(
    join(here.cwd, "long.jsonl"),
    (await here.run("episodes --family braided --pairs 1 --events 20000")).out,
  );
  const audit = await here.json("audit long.jsonl --skip-contract");
  expect([audit.ok, audit.pairs, audit.descriptions > 5_000]).toEqual([true, 1, true]);
  const report = await here.json("run --episodes long.jsonl --agent exact,name-reach --surface prose");
  expect(report.cells.map(({ pairs_correct }) => pairs_correct)).toEqual([1, 0]);
  expect(await here.json("regrade last")).toEqual(report);
});

test("without the contract the audit still fails a wrong label, and a length has its bound", async () => {
  const here = workplace();
  const { out } = await here.run("episodes --family nested-budget --pairs 1");
  writeFileSync(join(here.cwd, "wrong.jsonl"), out.replace('"label":"deny"', '"label":"allow"'));
  expect(await here.run("audit wrong.jsonl --skip-contract")).toMatchObject({
    code: 1,
    out: expect.stringContaining("ends in deny"),
  });
  for (const flags of ["braided --events 20001", "topology --events 257"])
    expect(await here.run(`episodes --family ${flags}`)).toMatchObject({
      code: 2,
      err: expect.stringContaining("events"),
    });
});
