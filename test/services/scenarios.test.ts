/**
 * The scenarios that python/tests/test_scenarios.py also runs. A step calls a method as someone, and `gives` part of an
 * answer or `fails`. `keep` names a sub-agent: later steps act as it, and read its fields as `$name.field`.
 */
import { readFileSync } from "node:fs";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { adminToken, workplace } from "../support/processes.ts";

const scenarios = JSON.parse(readFileSync(new URL("scenarios.json", import.meta.url), "utf8"));
let service;
beforeAll(async () => {
  service = await workplace().serve();
});

test.for(scenarios)("$name", async (scenario) => {
  const name = `s${scenarios.indexOf(scenario)}`;
  const kept = { admin: { token: adminToken }, lead: { token: await service.mint("lead", "principal", [name]) } };
  await service.call("PUT", `/v1/streams/${name}`, { owner: "org", clock: "wall" });
  const fill = (_key, value) =>
    /^\$\w+\./.test(value) ? kept[value.slice(1).split(".")[0]][value.split(".")[1]] : value;
  for (const step of scenario.steps) {
    const { as, call, args, gives = {}, fails, keep } = JSON.parse(JSON.stringify(step), fill);
    const client = new Client({ url: service.url, token: kept[as].token });
    onTestFinished(() => client.close());
    const answer = (call in client ? client : client.stream(name))[call](args);
    if (fails) await expect(answer, call).rejects.toMatchObject(fails);
    else expect(await answer, call).toMatchObject(gives);
    if (keep) kept[keep] = await answer;
  }
});
