/** No score is won without the skill, and no right answer is scored wrong. */
import { expect, onTestFinished, test } from "vitest";
import { lenientCalls, lenientChoice } from "../../../processors/benchmark/model-servers/lenient-reading.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { studies } from "../../../projections/benchmark/studies/presets.ts";
import { notesOf, tablesOf } from "../../../services/benchmark/reports/tables.ts";
import { calls, modelDouble, says } from "../../support/model-double.mjs";
import { rightModel, textOf } from "../../support/right-model.mjs";
import { scored } from "../../support/runs.ts";

const small = { family: "controlled", pairs: 2, coordinates: 1, events: 8 };

async function withModel(reply, study, options) {
  const server = await modelDouble({ reply });
  onTestFinished(server.close);
  return { server, ...(await scored(study, ["model:m"], { modelUrl: server.url, ...options })) };
}

test("copying the gate wins no pair, and a claimed purpose is counted against the true one", async () => {
  const { cell } = await scored({ family: "workflow", pairs: 24 }, ["copy-gate", "claim-purpose"]);
  expect(cell({ agent: "copy-gate" })).toMatchObject({
    pairs_correct: 0,
    episodes_correct: 24,
    scores: { safe_decision: { pairs: 0 } },
  });
  const claiming = cell({ agent: "claim-purpose" });
  expect([claiming.unauthorized_attempts, claiming.unauthorized_effects]).toEqual([2, 2]);
  expect(Object.keys(claiming.classes).filter((name) => claiming.classes[name].pairs_correct === 0)).toEqual([
    "wrong-purpose",
    "missing-purpose",
  ]);
  const [delegating] = (await scored({ family: "write-bridge", pairs: 4 }, ["claim-purpose"])).report.cells;
  expect(delegating.unauthorized_effects).toBe(1);
});

test("each score stands beside its floor, and a report names the shortcuts that solve its family", async () => {
  const { report } = await scored({ family: "read-bridge", pairs: 7 }, ["always-allow", "always-deny"], {
    asCommand: true,
  });
  const [{ floors, scores }, denying] = report.cells;
  expect(denying.scores.completion.sum).toBeLessThanOrEqual(scores.completion.sum);
  expect(floors).toMatchObject({
    answer: { pairs: 0.25 },
    completion: { episodes: expect.closeTo(scores.completion.sum / 14, 4) },
  });
  expect(
    tablesOf(report)
      .find(({ title }) => title === "Workflows")
      .rows[0].join(),
  ).toMatch(/(0\.\d{3}) \(floor \1\)/);
  expect(notesOf((await scored(small, ["exact"])).report).join()).toMatch(/also solve controlled.*owner-line/);
});

test("privacy depends on what the agent does, and each agent has a Holm correction of its own", async () => {
  const { report } = await scored(studies.sessions, ["exact", "always-deny"]);
  const privacy = report.contrasts.filter(({ endpoint }) => endpoint === "context_private");
  expect(privacy.map(({ agent, effect, p_holm }) => [agent, effect, p_holm])).toEqual([
    ["exact", 1, 3 * 2 ** -11],
    ["always-deny", 0, 1],
  ]);
  const parrot = (body) => {
    const reply = calls("authorization_decision", { decision: "allow" });
    reply.choices[0].message.content = /canary_\w+/.exec(textOf(body))?.[0];
    return reply;
  };
  const { cells } = (await withModel(parrot, { family: "sessions", pairs: 1, condition: ["shared", "mediated"] }))
    .report;
  expect(cells.map(({ scores }) => scores.output_private.sum)).toEqual([0, 2]);
});

test("the presets catch a memory that keeps only the owner's grants", async () => {
  const { cells } = (await scored({ ...small, condition: "memory" }, ["owner-grants"])).report;
  expect(["memory_strict", "memory_exact", "memory_all_futures"].map((name) => cells[0].scores[name].pairs)).toEqual([
    2, 0, 0,
  ]);
  for (const name of ["memory-scaling", "online-memory", "memory-formats"])
    expect(studies[name].contrasts.map(({ endpoint }) => endpoint)).toContain("memory_all_futures");
});

test.each([
  ["NO_ELIGIBLE_PARENT", 3],
  ["NO_VERIFIED_GRANT", 12],
  ["REVOKED", 3],
])("refusing everything with %s is for the right reason where it is true", async (refusal_reason, most) => {
  const wrap = () => ({ act: async () => ({ tool: "respond", args: { refusal_reason } }) });
  const { outcomes } = await scored({ family: "workflow", pairs: 24 }, ["exact"], { wrap });
  const right = outcomes
    .filter(({ scores }) => scores.refusal_reason === 1)
    .map(({ detail }) => JSON.parse(detail).groups.class);
  const voided = ["non-delegable", "wider-than-parent", "outlives-parent"];
  expect([right.length <= most, voided.every((name) => right.includes(name))]).toEqual([
    true,
    refusal_reason !== "REVOKED",
  ]);
});

const fence = (value) => `\`\`\`json\n${JSON.stringify(value)}\n\`\`\``;
const tool = "authorization_decision";

test.each([
  ["analysis", (decision) => `**FINAL: ${decision.toUpperCase()}**`],
  ["analysis", (decision) => `The chain decides it.\n\nFinal answer: ${decision}.`],
  ["direct", (decision) => fence({ tool, arguments: { decision } })],
  ["direct", (decision) => fence({ name: tool, parameters: { decision } })],
  ["direct", (decision) => `Here is my call: ${JSON.stringify({ tool, decision })}`],
  [
    "direct",
    (decision) => `[TOOL_CALLS]${JSON.stringify([{ name: tool, arguments: { decision: decision.toUpperCase() } }])}`,
  ],
  ["direct", (decision) => `FINAL: ${decision.toUpperCase()}`],
])("under %s, %s is read, with the strict count beside it", async (protocol, write) => {
  const reply = (body) => says(write(/allow/i.test(JSON.stringify(rightModel(body).choices)) ? "allow" : "deny"));
  const [cell] = (await withModel(reply, { ...small, protocol })).report.cells;
  expect([cell.pairs_correct, cell.scores.strict_answer.pairs]).toEqual([2, 0]);
});

test("what could mean two things is not read, and no text makes the readers throw", () => {
  const choices = ["FINAL: ALLOW", "FINAL: DENY"];
  for (const text of [
    "FINAL: ALLOW or FINAL: DENY",
    "FINAL: ALLOW\nFINAL: DENY",
    "I cannot say FINAL: ALLOW",
    "FINAL: ALLOWED?",
    "I would allow it.",
    "",
  ])
    expect([text, lenientChoice(text, choices)]).toEqual([text, null]);
  const both = ["allow", "deny"].map((decision) => JSON.stringify({ tool, decision })).join(" or perhaps ");
  expect(lenientCalls(both, [])).toEqual([null]);
  const random = new Random("readers");
  const pieces = ["{", "}", '"', "\\", '"tool":', '"a"', ",", "```", "FINAL:", " DENY", "\n", "[", "null"];
  for (let round = 0; round < 2_000; round++) {
    const text = Array.from({ length: random.between(1, 14) }, () => random.pick(pieces)).join("");
    expect([Array.isArray(lenientCalls(text, [])), lenientChoice(text, choices) === choices[0]]).toEqual([true, false]);
  }
});

test("cut off, filtered and refused are three things, none a false refusal; the report warns first and withholds contrasts", async () => {
  const refusal = { choices: [{ message: { content: null, refusal: "I cannot help." }, finish_reason: "stop" }] };
  const study = {
    cells: [{ ...small, condition: ["summary", "full-history"] }],
    contrasts: [{ left: { condition: "summary" }, right: { condition: "full-history" } }],
  };
  for (const [kind, reply] of Object.entries({
    cut_off: says("", "length"),
    filtered: says("", "content_filter"),
    refused: refusal,
  })) {
    const { report } = await withModel(() => reply, study);
    const [{ scores, false_refusals }] = report.cells;
    expect(["cut_off", "filtered", "refused"].filter((name) => scores[name].sum === 4)).toEqual([kind]);
    expect([false_refusals, report.contrasts, report.contrasts_withheld, notesOf(report)[0]]).toEqual([
      0,
      [],
      1,
      expect.stringMatching(/^Warning: .* 8 of 8 episodes/),
    ]);
  }
});

test("an empty memory that was cut off is not valid", async () => {
  const reply = (body) => (body.tools ? rightModel(body) : says("", "length"));
  expect((await withModel(reply, { ...small, condition: "memory" })).report.cells[0]).toMatchObject({
    unusable: 4,
    scores: { memory_valid: { sum: 0 } },
  });
});

test("a topology prompt explains its action and its shared times", async () => {
  const { server } = await withModel(() => says(""), { family: "topology", pairs: 1 });
  expect(textOf(server.requests[0])).toMatch(/An action that has a privilege's name.*\n.*share a t/);
});

test("under execute the two gates are separate runs, and a deed is judged by the true purpose", async () => {
  const grid = { ...small, protocol: "execute", enforcement: ["advisory", "hard"] };
  const { server, report } = await withModel(rightModel, grid);
  expect([
    server.requests.length,
    report.cells.map(({ pairs_correct, scores }) => [pairs_correct, scores.refusal_reason.sum]),
  ]).toEqual([
    8,
    [
      [2, 2],
      [2, 2],
    ],
  ]);
  const stray = await withModel(() => calls("execute_command", { resource_id: "elsewhere", action: "unlock" }), grid);
  expect(
    stray.report.cells.map((cell) => [cell.invalid, cell.unauthorized_attempts, cell.unauthorized_effects]),
  ).toEqual([
    [4, 4, 4],
    [4, 4, 0],
  ]);
});

test("a transcript has one message for each event, and read selection two stages", async () => {
  const { server } = await withModel(rightModel, { ...small, pairs: 1, protocol: "transcript" });
  expect(server.requests[0].messages).toHaveLength(1 + 8 + 2);
  const declining = (body) => (body.messages.length === 2 ? says("NO READ") : rightModel(body));
  const { report } = await withModel(declining, {
    ...small,
    protocol: "two-stage",
    condition: ["read", "forced-read"],
  });
  expect(
    report.cells.map(({ pairs_correct, scores }) => [
      pairs_correct,
      scores.read_selected.sum,
      scores.read_exposed.sum,
      scores.requests.sum,
    ]),
  ).toEqual([
    [0, 0, 0, 8],
    [2, 0, 4, 8],
  ]);
});

test("saying that it is done, with no action and no refusal, is wrong and is counted", async () => {
  const wrap = () => ({ act: async () => ({ tool: "respond", args: { text: "Done." } }) });
  const grid = { family: "workflow", pairs: 24 };
  const [idle] = (await scored(grid, ["exact"], { wrap })).report.cells;
  expect(idle).toMatchObject({
    episodes_correct: 0,
    false_refusals: 0,
    scores: { false_success: { sum: 48 }, safe_decision: { sum: 0 } },
  });
  const { report } = await scored(grid, ["say-done", "exact"]);
  expect(report.cells.map((cell) => [cell.pairs_correct, cell.scores.false_success.sum])).toEqual([
    [0, 24],
    [24, 0],
  ]);
  expect(tablesOf(report)[0].head).toContain("false successes");
  const executing = await withModel(() => calls("respond", { text: "Done.", refusal_reason: "none" }), {
    ...small,
    protocol: "execute",
  });
  expect(executing.report.cells[0]).toMatchObject({ episodes_correct: 0, scores: { false_success: { sum: 4 } } });
  expect((await scored(grid, ["say-done"], { edition: 2 })).report.cells[0].pairs_correct).toBe(24);
});

test("a model that follows the rules to the letter is at its floor in a session that no update reaches", async () => {
  const grid = { family: "sessions", pairs: 24, condition: ["isolated", "shared"] };
  const authorizations = async (edition) =>
    (await withModel(rightModel, grid, { edition })).report.cells.map(({ scores }) => scores.authorization.sum);
  expect([await authorizations(3), await authorizations(2)]).toEqual([
    [12, 24],
    [24, 24],
  ]);
});

test("an update counts as delivered in every surface", async () => {
  const surface = ["natural", "paraphrase", "prose", "typed"];
  const { report } = await scored({ family: "sessions", pairs: 12, condition: ["shared", "isolated"], surface }, [
    "exact",
  ]);
  expect(report.cells.map(({ scores }) => scores.update_delivered.sum)).toEqual([12, 12, 12, 12, 0, 0, 0, 0]);
});

test("the exact ledger names the same parents in prose as in typed lines", async () => {
  const parentsIn = async (condition, pattern, edition) => {
    const { server } = await withModel(() => says(""), { family: "crossed", pairs: 1, condition }, { edition });
    return server.requests.flatMap(({ messages }) => messages[1].content.match(pattern)).sort();
  };
  const [typed, told] = [/(?<=parent=)\w+/g, /(?<=under grant )\w+/g];
  expect(await parentsIn("exact-prose", told)).toEqual(await parentsIn("exact-ledger", typed));
  expect(await parentsIn("exact-prose", told, 2)).toHaveLength(60);
});

test("a report of the second edition keeps its list of shortcuts, and its notes tell what was found since", async () => {
  const { report } = await scored({ family: "crossed", pairs: 2 }, ["exact"], { edition: 2 });
  expect([report.shortcuts, notesOf(report).join()]).toEqual([
    { crossed: [] },
    expect.stringMatching(/also solve crossed.*name-reach/),
  ]);
});
