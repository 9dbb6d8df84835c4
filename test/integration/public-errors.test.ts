/** Callers learn what went wrong, and only the operator learns where. */
import { writeFileSync } from "node:fs";
import { expect, onTestFinished, test } from "vitest";
import { guardTools } from "../../services/adapters/ai.ts";
import { open } from "../../services/library/index.ts";
import { connect, deskServer } from "../support/gateway.ts";
import { cleanEnv, freePort, main, until, workplace } from "../support/processes.ts";
import { mayEdit } from "../support/streams.ts";
import { noPostgres, startPostgres } from "./postgres-server.mjs";

const [port, here] = [await freePort(), workplace()];
const place = new RegExp(`127\\.0\\.0\\.1|${port}|hidden|log\\.db`);
const postgres = `postgres://ledger@127.0.0.1:${port}/hidden`;

test.concurrent.for([
  ["PostgreSQL", postgres],
  ["Kafka", `kafka://127.0.0.1:${port}/hidden`],
  ["KurrentDB", `kurrentdb://127.0.0.1:${port}?tls=false&maxDiscoverAttempts=1`],
])("a service whose %s is down names it in its own log alone", async ([, log], { expect }) => {
  const service = await workplace().serve(`--port 0 --log ${log}`);
  const answers = await Promise.all([
    service.call("GET", "/readyz", undefined, null),
    service.call("POST", "/v1/streams/acme/check", mayEdit("org")),
    service.call("POST", "/v1/streams/acme/access/v1/evaluation", {}),
  ]);
  for (const answer of answers) {
    const text = await answer.text();
    expect([answer.status, text]).toEqual([503, expect.stringContaining("The log cannot be reached")]);
    expect(text).not.toMatch(place);
  }
  await until(() => service.err.split("\n").some((line) => line.includes("/readyz") && line.includes(`${port}`)));
  await service.stop();
});

test("a service names neither its log's file nor its key file", async () => {
  const service = await here.serve();
  const token = await service.mint("agent");
  const missing = await (await service.call("GET", "/v1/streams/acme")).json();
  expect(missing).toMatchObject({ status: 404, detail: 'There is no stream "acme".' });
  writeFileSync(`${here.log}-keys.json`, "torn");
  const { detail } = await (await service.call("GET", "/v1/me", undefined, token)).json();
  expect([/key file cannot be read/.test(detail), place.test(detail)]).toEqual([true, false]);
});

test("MCP clients of a gate and of the agents' tools are not told where the log or the service is", async () => {
  const service = `http://127.0.0.1:${port}`;
  const map = here.file("map.json", JSON.stringify({ tools: { echo: { action: "read_doc", resource: "docs/plan" } } }));
  const env = { ...cleanEnv, RESIDUALAUTH_TOKEN: "unused" };
  const client = (words) =>
    connect("2025-11-25", { command: process.execPath, args: [main, ...words], cwd: here.cwd, env });
  const clientsOf = (log) => {
    const common = ["--log", log, "--stream", "acme", "--principal", "agent"];
    return Promise.all([client(["gate", ...common, "--map", map, "--", ...deskServer]), client(["mcp", ...common])]);
  };
  const pairs = [[await clientsOf(service), port]];
  if (!noPostgres) {
    const server = await startPostgres();
    onTestFinished(server.remove);
    await here.json(`create --stream acme --owner org --log ${server.url}`);
    pairs.push([await clientsOf(server.url), server.port]);
    await server.remove();
  }
  for (const [[gate, tools], hiddenPort] of pairs) {
    const told = await Promise.all([
      gate.call("echo").catch(String),
      tools.call("authz_check", { action: "read_doc", resource: "docs/plan" }),
    ]);
    for (const text of told)
      expect([text, text.includes(hiddenPort)]).toEqual([expect.stringContaining("cannot be reached"), false]);
    await until(() => [gate, tools].every(({ err }) => err.includes(hiddenPort)));
  }
});

test("a model whose tool is refused is not told where the log is, and the program is", async () => {
  const log = await open(postgres);
  onTestFinished(() => log.close());
  const { edit } = guardTools(log.stream("acme"), { edit: { execute: () => "ran" } }, { edit: mayEdit("agent") });
  const refusal = await edit.execute({}, {}).catch((error) => error);
  expect([refusal.code, place.test(refusal.message), place.test(refusal.cause.message)]).toEqual([
    "UNAVAILABLE",
    false,
    true,
  ]);
});
