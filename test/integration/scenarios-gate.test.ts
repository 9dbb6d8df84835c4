/** The scenarios, with each guarded call as a tools/call from the official client, through the gate, to a real server. */
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { Client } from "@modelcontextprotocol/sdk/client/index.js";
import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
import { beforeAll, expect, onTestFinished } from "vitest";
import { cleanEnv, main, root, workplace } from "../support/processes.ts";
import { reasonsIn, testScenarios } from "../support/scenarios/runner.ts";

const here = workplace();
const refund = {
  action: "refund",
  resource: "orders/{order}",
  arguments: { order: "name", cents: "number" },
  args: { cents: "cents" },
};
const tools = { refund, refund_or_ask: { ...refund, approval: true } };
const map = here.file("map.json", JSON.stringify({ version: 2, tools }));
let service;
beforeAll(async () => {
  service = await here.serve();
});

/** An agent's own gate, on its own token. */
async function connect(actor, { url, token, stream, refunds }) {
  const server = [process.execPath, join(root, "test/support/scenarios/refund-server.mjs"), refunds];
  const args = [main, "gate", "--stream", stream, "--principal", actor, "--map", map, "--", ...server];
  const env = { ...cleanEnv, RESIDUALAUTH_LOG: url, RESIDUALAUTH_TOKEN: token };
  const client = new Client({ name: "scenarios", version: "1" });
  onTestFinished(() => client.close());
  await client.connect(new StdioClientTransport({ command: process.execPath, args, env, cwd: here.cwd }));
  return client;
}

async function guard({ args: { actor, resource, args }, while_waiting, while_running }, place) {
  const { gates, refunds, meanwhile } = place;
  if (!gates.has(actor)) gates.set(actor, await connect(actor, place));
  const before = readFileSync(refunds, "utf8");
  const order = resource.replace("orders/", "");
  const call = {
    name: while_waiting ? "refund_or_ask" : "refund",
    arguments: { order, ...args, hold: while_running !== undefined },
  };
  let others;
  const { isError, content } = await gates
    .get(actor)
    .callTool(call, undefined, { onprogress: () => (others ??= meanwhile()) });
  await others;
  const done = readFileSync(refunds, "utf8").slice(before.length);
  expect(["", `${order} ${args.cents}\n`]).toContain(done);
  const denied = reasonsIn(content[0].text).map(({ code }) => code);
  expect(isError === true, content[0].text).toBe(denied.length > 0);
  return { ran: done !== "", denied };
}

testScenarios(() => service, {
  rows: { guard: { run: guard } },
  begin: ({ name }) => ({ gates: new Map(), refunds: here.file(`${name}.refunds`, "") }),
  least: { did: 14 },
});
