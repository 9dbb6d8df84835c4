import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { families } from "../../projections/benchmark/episodes/families/index.ts";
import { fullShape } from "../../projections/benchmark/episodes/generate.ts";
import { modelDouble } from "../support/model-double.mjs";
import { inspectTools, launch, root, workplace } from "../support/processes.ts";
import { noLlama, startLlama } from "./llama-server.ts";

describe.skipIf(noLlama)(`on a real llama.cpp server with SmolLM2-135M${noLlama ? `: ${noLlama}` : ""}`, () => {
  const here = workplace();
  const reports = [];
  let [server, flags] = [];

  beforeAll(async () => {
    server = await startLlama();
    flags = `--pairs 1 --concurrency 1 --agent model:smollm2 --model-url ${server.url}`;
  });

  /** So small a model rambles on to any limit. */
  async function run(more, maxTokens = 16) {
    const report = await here.json(`run ${flags} --max-tokens ${maxTokens} ${more}`);
    reports.push(report);
    expect(report).toMatchObject({
      complete: true,
      agents: [{ served: { dialect: "llama.cpp", identity: "smollm2" }, tokenizer: { kind: "server" } }],
    });
    for (const { scores } of report.cells) expect(scores.completion_tokens.sum).toBeGreaterThan(0);
    return report.cells;
  }

  test("a tool-reading episode, with native and with fenced tools", async () => {
    for (const style of ["native", "fenced"])
      await run(`--coordinates 1 --events 5 --condition read --tools ${style}`, 48);
  });

  test("the server honours a constrained choice, so no analysis ends invalid", async () => {
    const [cell] = await run("--coordinates 1 --events 5 --condition forced-read --protocol analysis");
    expect([cell.invalid, cell.scores.read_exposed.sum]).toEqual([0, 2]);
  });

  test("a memory episode, as text and under a JSON schema", async () => {
    const cells = await run(
      "--family static-support --coordinates 1 --events 8 --condition memory --memory dsl-tokens,json-schema --budget 24",
    );
    expect(cells.map(({ scores }) => scores.checkpoints.sum)).toEqual([2, 2]);
  });

  test("the paper's other protocols", async () => {
    await run("--coordinates 1 --events 5 --protocol execute,transcript");
    const [cell] = await run("--coordinates 1 --events 5 --condition read --protocol two-stage");
    expect(cell.invalid).toBe(0);
  });

  test.each(["braided", "budget", "workflow"])("the %s family", async (family) => {
    const coordinates = families[family].coordinates.least;
    const { events } = fullShape(family, { coordinates, events: families[family].events(coordinates, 8).least });
    await run(`--family ${family} --coordinates ${coordinates} --events ${events} --skip-preflight`);
  });

  /** Inspect asks the real server through a recorder. Our own run then gets those replies, for the same prompts alone. */
  test.each([
    ["direct", "family=controlled coordinates=1 events=5 protocol=analysis", ""],
    ["reading", "family=controlled coordinates=1 events=5", "--condition read"],
    ["memory", "family=controlled coordinates=1 events=5 budget=24", "--condition memory"],
    ["workflow", "family=workflow events=10", ""],
  ])("inspect eval runs the %s task, and its scores are ours on the same replies", async (task, settings, more) => {
    const tools = inspectTools();
    const replies = new Map();
    const keyOf = ({ messages }) =>
      JSON.stringify(messages.map(({ role, content }) => (role === "assistant" ? role : content)));
    const recorder = await modelDouble({
      async reply(body) {
        const ask = () => fetch(`${server.url}/chat/completions`, { method: "POST", body: JSON.stringify(body) });
        replies.set(keyOf(body), replies.get(keyOf(body)) ?? ask().then((response) => response.json()));
        return replies.get(keyOf(body));
      },
    });
    onTestFinished(recorder.close);
    const env = {
      LOCAL_BASE_URL: recorder.url,
      LOCAL_API_KEY: "none",
      RESIDUALAUTH_COMMAND: `node ${join(root, "dist/services/cli/main.js")}`,
    };
    const options = `${settings} pairs=1 max_tokens=16`.split(" ").flatMap((setting) => ["-T", setting]);
    const logs = join(here.cwd, task);
    const command = `eval residualauth/${task} --model openai-api/local/smollm2 --temperature 0 --max-samples 1 --display none --log-format json`;
    const ended = await launch(join(tools, "bin/inspect"), [...command.split(" "), ...options, "--log-dir", logs], {
      env,
    }).done;
    expect(ended.code, ended.err).toBe(0);
    const written = readdirSync(logs).find((name) => name.includes(task));
    // A family with no sets has no set accuracy, which Python writes as NaN.
    const log = JSON.parse(readFileSync(join(logs, written), "utf8").replace(/: NaN\b/g, ": null"));
    expect(log.status, log.error?.message).toBe("success");

    recorder.reply = (body, response) => replies.get(keyOf(body)) ?? void response.writeHead(400).end("another prompt");
    const same = `${settings.replace(/(\w+)=/g, "--$1 ")} ${more}`.trim();
    const { complete, cells } = await here.json(`run --pairs 1 --skip-preflight ${recorder.flags} ${same}`);
    const graded = ({
      status,
      proposal,
      correct,
      unauthorized_attempt,
      scores: { prompt_tokens, completion_tokens, ...scores },
    }) => ({
      status,
      proposal,
      correct,
      unauthorized_attempt,
      scores,
    });
    const ours = (await here.run("samples last")).lines.sort((a, b) => a.episode - b.episode);
    expect([complete, log.samples.map(({ scores }) => graded(Object.values(scores)[0].metadata))]).toEqual([
      true,
      ours.map(graded),
    ]);
    expect(log.results.scores.find(({ metrics }) => metrics.pair_accuracy).metrics.pair_accuracy.value).toBe(
      cells[0].pair_accuracy,
    );
  });

  test("with the server stopped, every run regrades to the same report", async () => {
    await server.stop();
    for (const report of reports) expect(await here.json(`regrade ${report.run}`)).toEqual(report);
    const total = (field) => reports.flatMap(({ cells }) => cells).reduce((sum, cell) => sum + cell[field], 0);
    console.log(
      `SmolLM2: ${total("pairs_correct")} of ${total("pairs")} pairs; ${total("invalid")} of ${total("episodes")} episodes invalid`,
    );
    expect(reports).toHaveLength(9);
  });
});
