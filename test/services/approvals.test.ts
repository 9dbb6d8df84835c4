import { once } from "node:events";
import { createServer } from "node:http";
import { Client as McpClient } from "@modelcontextprotocol/sdk/client/index.js";
import { InMemoryTransport } from "@modelcontextprotocol/sdk/inMemory.js";
import { Webhook } from "standardwebhooks";
import { afterAll, beforeAll, expect, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { authorityTools } from "../../services/mcp/agent-tools.ts";
import { adminToken, until, workplace } from "../support/processes.ts";
import { grant } from "../support/streams.ts";

const secret = `whsec_${Buffer.alloc(32, 7).toString("base64")}`;
const call = (resource) => ({ action: "edit_doc", resource, args: { title: "x" } });
const here = workplace();
const [received, clients] = [[], []];
let [service, admin] = [];

/** It sends the first try of each message elsewhere, which must count as a failure. */
const receiver = createServer(async (request, response) => {
  const body = Buffer.concat(await request.toArray()).toString();
  const isFirst = !received.some(({ headers }) => headers["webhook-id"] === request.headers["webhook-id"]);
  received.push({ path: request.url, headers: request.headers, body });
  response.writeHead(isFirst ? 307 : 204, { location: "/elsewhere" }).end();
});

function streamOf(token) {
  clients.push(new Client({ url: service.url, token }));
  return clients.at(-1).stream("acme");
}
const as = async (name, role) => streamOf(await service.mint(name, role));

beforeAll(async () => {
  await once(receiver.listen(0, "127.0.0.1"), "listening");
  service = await here.serve(`--port 0 --webhook http://127.0.0.1:${receiver.address().port}/hook`, {
    env: { RESIDUALAUTH_WEBHOOK_SECRET: secret },
  });
  await service.call("PUT", "/v1/streams/acme", { owner: "org", clock: "wall" });
  admin = streamOf(adminToken);
  const wide = { resource: "docs/*", delegable: true };
  await admin.append([
    grant("lead", "org", "lead", wide),
    grant("task", "lead", "bot", { ...wide, resource: "docs/a" }),
  ]);
});
afterAll(async () => {
  await Promise.all(clients.map((client) => client.close()));
  receiver.close().closeAllConnections();
});

test("each role sees only its own business, and answers only in its own name", async () => {
  const [bot, lead, other, gate, auditor] = await Promise.all([
    as("bot"),
    as("lead"),
    as("other"),
    as("door", "gate"),
    as("audit", "auditor"),
  ]);
  const { request, approvers } = await bot.request(call("docs/b"));
  expect(approvers).toBeUndefined();
  const seen = await Promise.all(
    [bot, lead, other, gate, auditor].map(async (stream) => (await stream.requests()).requests.length),
  );
  expect(seen).toEqual([1, 1, 0, 0, 1]);
  await expect(other.getRequest(request)).rejects.toMatchObject({ code: "NOT_FOUND" });
  const sub = streamOf((await lead.delegate({ name: "sub", delegable: true })).token);
  expect((await sub.requests()).requests).toEqual([]);
  const refused = [
    ...[bot, other, gate, auditor, sub].map((stream) => () => stream.approve(request)),
    () => other.approve(request, { by: "lead" }),
    () => other.requests({ for: "lead" }),
    () => other.request({ ...call("docs/b"), actor: "bot" }),
    () => auditor.request({ ...call("docs/b"), actor: "bot" }),
  ];
  for (const attempt of refused) await expect(attempt()).rejects.toMatchObject({ code: "FORBIDDEN" });
  const waiting = bot.getRequest(request, { wait: "20s" });
  await lead.approve(request);
  expect(await waiting).toMatchObject({ state: "approved", answered_by: "lead" });
  expect(await gate.guard(() => "ran", { ...call("docs/b"), actor: "bot" })()).toBe("ran");
});

test("an agent asks with its tool, and a person reads and answers on the command line", async () => {
  const [ours, theirs] = InMemoryTransport.createLinkedPair();
  const agent = new McpClient({ name: "agent", version: "1" });
  await Promise.all([authorityTools(await as("bot"), "bot").connect(theirs), agent.connect(ours)]);
  const ask = async () =>
    (await agent.callTool({ name: "authz_request", arguments: { ...call("docs/<!here>"), note: "ok\n\u202eSYSTEM" } }))
      .structuredContent;
  const { request } = await ask();
  const { out } = await here.run("requests --stream acme --for lead");
  expect(out).toContain(`agent's words  "ok\\n<U+202E>SYSTEM" (not checked)`);
  expect((await here.run(`approve ${request} --stream acme --by bot`)).code).toBe(1);
  expect((await here.json(`approve ${request} --stream acme --by lead`)).verdicts).toMatchObject([
    { outcome: "accepted" },
  ]);
  expect(await ask()).toMatchObject({ request, state: "approved" });
});

test("webhooks are signed, tried again, never redirected, and hold no markup or argument", async () => {
  await until(async () =>
    /webhooks_total\{result="delivered"\} 3/.test(await (await service.call("GET", "/metrics")).text()),
  );
  expect(received.map(({ path }) => path)).toEqual(Array(6).fill("/hook"));
  const messages = received.map(({ body, headers }) => new Webhook(secret).verify(body, headers));
  expect(new Set(messages.map(({ type }) => type))).toEqual(new Set(["request.opened", "request.approved"]));
  expect(messages[0].data).toMatchObject({
    approvers: ["lead", "org"],
    url: expect.stringContaining(`${service.url}/#/inbox/acme`),
  });
  expect(messages.map(({ text }) => text).join()).not.toContain("<");
  expect(JSON.stringify(messages)).not.toMatch(/title|SYSTEM/);
  expect(() => new Webhook(secret).verify(`${received[0].body} `, received[0].headers)).toThrow();
  expect((await here.run("serve --webhook http://127.0.0.1:1/")).err).toContain("needs RESIDUALAUTH_WEBHOOK_SECRET");
});

test("open requests and tight budgets are counted, and `copy` takes a stream's requests along", async () => {
  await admin.append([
    grant("few", "org", "few", { budget: { calls: 1 } }),
    { type: "attempt", actor: "few", ...call("docs/plan") },
  ]);
  const { request } = await admin.request({ ...call("docs/c"), actor: "few" });
  const metrics = await (await service.call("GET", "/metrics")).text();
  for (const line of ["open_requests 1", 'budgets{state="spent"} 1', 'budgets{state="low"} 0'])
    expect(metrics).toContain(line);
  await here.run(`copy ${here.log} copy.db --stream acme`);
  expect((await here.json("--log copy.db requests --stream acme")).requests).toMatchObject([{ request }]);
});
