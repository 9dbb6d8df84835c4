import { expect, test } from "vitest";
import { workplace } from "../../support/processes.ts";

test("a large run's report, made on another thread, is the one that the command prints", async () => {
  const here = workplace();
  const report = await here.json("run --family controlled --pairs 60 --coordinates 1 --agent exact,always-deny");
  const service = await here.serve();
  expect(report.outcomes).toBe(240);
  expect(await (await service.call("GET", `/v1/runs/${report.run}`)).json()).toEqual(report);
});
