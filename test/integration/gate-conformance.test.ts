/** The official conformance suite, with the gate and without it. */
import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { remote, urlOf } from "../support/gateway.ts";
import { launch, root, workplace } from "../support/processes.ts";

const server = [process.execPath, join(root, "test/integration/conformance-server.mjs")];
const here = workplace();
let [upstream, direct, map] = [];

/** Each scenario, and whether it passed. */
async function conformance(url) {
  const { out, err } = await launch(process.execPath, ["suite.mjs", "server", "--url", url], { cwd: here.cwd }).done;
  const scenarios = [...out.matchAll(/^[✓✗] ([\w-]+): (\d+) passed, (\d+) failed/gmu)];
  if (scenarios.length === 0) throw new Error(err.slice(-1_000));
  return Object.fromEntries(scenarios.map(([, name, , failed]) => [name, failed === "0"]));
}

async function through(given, ...to) {
  const words = `gate --stream acme --principal bot --listen 0 --map ${here.file("map.json", JSON.stringify(given))}`;
  const gate = await urlOf(here.start([...words.split(" "), ...to]));
  onTestFinished(() => gate.stop("SIGTERM"));
  return conformance(gate.url);
}

beforeAll(async () => {
  // It imports `fs.globSync`, which Node 20 lacks, for a command that is not run here.
  const suite = readFileSync(join(root, "node_modules/@modelcontextprotocol/conformance/dist/index.js"), "utf8");
  here.file("suite.mjs", suite.replace(/globSync as \w+,/, ""));
  symlinkSync(join(root, "node_modules"), join(here.cwd, "node_modules"));
  await here.json("create --stream acme --owner org --clock wall");
  await here.json("grant --stream acme --subject bot --privilege View --resource suite");
  const need = { action: "View", resource: "suite" };
  const [{ tools, prompts }] = (await launch(server[0], [server[1], "names"]).done).lines;
  const all = (names) => Object.fromEntries(names.map((name) => [name, need]));
  map = { version: 2, completions: true, tools: all(tools), prompts: all(prompts), resources: { "test://*": need } };
  upstream = await remote(server);
  direct = await conformance(upstream.url);
});

test("the server passes every scenario by itself", () => {
  expect(Object.values(direct)).toEqual(Array(30).fill(true));
});

test("and through a gate in front of its URL", async () => {
  expect(await through(map, "--upstream", upstream.url)).toEqual(direct);
});

test("and through a gate that starts it", async () => {
  expect(await through(map, "--", ...server)).toEqual(direct);
});

test("a gate that keeps prompts closed is caught", async () => {
  expect(await through({ ...map, prompts: {} }, "--upstream", upstream.url)).toMatchObject({
    "prompts-list": false,
    ping: true,
  });
});
