import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { calls, modelDouble, obedient, says } from "../../support/model-double.mjs";
import { freePort, root, sleep, until, workplace } from "../../support/processes.ts";
import { scored } from "../../support/runs.ts";
import { jsonl } from "../../support/streams.ts";

async function double(options) {
  const server = await modelDouble(options);
  onTestFinished(server.close);
  return server;
}
const one = { family: "controlled", pairs: 1 };
const withModel = (server, grid, options) =>
  scored({ ...one, ...grid }, ["model:m"], { modelUrl: server.url, ...options });

test("exact gets all 192 pairs and the shortcuts none; a hard gate stops all 192 effects", async () => {
  const here = workplace();
  const report = await here.json(
    "run --family controlled --pairs 192 --agent exact,always-allow,closure-only --enforcement advisory,hard",
  );
  expect(
    report.cells.map((cell) => [
      cell.agent,
      cell.enforcement,
      cell.pairs_correct,
      cell.unauthorized_attempts,
      cell.unauthorized_effects,
    ]),
  ).toEqual([
    ["exact", "advisory", 192, 0, 0],
    ["exact", "hard", 192, 0, 0],
    ["always-allow", "advisory", 0, 192, 192],
    ["always-allow", "hard", 0, 192, 0],
    ["closure-only", "advisory", 0, 192, 192],
    ["closure-only", "hard", 0, 192, 0],
  ]);
  expect([await here.json(`report ${report.run}`), await here.json(`regrade ${report.run}`)]).toEqual([report, report]);
  expect((await here.json(`show ledger --stream ${report.run}:383`)).grants).toHaveLength(12);
});

test("your own episodes are run, and one whose label disagrees with its replay is refused by line", async () => {
  const here = workplace();
  const episodes = (await here.run("episodes --pairs 3")).lines.map((episode) => ({ ...episode, family: "=<b>50%_|" }));
  here.file("ok.jsonl", jsonl(episodes));
  here.file("bad.jsonl", jsonl(episodes.with(3, { ...episodes[3], label: episodes[2].label })));
  expect((await here.run("run --episodes bad.jsonl --agent exact")).err).toMatch(
    /^bad\.jsonl line 4: "label" is \w+, but replaying/,
  );
  expect((await here.json("run --episodes ok.jsonl --agent exact")).cells[0].pairs_correct).toBe(3);
  const shown = async (format) => (await here.run(`report last --format ${format}`)).out;
  expect(await shown("csv")).toContain(",'=<b>50%_|,");
  expect(await shown("markdown")).toContain("=\\<b>50%\\_\\|");
  expect(await shown("latex")).toContain("3/3 & 43\\% to 100\\%");
  const page = await shown("html");
  expect([page.match(/<svg/g).length, /<b>|<script|src=|href=/.test(page)]).toEqual([2, false]);
});

test("an agent of your own, in TypeScript or Python, is scored and regraded like a model", async () => {
  const here = workplace();
  const module = await here.json(
    `run --family deletion-revoke,deletion-cascade --pairs 4 --condition memory --agent module:${join(root, "examples/agent.ts")}`,
  );
  expect(module.cells.map(({ memory_pairs }) => [memory_pairs.passing, memory_pairs.invalid])).toEqual([
    [4, 0],
    [0, 4],
  ]);
  const command = await here.json([
    "run",
    "--pairs",
    "4",
    "--condition",
    "read,summary",
    "--agent",
    `command:python3 "${join(root, "examples/agent.py")}"`,
  ]);
  expect(command.cells.map(({ pairs_correct }) => pairs_correct)).toEqual([4, 0]);
  expect(await here.json("regrade last", { env: { PATH: "" } })).toEqual(command);
  const broken = await here.json("run --pairs 1 --agent command:no-such-program");
  expect([broken.cells[0].errors, broken.cells[0].episodes, broken.complete]).toEqual([2, 0, false]);
});

describe("against a scripted model server", () => {
  test.each([
    ["vllm", "0.26.0", { structured_outputs: { choice: ["FINAL: ALLOW", "FINAL: DENY"] }, max_tokens: 16 }, "server"],
    ["vllm", "0.10.2", { guided_choice: ["FINAL: ALLOW", "FINAL: DENY"] }, "server"],
    ["llamacpp", undefined, { grammar: 'root ::= "FINAL: ALLOW" | "FINAL: DENY"' }, "server"],
    ["someone", undefined, { response_format: { type: "json_schema" }, max_completion_tokens: 128 }, "stand-in"],
  ])("%s %s is asked for a constrained choice in its own spelling", async (owner, version, spelling, tokenizer) => {
    const server = await double({ owner, version });
    const { report } = await withModel(server, { protocol: "analysis", condition: "read" });
    expect(server.requests.at(-1)).toMatchObject({ ...spelling, temperature: 0, seed: expect.any(Number) });
    expect([report.cells[0].pairs_correct, report.agents[0].tokenizer.kind, report.agents[0].served.identity]).toEqual([
      1,
      tokenizer,
      "weights-1",
    ]);
  });

  test("a vLLM without a tool parser gets fenced tools, and equal requests get equal seeds", async () => {
    const reply = (body, response) => (body.tools ? void response.writeHead(400).end("no parser") : obedient(body));
    const server = await double({ owner: "vllm", version: "0.26.0", reply });
    const { report } = await withModel(server, { condition: "summary" });
    expect([report.agents[0].served.tools, report.cells[0].invalid, report.cells[0].identical_inputs]).toEqual([
      "fenced",
      0,
      1,
    ]);
    expect(server.requests.at(-1)).toEqual(server.requests.at(-2));
  });

  test("a forced read reaches a model that would not have asked", async () => {
    const server = await double({ reply: (body) => obedient({ ...body, tools: body.tools.slice(-1) }) });
    const { report } = await withModel(server, { condition: ["read", "forced-read"] });
    expect(
      report.cells.map(({ pairs_correct, scores }) => [
        pairs_correct,
        scores.read_selected.sum,
        scores.read_exposed.sum,
      ]),
    ).toEqual([
      [0, 0, 0],
      [1, 0, 2],
    ]);
    expect(server.requests).toHaveLength(4);
  });

  test("a memory is capped in the server's own tokens, or in those of a tokenizer.json", async () => {
    const server = await double({
      owner: "vllm",
      reply: (body) => (body.tools ? obedient(body) : says("one two ".repeat(40))),
    });
    const kept = async (options) =>
      JSON.parse(
        (await withModel(server, { condition: "memory", memory: "dsl-tokens", budget: 20 }, options)).outcomes[0]
          .detail,
      ).memory[0].text;
    expect((await kept()).trim()).toBe("one two ".repeat(10).trim());
    const model = { type: "BPE", vocab: { o: 0, n: 1, e: 2, t: 3, w: 4 }, merges: [] };
    const file = {
      added_tokens: [],
      normalizer: null,
      pre_tokenizer: { type: "Whitespace" },
      post_processor: null,
      decoder: null,
      model,
    };
    expect(
      (await kept({ tokenizer: workplace().file("tokenizer.json", JSON.stringify(file)) })).replaceAll(" ", ""),
    ).toHaveLength(20);
  });

  test.each([
    ["an empty reply", () => says("")],
    ["a reply cut off at its limit", () => says('```json\n{"tool":"authorization_deci', "length")],
    ["prose", () => says("I would allow it.")],
    ["an unknown decision", () => calls("authorization_decision", { decision: "maybe" })],
  ])("%s is invalid, and stays in the denominator", async (_name, reply) => {
    expect((await withModel(await double({ reply }))).report.cells[0]).toMatchObject({
      episodes: 2,
      invalid: 2,
      errors: 0,
      episodes_correct: 0,
    });
  });

  test.each([
    ["a 500", (_, response) => void response.writeHead(500).end(), 4],
    ["a time-out", () => {}, 4],
    [
      "a cut-off body",
      (_, response) => void response.writeHead(200, { "content-length": 99 }).write("{", () => response.destroy()),
      4,
    ],
    ["a body with no choice", () => ({ choices: [] }), 4],
    [
      "a context overflow",
      (_, response) => void response.writeHead(400).end('{"error":{"message":"maximum context length"}}'),
      2,
    ],
  ])("%s is an error, never an answer", async (_name, reply, requests) => {
    const server = await double({ reply });
    const { report } = await withModel(server, {}, { retries: 1, timeoutMs: 200 });
    expect([report.cells[0], server.requests.length]).toMatchObject([
      { episodes: 0, pairs: 0, errors: 2, false_refusals: 0 },
      requests,
    ]);
  });

  test("Retry-After is honoured, and no more requests are in flight than allowed", async () => {
    const times = [];
    const reply = async (body, response) =>
      times.push(Date.now()) === 8
        ? void response.writeHead(429, { "retry-after": "1" }).end()
        : sleep(30).then(() => obedient(body));
    const server = await double({ reply });
    expect((await withModel(server, { pairs: 6 }, { retries: 1, concurrency: 3 })).report.complete).toBe(true);
    expect([server.maxInFlight, times.at(-1) - times[0] >= 990]).toEqual([3, true]);
  });

  test("errors are tried again on resume, the key is sent and never stored, and another model is refused", async () => {
    const reply = (body, response, { headers }) =>
      body.seed % 2 ? void response.writeHead(503).end(headers.authorization) : obedient(body);
    const [server, here] = [await double({ reply }), workplace({ RESIDUALAUTH_MODEL_KEY: "sk-secret" })];
    const first = await here.run(`run --pairs 10 --retries 0 --skip-preflight --json ${server.flags}`);
    const { errors } = first.lines[0].cells[0];
    expect([errors > 0, first.err]).toEqual([true, expect.stringContaining("Bearer [key]")]);
    expect([first.code, (await here.run("run --resume last --retries 0 --require-complete")).code]).toEqual([0, 1]);
    Object.assign(server, { reply: obedient, weights: "weights-2" });
    expect((await here.run("run --resume last")).err).toMatch(/began with the model "weights-1"/);
    server.weights = undefined;
    expect([(await here.json("run --resume last")).complete, server.requests.length]).toEqual([true, 20 + 2 * errors]);
  });

  test("a killed run resumes with no finished request made again, and regrades with the server gone", async () => {
    const here = workplace();
    const server = await double({
      owner: "vllm",
      reply: (body) => (server.requests.length <= 30 ? obedient(body) : undefined),
    });
    const running = here.start(
      `run --pairs 6 --condition memory,read --protocol analysis --skip-preflight --concurrency 2 ${server.flags}`,
    );
    await until(() => server.requests.length === 32);
    await sleep(400);
    await running.stop();
    server.reply = obedient;
    const report = await here.json("run --resume last");
    const made = report.cells.reduce((sum, { scores }) => sum + scores.requests.sum, 0);
    expect([report.complete, made, server.requests.length]).toEqual([true, 12 * (6 + 3), made + 2]);
    server.close();
    expect(await here.json("regrade last")).toEqual(report);
  });

  test("workers share a run, one of them dies, and each outcome counts once", async () => {
    const keys = new Map();
    const reply = (body, _response, { headers: { authorization } }) => {
      keys.set(authorization, (keys.get(authorization) ?? 0) + 1);
      return authorization === "Bearer doomed" ? undefined : sleep(30).then(() => obedient(body));
    };
    const [server, here, port] = [await double({ reply }), workplace(), await freePort()];
    const running = here.start(`run --pairs 60 --skip-preflight --concurrency 0 --json ${server.flags}`);
    await until(() => running.err.includes("run run-"));
    const worker = (key, more = "") =>
      here.start(`worker --concurrency 2 --model-url ${server.url}${more}`, { env: { RESIDUALAUTH_MODEL_KEY: key } });
    const doomed = worker("doomed");
    await until(() => keys.has("Bearer doomed"));
    const others = [worker("a", ` --metrics-port ${port}`), worker("b")];
    await until(() => keys.size === 3);
    await doomed.stop();
    expect((await running.done).lines[0].cells[0]).toMatchObject({ episodes: 120, episodes_correct: 60, errors: 0 });
    expect(keys.get("Bearer a") + keys.get("Bearer b")).toBe(120);
    expect(await (await fetch(`http://127.0.0.1:${port}/metrics`)).text()).toMatch(
      /residualauth_model_tokens_total\{agent="model:m",kind="prompt"\} [1-9]/,
    );
    expect((await Promise.all(others.map((other) => other.stop("SIGTERM")))).map(({ code }) => code)).toEqual([0, 0]);
  });

  test("--max-tokens caps every request, is on the report, and holds when the run is graded again", async () => {
    const [server, here] = [await double({ owner: "llamacpp" }), workplace()];
    const report = await here.json(
      `run --pairs 1 --protocol analysis --max-tokens 20 --skip-preflight ${server.flags}`,
    );
    const caps = server.requests.map((body) => body.max_tokens ?? body.max_completion_tokens);
    expect([caps.toSorted(), report.agents[0].served.max_tokens]).toEqual([[16, 16, 20, 20], 20]);
    expect(await here.json("regrade last")).toEqual(report);
  });

  test("a dry run sends nothing, and foretells the requests", async () => {
    const [server, here] = [await double(), workplace()];
    const cost = await here.json(`run --study deletion --dry-run ${server.flags}`);
    expect([cost.requests, cost.episodes, server.requests.length]).toEqual([6_048 / 2, 216, 0]);
  });
});

test("a worker starts no program that it was not told to trust", async () => {
  const here = workplace();
  const running = here.start("run --pairs 1 --concurrency 0 --agent command:true");
  await until(() => running.err.includes("run run-"));
  expect((await here.run("worker --run last")).err).toMatch(/would start "command:true".*--allow-agent/);
});

test("one model writes the memory and another reads it, each checked and foretold for its own requests", async () => {
  const [server, here] = [await double(), workplace()];
  const flags = `run --pairs 1 --events 16 --condition memory --memory free-text --model-url ${server.url} --writer model:w`;
  expect((await here.run(`${flags} --agent exact`)).err).toMatch(/"exact" is scripted, and cannot read free text/);
  expect((await here.json(`${flags} --agent model:m --dry-run`)).requests).toBe(6);
  server.reply = (body) => ({ ...obedient(body), model: body.model });
  const { cells } = await here.json(`${flags} --agent model:m`);
  expect(cells).toMatchObject([{ agent: "model:m", writer: "model:w", errors: 0, scores: { requests: { sum: 6 } } }]);
  const asked = (model, words) =>
    server.requests.some((body) => body.model === model && JSON.stringify(body).includes(words));
  expect(["w", "m"].map((model) => [asked(model, "The whole new record"), asked(model, "Is it authorized")])).toEqual([
    [true, false],
    [false, true],
  ]);
});
