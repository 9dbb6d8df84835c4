import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { families } from "../../projections/benchmark/episodes/families/index.ts";
import { generatePair } from "../../projections/benchmark/episodes/generate.ts";
import { modelDouble } from "../support/model-double.mjs";
import { root, workplace } from "../support/processes.ts";
import { rightModel } from "../support/right-model.mjs";
import { setOf } from "../support/runs.ts";

test("compare sets two runs on the pairs they share, with a paired test, tokens and cost; samples gives every episode", async () => {
  const [server, here] = [await modelDouble({ reply: rightModel }), workplace()];
  onTestFinished(server.close);
  const flags = "--coordinates 1 --events 8";
  const runs = [
    await here.json(`run ${flags} --pairs 8 --agent always-deny`),
    await here.json(`run ${flags} --pairs 6 ${server.flags}`),
  ];
  here.file("prices.json", JSON.stringify({ m: { prompt: 2, completion: 10 } }));
  const command = `compare ${runs[0].run} last --prices prices.json`;
  expect(await here.json(command)).toMatchObject({
    rows: [
      { agent: "always-deny", pairs: 6, pairs_correct: 0, cost: null, floor: 0.25 },
      { agent: "model:m", pairs: 6, pairs_correct: 6, prompt_tokens: 1_200, completion_tokens: 120, cost: 0.0036 },
    ],
    tests: [{ test: "mcnemar", gains: 6, losses: 0, p: 2 / 64 }],
  });
  const page = (await here.run(`${command} --format html`)).out;
  expect([page.match(/<svg/g).length, /<script|src=|href=|NaN/.test(page)]).toEqual([3, false]);
  const { lines } = await here.run("samples last");
  expect([lines.length, lines[0]]).toMatchObject([
    12,
    { family: "controlled", correct: true, exchanges: [{ request: { model: "m" }, reply: { model: "m" } }] },
  ]);
});

test("an episode that is handed over, or made on another thread, is the one that the log gives back", async () => {
  const here = workplace();
  const agent = `module:${join(root, "examples/agent.ts")}`;
  const decisions = Object.keys(families).filter((family) => !/^workflow|bridge/.test(family));
  for (const flags of [
    `--family ${decisions} --pairs 1 --agent ${agent}`,
    "--pairs 520 --coordinates 1 --events 5 --agent exact",
  ]) {
    const report = await here.json(`run ${flags}`);
    expect([report.complete, await here.json("regrade last")]).toEqual([true, report]);
  }
  const { lines } = await here.run("samples last");
  expect(lines.find(({ pair_index }) => pair_index === 519).pair).toBe(
    generatePair(setOf("controlled", 520, { coordinates: 1, events: 5 }), 519)[0].pair,
  );
});
