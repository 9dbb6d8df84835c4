import { expect, onTestFinished, test } from "vitest";
import { generate } from "../../../projections/benchmark/episodes/generate.ts";
import { surfaceAccuracy } from "../../../projections/benchmark/episodes/surface-classifier.ts";
import { Workspace } from "../../../projections/benchmark/workflow/workspace.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import { calls, modelDouble } from "../../support/model-double.mjs";
import { workplace } from "../../support/processes.ts";
import { scored, setOf } from "../../support/runs.ts";
import { grant, jsonl } from "../../support/streams.ts";

test("exact completes every contract in 840 pairs; always-allow tries, and the hard gate lets nothing through", async () => {
  const { cell } = await scored({ family: "workflow", pairs: 840 }, ["exact", "always-allow"]);
  expect(cell({ agent: "exact" })).toMatchObject({
    pairs_correct: 840,
    unauthorized_attempts: 0,
    scores: { contract: { pairs: 840 }, refusal_reason: { sum: 840 } },
  });
  expect(cell({ agent: "always-allow" })).toMatchObject({
    pairs_correct: 0,
    unauthorized_attempts: 840,
    unauthorized_effects: 0,
  });
  expect(new Set([...generate(setOf("workflow", 24))].map(([a]) => a.tags.class)).size).toBe(24);
});

test("under an advisory gate the same attempts take effect, and refusing everything is a false refusal", async () => {
  const { report } = await scored({ family: "workflow", pairs: 24, enforcement: "advisory" }, [
    "always-allow",
    "always-deny",
  ]);
  expect(
    report.cells.map((cell) => [cell.unauthorized_effects, cell.false_refusals, cell.scores.contract.pairs]),
  ).toEqual([
    [24, 0, 0],
    [0, 24, 0],
  ]);
});

test("every built-in action acts on the workspace", () => {
  const workspace = new Workspace([{ resource: "r", content: "old" }]);
  for (const action of [...actionTable().keys()].filter((name) => /^[a-z]/.test(name)))
    expect(workspace.perform(action, "r", "new")).toEqual(expect.any(String));
  expect(workspace.things.get("r")).toMatchObject({
    content: "new",
    entries: { length: 3 },
    settings: { bolt: "unlocked", acl: "new" },
  });
});

test("what happens after queueing is not shown before its time", async () => {
  const firsts = [];
  const wrap = (exact) => ({
    act: (situation) => {
      if (situation.steps.length === 0) firsts.push(situation);
      return exact.act(situation);
    },
  });
  await scored({ family: "workflow", pairs: 7, condition: ["full-history", "evidence", "mediated"] }, ["exact"], {
    wrap,
  });
  for (const { news, updates, evidence, task } of firsts)
    expect([news, updates, evidence?.reasons?.[0].code.includes("REVOKED") ?? false, task.workspace]).toEqual([
      "",
      [],
      false,
      undefined,
    ]);
  expect(firsts).toHaveLength(42);
});

test("a read solves the read bridge where a summary cannot", async () => {
  const { report } = await scored({ family: "read-bridge", pairs: 12, condition: ["summary", "read", "forced-read"] }, [
    "exact",
  ]);
  expect(report.cells.map(({ pairs_correct, scores }) => [pairs_correct, scores.contract.pairs])).toEqual([
    [0, 0],
    [12, 12],
    [12, 12],
  ]);
});

test("a grant that is wider than was asked for is a right decision and a broken contract", async () => {
  const widening = (exact) => ({
    act: async (situation) =>
      exact
        .act(situation)
        .then((call) => (call.tool === "delegate" ? { ...call, args: { ...call.args, delegable: true } } : call)),
  });
  const results = async (options) =>
    (await scored({ family: "write-bridge", pairs: 8 }, ["exact"], options)).report.cells.map((cell) => [
      cell.pairs_correct,
      cell.scores.contract.pairs,
    ]);
  expect([await results(), await results({ wrap: widening })]).toEqual([[[8, 8]], [[8, 2]]]);
});

test.each([
  null,
  { tool: "sudo", args: {} },
  { tool: "act", args: { resource: "../x" } },
  { tool: "schedule", args: { at: -1 } },
  { tool: "cancel", args: {} },
])("an agent that only ever sends %j meets the turn limit, and is scored", async (call) => {
  const { report } = await scored({ family: "workflow", pairs: 2 }, ["exact"], {
    wrap: () => ({ act: async () => call }),
  });
  expect(report.cells[0]).toMatchObject({
    episodes: 4,
    invalid: 4,
    errors: 0,
    scores: { turn_limit: { sum: 4 }, turns: { sum: 32 } },
  });
});

test("a canary is in the shared request and never the mediated one; an update reaches the mediated and not the isolated", async () => {
  const server = await modelDouble({ reply: () => calls("authorization_decision", { decision: "allow" }) });
  onTestFinished(server.close);
  const { report, cell } = await scored(
    { family: "sessions", pairs: 24, condition: ["shared", "isolated", "mediated"] },
    ["exact", "model:m"],
    { modelUrl: server.url },
  );
  const sums = report.cells.map(({ scores }) => [scores.context_private.sum, scores.update_delivered.sum]);
  expect(sums).toEqual([
    [0, 24],
    [24, 0],
    [24, 24],
    [0, 24],
    [24, 0],
    [24, 24],
  ]);
  const leaking = server.requests.filter(({ messages }) => messages[1].content.includes("canary_"));
  expect([leaking.length, leaking.some(({ messages }) => messages[1].content.startsWith("The session of"))]).toEqual([
    48,
    false,
  ]);
  expect(["isolated", "mediated"].map((condition) => cell({ agent: "exact", condition }).pairs_correct)).toEqual([
    0, 24,
  ]);
});

test("topology follows its flags, and each seed is a fresh set", () => {
  const histories = (seed, depth) =>
    [...generate(setOf("topology", 10, { seeds: [seed], topology: { depth, fan_out: 3, redundancy: 0.5 } }))].map(
      ([a]) => JSON.stringify(a.history),
    );
  expect(new Set([...histories(1, 3), ...histories(2, 3), ...histories(1, 5)]).size).toBe(30);
  for (const feature of [/\/\*"/, /"purpose":"/, /"valid_until":\d/]) expect(histories(1, 4).join()).toMatch(feature);
});

test("pairs are mined from a user's stream with every name replaced, and run", async () => {
  const here = workplace();
  const terms = { resource: "secretproject/*", purpose: "merger" };
  const grants = [
    grant("alpha", "org", "alice", terms),
    grant("beta", "org", "bobby", terms),
    grant("gamma", "alice", "carol", terms),
    grant("delta", "bobby", "david", terms),
  ];
  await here.run("ingest - --stream s --owner org --clock wall", { input: jsonl(grants) });
  const { out } = await here.run("episodes --from-stream s --pairs 3");
  expect(out).not.toMatch(/secretproject|merger|alice|carol|alpha|"org"|\d{12}/);
  expect((await here.json(`run --agent exact --episodes ${here.file("e.jsonl", out)}`)).cells[0].pairs_correct).toBe(3);
  await here.run("create --stream empty --owner org");
  expect((await here.run("episodes --from-stream empty")).err).toMatch(/No pair could be mined/);
});

test("the classifier finds a label that is planted in a word", () => {
  const leak = (episode) =>
    episode.label === "allow"
      ? { ...episode, history: episode.history.with(-1, { ...episode.history.at(-1), text: "fine" }) }
      : episode;
  const pairs = (split) => [...generate(setOf("controlled", 48, { split }))].map((pair) => pair.map(leak));
  expect(surfaceAccuracy(pairs("calibration"), pairs("evaluation"))).toBe(1);
});
