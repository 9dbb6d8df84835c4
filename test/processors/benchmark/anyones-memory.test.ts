/** A memory or an agent that is not ours, and the paper's measures of a memory. */
import { readFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { AgentRegistry } from "../../../processors/benchmark/agents/agent-registry.ts";
import { generated } from "../../../processors/benchmark/runs/episode-sources.ts";
import { Run } from "../../../processors/benchmark/runs/run.ts";
import { samplesOf } from "../../../processors/benchmark/runs/samples.ts";
import { work } from "../../../processors/benchmark/runs/work.ts";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { faultsOf, rebuild } from "../../../projections/benchmark/memory/executor.ts";
import { searchPrefix } from "../../../projections/benchmark/memory/prefix-search.ts";
import { reportOf } from "../../../projections/benchmark/report/report.ts";
import { replay } from "../../../projections/ledger/rules/apply-batch.ts";
import { studySchema } from "../../../schemas/benchmark/plan.ts";
import { grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { parsePolicy } from "../../../schemas/ledger/policy.ts";
import { planOf } from "../../../services/benchmark/load-plan.ts";
import { workplace } from "../../support/processes.ts";
import { scored } from "../../support/runs.ts";

const grid = { family: "static-support", pairs: 4, coordinates: 2, events: 24, condition: "memory" };

/** Works on a run as the command does. Calling `again` resumes it with new agents, as a new process would. */
async function started(agent, cell = grid) {
  const authority = new Authority(new MemoryLog());
  onTestFinished(() => authority.close());
  const options = { concurrency: 1, retries: 0, timeoutMs: 20_000 };
  const plan = planOf(studySchema.parse({ name: "t", cells: [cell] }), true, [
    await new AgentRegistry(options).describe(agent),
  ]);
  const run = await Run.create(authority.log, "t", plan);
  async function again() {
    await run.append(() => [{ kind: "retry" }]);
    const agents = new AgentRegistry(options);
    await work(run, authority, agents, { concurrency: 1, source: generated(plan) });
    agents.close();
    return reportOf("t", run.board).cells;
  }
  return { run, again, cells: await again() };
}

/** A lossless store of one episode at a time, which ignores `previous`, and notes each call. */
function storeModule(failAt = 0) {
  const here = workplace();
  const journal = here.file("journal", "");
  const path = here.file(
    "store.mjs",
    `import { appendFileSync } from "node:fs";
    let [lines, calls] = [[], 0];
    const note = (type, { episode }) => appendFileSync(${JSON.stringify(journal)}, type + " " + episode + "\\n");
    export const start = (input) => { note("start", input); lines = []; };
    export const end = (input) => note("end", input);
    export function remember(input) {
      note("remember", input);
      if (++calls === ${failAt}) throw new Error("planted");
      lines.push(...input.news.split("\\n").filter((line) => line.startsWith("G|")));
      return lines.join("\\n");
    }`,
  );
  return {
    name: `module:${path}`,
    calls: () =>
      readFileSync(journal, "utf8")
        .trim()
        .split("\n")
        .map((line) => line.split(" ")),
  };
}

test("at a concurrency of 1, an agent with its own store meets one episode at a time, under an id of its own", async () => {
  const store = storeModule();
  const { cells } = await started(store.name);
  expect(cells[0]).toMatchObject({ pairs_correct: 4, scores: { memory_exact_trajectory: { pairs: 4 } } });
  const ids = [...new Set(store.calls().map(([, id]) => id))];
  expect(ids).toEqual(Array(8).fill(expect.stringMatching(/^[\da-f-]{36}$/)));
  expect(store.calls()).toEqual(
    ids.flatMap((id) => ["start", "remember", "remember", "remember", "end"].map((type) => [type, id])),
  );
});

test("an episode that failed halfway is ended, and on resume a fresh store is told all of it", async () => {
  const store = storeModule(3);
  const { cells, again } = await started(store.name);
  expect([cells[0].errors, store.calls()[4][0]]).toEqual([1, "end"]);
  expect((await again())[0]).toMatchObject({ errors: 0, pairs_correct: 4, scores: { memory_exact: { pairs: 4 } } });
});

const command = (body) => {
  const path = workplace().file(
    "agent.mjs",
    `import { createInterface } from "node:readline";
    const open = new Set();
    for await (const line of createInterface({ input: process.stdin })) {
      const { type, input, start } = JSON.parse(line);
      console.log(JSON.stringify((() => { ${body} })()));
    }`,
  );
  return `command:"${process.execPath}" "${path}"`;
};

test("a command is told of a start, and of an end only if it says that it is stateful", async () => {
  const stateful = command(`
    if (start) open.add(input.episode);
    if (open.size !== 1 || !open.has(input.episode)) process.exit(1);
    if (type === "end") open.clear();
    return { reply: type === "answer" ? "deny" : "", stateful: true };`);
  const old = command(`if (!["answer", "remember"].includes(type)) process.exit(1); return { reply: "deny" };`);
  for (const agent of [stateful, old])
    expect((await started(agent)).cells[0]).toMatchObject({ episodes: 8, errors: 0 });
});

test("free text that nobody can read is an error that says what to do, and no score", async () => {
  const { run, cells } = await started(storeModule().name, { ...grid, pairs: 1, memory: "free-text" });
  expect([cells[0].episodes, run.lastError]).toEqual([0, expect.stringContaining("--writer")]);
});

test("a sample has the format's name beside its trajectory", async () => {
  const { run } = await started("exact", { ...grid, pairs: 1, memory: ["prose", "json"] });
  const seen = [];
  for await (const { memory_format, memory } of samplesOf(run)) seen.push([memory_format, memory.length]);
  expect(seen.sort()).toEqual(["json", "json", "prose", "prose"].map((name) => [name, 3]));
});

test("the search at a checkpoint tells a lost grant, a grant that cannot be revoked, a wrong end and a harmless record apart", () => {
  const policy = parsePolicy({ owner: "org" });
  const grant = (grant_id, t, issuer, subject, more) =>
    grantEvent({ grant_id, t, issuer, subject, privilege: "View", resource: "doc", delegable: true, ...more });
  const [root, child, spare] = [grant("a", 1, "org", "mgr"), grant("b", 2, "mgr", "bot"), grant("c", 3, "org", "mgr")];
  const [lapsed, revoked] = [grant("d", 4, "org", "tmp", { valid_until: 5 }), grant("e", 5, "org", "old")];
  const { state } = replay(policy, [root, child, spare, lapsed, revoked, revokeEvent("e", "org", 6)]);
  const found = (...records) => {
    const memory = rebuild(policy, records, 6);
    return searchPrefix(memory, state, 6, faultsOf(memory, state, { at: 6, time: 6 }));
  };
  expect({
    lost: found(root, spare),
    kept: found(root, child, spare, revoked),
    rehomed: found(root, { ...child, issuer: "org" }, spare),
    renamed: found(root, child, { ...spare, grant_id: "x" }),
    shortened: found(root, { ...child, valid_until: 9 }, spare),
    lapsed: found(root, child, spare, lapsed),
  }).toEqual({
    lost: "different",
    kept: "different",
    rehomed: "different",
    renamed: "transition",
    shortened: "different",
    lapsed: "same",
  });
});

test("errors are counted by episode as well as by record, with when they first showed, by survivor and by seed", async () => {
  const garbling = (agent) => ({
    ...agent,
    remember: async (input, context) =>
      `${await agent.remember(input, context)}${input.time >= 24 ? "\nnoise\nmore noise" : ""}`,
  });
  const deletion = { family: "deletion-revoke", pairs: 4, seeds: [1, 2], events: 32, condition: "memory" };
  const [garbled] = (await scored(deletion, ["exact"], { wrap: garbling })).report.cells;
  expect(garbled).toMatchObject({
    memory_episodes: { parse_errors: 8, replay_errors: 0, supported: 8 },
    sufficient_pairs: { pairs: 4, answered: 4 },
    scores: {
      parse_errors: { sum: 16 },
      search_invalid: { sum: 16 },
      search_same: { sum: 16 },
      first_mismatch: { of: 8, sum: 24 },
      ledger_fits: { pairs: 4 },
    },
  });
  const { cell } = await scored({ ...deletion, budget: [64, 1024] }, ["latest-live"]);
  expect(cell({ budget: 64 }).scores.ledger_fits.sum).toBe(0);
  expect(cell({ budget: 1024 })).toMatchObject({
    by_survivor: { older: { pairs: 2, pairs_correct: 0 }, newer: { pairs: 2, pairs_correct: 2 } },
    by_seed: { 1: { pairs: 2, pairs_correct: 1 }, 2: { pairs: 2, pairs_correct: 1 } },
  });
});
