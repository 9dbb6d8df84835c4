/** No call is changed by a guess of `map`, and under `--observe` none at all. */
import { existsSync, mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { folderNamedIn } from "../../../services/gate/mapping/named-folder.ts";
import { echoServer, startGate } from "../../support/gate.ts";
import { root, scratch, until, workplace } from "../../support/processes.ts";
import { revoke } from "../../support/streams.ts";

const text = { type: "string" };
const tool = (name, properties, required) => ({ name, inputSchema: { type: "object", properties, required } });
const tools = [
  tool("search_flights", { origin: text, destination: text }, ["origin", "destination"]),
  tool("move_file", { source: text, destination: text }, ["source", "destination"]),
  tool("share", { url: text, cc: text, branch: { ...text, default: "main" }, user_id: { type: ["string", "null"] } }, [
    "url",
    "user_id",
  ]),
];
const calls = {
  search_flights: { origin: "JFK", destination: "SEA" },
  move_file: { source: "a", destination: "b" },
  share: { url: "HTTPS://Docs.Example.test:443", cc: "Dana@Heron.Example", user_id: null },
};

/** A gate on the draft for the tools in a file, whose agent may call them all. */
async function onDraft(toolsFile, { flags = [], words = [] } = {}) {
  const here = workplace();
  mkdirSync(join(here.cwd, "data"));
  const server = [process.execPath, echoServer, toolsFile, ...words];
  const drafted = await here.run(["map", ...flags, "--", ...server]);
  const map = JSON.parse(drafted.out);
  const gate = await startGate({ map, resources: ["*"], privilege: "Manage", server, cwd: here.cwd });
  await gate.stream.apply({ type: "amend", by: "org", actions: map.actions });
  /** The names of the calls that the server did not get as the very same bytes. */
  const changed = async (sent) => {
    const names = [];
    for (const [name, args] of sent) {
      const line = gate.callLine(name, args);
      if ((await gate.ask(line)).result.content[0].text !== line) names.push(name);
    }
    return names;
  };
  return { gate, said: drafted.err, changed };
}

test.concurrent.for([
  ["no folder", {}, [], /unresolved.*"search_flights.destination", "move_file.source".*--root/],
  ["--root", { flags: ["--root", "data"] }, ["move_file"], /unresolved[^"]*"search_flights.destination"\./],
  ["a folder in the command", { words: ["data"] }, ["move_file"], /Paths are read from \S+data,/],
])("a draft made with %s rewrites only the paths below it", async ([, options, rewritten, note], { expect }) => {
  const { said, changed } = await onDraft(workplace().file("tools.json", JSON.stringify({ tools })), options);
  expect([await changed(Object.entries(calls)), said]).toEqual([rewritten, expect.stringMatching(note)]);
});

test("a folder in a command counts when it is the server's one folder, and not its code", () => {
  const [data, code] = [scratch(), scratch()];
  for (const [command, named] of [
    [`mcp-server-git --repository=${data}`, data],
    [`npx -y some-server ${data}`, data],
    [`uv --directory ${code} run some-server ${data}`, data],
    [`uv run --project ${code} some-server`, undefined],
    [`node ${code}`, undefined],
    [`docker run some-server ${data}`, undefined],
    [`some-server ${data} ${code}`, undefined],
  ]) {
    expect([command, folderNamedIn(command.split(" "))]).toEqual([command, named]);
  }
});

test("--observe passes every byte, whatever the map would rewrite or refuse", async () => {
  const kinds = { path: "path", url: "url", who: { kind: "name", ignore_case: true, default: "me" } };
  const map = { version: 2, root: ".", tools: { t: { action: "View", resource: "f/{path}", arguments: kinds } } };
  const gate = await startGate({
    map,
    resources: ["f/a"],
    flags: ["--observe"],
    server: [process.execPath, echoServer],
  });
  for (const args of [{ path: "a" }, { path: "./b", who: "ANN" }, { path: "../out" }, { path: "a", url: 1 }]) {
    const line = gate.callLine("t", { url: "HTTP://A.test", ...args });
    expect((await gate.ask(line)).result.content[0].text).toBe(line);
  }
  const reply = '{"id":"list","result":{"tools":[{"name":"other"}],"cacheScope":"public","ttlMs":60000}}';
  gate.write(JSON.stringify({ id: "list", method: "tools/list", params: { reply } }));
  expect(await gate.read()).toBe(reply);
});

test("a number of twenty digits reaches the ledger, the approver and the server with all of them", async () => {
  const t = { action: "View", resource: "r", arguments: { id: "name" }, args: { id: "id" }, approval: true };
  const gate = await startGate({
    map: { version: 2, tools: { t } },
    resources: ["other"],
    server: [process.execPath, echoServer],
  });
  const args = '{"id":12345678901234567890,"unread":12345678901234567891}';
  const line = `{"id":1,"method":"tools/call","params":{"name":"t","arguments":${args}}}`;
  gate.write(line);
  const asked = await until(async () => (await gate.stream.requests()).requests[0]);
  expect(asked).toMatchObject({ input: args, args: { id: "12345678901234567890" } });
  await gate.stream.approve(asked.request);
  expect(JSON.parse(await gate.read()).result.content[0].text).toBe(line);
});

const airline = join(root, "../shared/cases/airline-calls.json");

test("a real model's 621 airline calls pass a drafted map as they were sent, and after a revoke none does", async ({
  skip,
}) => {
  skip(!existsSync(airline), `${airline} is not there.`);
  const sent = JSON.parse(readFileSync(airline, "utf8"))
    .conversations.flat()
    .map((call) => [call.name, call.arguments]);
  const { gate, changed } = await onDraft(airline);
  expect([sent.length, await changed(sent)]).toEqual([621, []]);
  const recorded = await until(async () => {
    const { events } = await gate.stream.activity({ actor: "bot", limit: 1_000 });
    return events.every(({ ended }) => ended === "done") && events;
  });
  expect(recorded.map(({ tool }) => tool).reverse()).toEqual(sent.map(([name]) => name));
  await gate.stream.apply(revoke("g0"));
  for (const [name, args] of sent)
    expect((await gate.call(name, args)).text).toMatch(/^Denied, and the tool was not run.*REVOKED/);
});
