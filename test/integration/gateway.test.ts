/** The gate between the official client and a server of the official SDK, with a real service behind it. */
import { createHash } from "node:crypto";
import { request } from "node:http";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { echoServer } from "../support/gate.ts";
import { connect, deskServer, everythingServer, modern, office, post, remote, revisions } from "../support/gateway.ts";
import { adminToken, sleep, until } from "../support/processes.ts";
import { grant, revoke } from "../support/streams.ts";

const view = { action: "View", resource: "desk/main" };
const map = {
  version: 2,
  tools: {
    refund: {
      resource: "desk/orders/{order}",
      arguments: { order: { kind: "name", ignore_case: true }, amount: { kind: "number", scale: 2 } },
      args: { cents: "amount" },
    },
    purge: { action: "Administer", resource: "desk/main" },
    ...Object.fromEntries(
      ["seen", "broken", "slow", "deploy", "simulate-research-query", "gone"].map((name) => [name, view]),
    ),
  },
  prompts: { greet: view },
  resources: { "desk://*": { action: "View", resource: "{rest}" }, "demo://*": view },
};
const key = { RESIDUALAUTH_UPSTREAM_TOKEN: "upstream-key" };
const provider = await generateKeyPair("ES256");
const companyToken = (claims) =>
  new SignJWT({ iss: "https://idp.example", aud: "ledger", ...claims })
    .setProtectedHeader({ alg: "ES256" })
    .setExpirationTime("1h")
    .sign(provider.privateKey);

let here;
let upstream;
const gates = {};
let agents = 0;
beforeAll(async () => {
  const files = {
    "map.json": JSON.stringify(map),
    "jwks.json": JSON.stringify({ keys: [await exportJWK(provider.publicKey)] }),
  };
  here = await office(
    "--oidc-issuer https://idp.example --oidc-jwks jwks.json --oidc-audience ledger --oidc-streams acme",
    files,
  );
  await here.append({ type: "amend", by: "org", actions: { refund: "Operate" } });
  upstream = await remote(deskServer);
  const own = { RESIDUALAUTH_TOKEN: await here.service.mint("gateway", "gate") };
  gates.command = await here.listen(
    "map.json",
    ["--authorization-server", "https://idp.example", "--allow-origin", "https://app.example", "--", ...deskServer],
    own,
  );
  gates.url = await here.listen("map.json", ["--upstream", upstream.url], key);
});

/** A new principal, with a grant of the same name. */
async function hire(terms = {}) {
  const name = `agent${++agents}`;
  await here.append(grant(name, "org", name, { resource: "desk/*", ...terms }));
  return { name, token: await here.service.mint(name) };
}
const onStdio = (token, more = ["--", ...deskServer]) =>
  here.stdio("map.json", more, { RESIDUALAUTH_TOKEN: token, ...key });
const ways = {
  "stdio to a command": (token) => onStdio(token),
  "stdio to a URL": (token) => onStdio(token, ["--upstream", upstream.url]),
  "HTTP to a command": (token) => ({ url: gates.command.url, token }),
  "HTTP to a URL": (token) => ({ url: gates.url.url, token }),
};
const told = async (response) => (await (await response).json()).result;

test.for(revisions.flatMap((revision) => Object.keys(ways).map((way) => [revision, way])))(
  "on %s, by %s, calls are decided and recorded, and lists follow authority",
  async ([revision, way]) => {
    const { name, token } = await hire({ actions: ["View", "refund"] });
    await here.append(grant(`${name}-docs`, "org", name, { resource: "open/*", privilege: "View" }));
    const changes = [];
    const listChanged = { tools: { debounceMs: 0, onChanged: (_, tools) => changes.push(tools) } };
    const agent = await connect(revision, ways[way](token), { listChanged });
    const { client } = agent;
    expect(await agent.tools()).toEqual(["broken", "deploy", "refund", "seen", "slow"]);
    const args = { amount: 19.99, order: "A17", reason: "private", region: "서울" };
    expect(JSON.parse(await agent.call("refund", args))).toEqual({ ...args, order: "a17" });
    expect(await agent.call("purge")).toMatch(/Denied, and the tool was not run.*INSUFFICIENT_PRIVILEGE/);
    expect(await agent.call("unmapped")).toMatch(/not in the gate's map/);
    await agent.call("broken");
    expect((await client.listResources()).resources.map(({ uri }) => uri)).toEqual(["desk://open/a"]);
    expect((await client.readResource({ uri: "desk://open/a" })).contents).toHaveLength(1);
    await expect(client.readResource({ uri: "desk://closed/b" })).rejects.toThrow(/NO_VERIFIED_GRANT/);
    expect((await client.listPrompts()).prompts.map((prompt) => prompt.name)).toEqual(["greet"]);
    await expect(client.getPrompt({ name: "hidden" })).rejects.toThrow(/not in the gate's map/);
    let isRunning = false;
    const slow = agent.call("slow", { ms: 60_000 }, { onprogress: () => (isRunning = true) });
    await until(() => isRunning);
    await here.append(revoke(name));
    expect(await slow).toMatch(/Cancelled while it ran.*REVOKED/);
    await until(() => changes.at(-1)?.length === 0);

    const record = await here.record(name, 6);
    const ends = record.filter(({ result }) => result);
    expect(
      ends.map(({ result, tool, attempt }) => [
        tool ?? record.find(({ verdict }) => verdict.seq === attempt).tool,
        result,
      ]),
    ).toEqual([
      ["refund", "done"],
      ["unmapped", "refused"],
      ["broken", "failed"],
      ["resources/read", "done"],
      ["prompt:hidden", "refused"],
      ["slow", "revoked"],
    ]);
    const args_digest = createHash("sha256").update(JSON.stringify(args)).digest("hex");
    expect(record[0]).toMatchObject({
      action: "refund",
      resource: "desk/orders/a17",
      args: { cents: 1999 },
      args_digest,
    });
    expect(JSON.stringify(record)).not.toMatch(/private|secret/);
  },
);

describe("a call whose server asks for input", () => {
  test.for(Object.keys(ways))("is charged once, by %s", async (way) => {
    const { name, token } = await hire({ budget: { calls: 1 } });
    const agent = await connect(modern, ways[way](token), { capabilities: { elicitation: { form: {} } } });
    agent.client.setRequestHandler("elicitation/create", () => ({ action: "accept", content: { sure: true } }));
    expect([await agent.call("deploy"), await agent.call("deploy")]).toEqual([
      '"deployed"',
      expect.stringMatching(/BUDGET_SPENT/),
    ]);
    const record = await here.record(name, 1);
    expect(record.map(({ result, verdict }) => result ?? verdict.outcome).sort()).toEqual(["allow", "deny", "done"]);
  });

  test("pays for one retry, which a revoke stops", async () => {
    const inputResponses = { sure: { action: "accept", content: { sure: true } } };
    const deploy = (token, more) => told(post(gates.command.url, token, "tools/call", { name: "deploy", ...more }));
    const [thrifty, revoked] = [await hire({ budget: { calls: 1 } }), await hire()];
    for (const { token } of [thrifty, revoked]) expect((await deploy(token)).resultType).toBe("input_required");
    await here.append(revoke(revoked.name));
    const retries = [];
    for (const { token } of [thrifty, thrifty, revoked])
      retries.push((await deploy(token, { inputResponses })).content[0].text);
    expect(retries).toEqual(['"deployed"', expect.stringMatching(/BUDGET_SPENT/), expect.stringMatching(/REVOKED/)]);
    expect((await here.record(revoked.name, 1)).at(-1).result).toBe("revoked");
  });
});

describe("a task", () => {
  test("of the everything server is its call going on, and a revoke ends it", async () => {
    const { url, stop } = await here.listen("map.json", ["--", ...everythingServer]);
    onTestFinished(() => stop("SIGTERM"));
    const [owner, other] = [await hire(), await hire()];
    const [mine, theirs] = [await connect("legacy", { url, ...owner }), await connect("legacy", { url, ...other })];
    const any = { "~standard": { version: 1, vendor: "test", validate: (value) => ({ value }) } };
    const ask = ({ client }, method, params) => client.request({ method, params }, any);
    const start = async () =>
      (await ask(mine, "tools/call", { name: "simulate-research-query", arguments: { topic: "t" }, task: {} })).task;
    const { taskId } = await start();
    await expect(ask(theirs, "tasks/get", { taskId })).rejects.toThrow(/No call of this connection/);
    expect((await ask(mine, "tasks/result", { taskId })).content[0].text).toMatch(/Research Report/);
    const waiting = ask(mine, "tasks/result", { taskId: (await start()).taskId }).catch(String);
    await here.append(revoke(owner.name));
    expect(await waiting).toMatch(/REVOKED/);
    await expect(ask(mine, "tasks/result", { taskId })).rejects.toThrow(/REVOKED/);
    expect((await here.record(owner.name, 2)).flatMap(({ result }) => result ?? [])).toEqual(["done", "revoked"]);
    await until(async () => !(await ask(mine, "tasks/list", {})).tasks.some(({ status }) => status === "working"));
  });

  test("of the 2026-07-28 extension is followed to its end", async () => {
    const { url } = await here.listen("map.json", ["--", process.execPath, echoServer]);
    const { name, token } = await hire();
    const reply = (result) => JSON.stringify({ jsonrpc: "2.0", id: 1, result: { taskId: "t", ...result } });
    await post(url, token, "tools/call", {
      name: "seen",
      arguments: { reply: reply({ resultType: "task", status: "working" }) },
    });
    const get = (asker) => post(url, asker, "tasks/get", { taskId: "t", reply: reply({ status: "completed" }) });
    expect((await (await get((await hire()).token)).json()).error.message).toMatch(/No call of this connection/);
    expect((await told(get(token))).status).toBe("completed");
    expect((await here.record(name, 1)).at(-1).result).toBe("done");
  });
});

test("a client of 2026-07-28 hears of an older server's resources while it may read them", async () => {
  const older = { ...map, tools: { "toggle-subscriber-updates": view } };
  const { name, token } = await hire();
  const gate = here.stdio(here.file("older.json", JSON.stringify(older)), ["--", ...everythingServer], {
    RESIDUALAUTH_TOKEN: token,
  });
  const agent = await connect(modern, gate);
  const [{ uri }] = (await agent.client.listResources()).resources;
  const updates = [];
  agent.client.setNotificationHandler("notifications/resources/updated", ({ params }) => updates.push(params.uri));
  await agent.client.listen({ resourceSubscriptions: [uri, "other://c"] });
  await agent.call("toggle-subscriber-updates");
  await until(() => updates.length > 0);
  await here.append(revoke(name));
  const before = [...updates];
  await sleep(5_500);
  expect([new Set(updates), updates]).toEqual([new Set([uri]), before]);
});

describe("a listening gate", () => {
  test("says where to get a token, and refuses what the specification tells it to", async () => {
    const { url } = gates.command;
    const { token } = await hire();
    const challenge = (await post(url, null, "tools/list")).headers.get("www-authenticate");
    const metadata = await (await fetch(/resource_metadata="(.*)"/.exec(challenge)[1])).json();
    expect(metadata).toMatchObject({ resource: url, authorization_servers: ["https://idp.example"] });
    const statusOf = async (asker, headers, method = "tools/call") =>
      (await post(url, asker, method, { name: "seen" }, { headers })).status;
    const others = [
      "nonsense",
      adminToken,
      await here.service.mint("x", "gate"),
      await here.service.mint("x", "principal", ["other"]),
    ];
    expect(await Promise.all(others.map((other) => statusOf(other)))).toEqual([401, 403, 403, 403]);
    const headers = [
      [{ origin: "https://app.example" }, 200],
      [{ origin: "https://else.example" }, 403],
      [{ "mcp-name": "purge" }, 400],
      [{ "mcp-method": "tools/list" }, 400],
      [{ "mcp-protocol-version": "2025-11-25" }, 400],
      [{ "content-type": "text/plain" }, 415],
    ];
    for (const [given, status] of headers) expect([given, await statusOf(token, given)]).toEqual([given, status]);
    expect(await statusOf(token, {}, "no/such")).toBe(404);
    const rebound = await new Promise((resolve) => request(url, { headers: { host: "else.example" } }, resolve).end());
    expect(rebound.resume().statusCode).toBe(403);
  });

  test("keeps principals apart, and one principal's clients though they use the same ids", async () => {
    const { url } = gates.command;
    const [ann, bob] = [await hire(), await hire()];
    const session = await connect("legacy", { url, ...ann });
    const borrowed = { authorization: `Bearer ${bob.token}`, "mcp-session-id": session.transport.sessionId };
    for (const method of ["GET", "DELETE"]) expect((await fetch(url, { method, headers: borrowed })).status).toBe(404);
    const seen = async ({ token }) =>
      JSON.parse((await told(post(url, token, "tools/call", { name: "seen" }))).content[0].text);
    expect((await seen(ann)).pid).not.toBe((await seen(bob)).pid);
    const slow = async ({ token }, ms) => {
      const text = await (
        await post(url, token, "tools/call", { name: "slow", arguments: { ms }, _meta: { progressToken: 1 } })
      ).text();
      const [progress, answer, ...more] = [...text.matchAll(/^data: (.*)/gm)].map(([, data]) => JSON.parse(data));
      expect([progress.params, answer.id, answer.result.content[0].text, more]).toEqual([
        { progressToken: 1, progress: ms },
        1,
        `${ms}`,
        [],
      ]);
    };
    await Promise.all(Array.from({ length: 20 }, (_, n) => slow(n % 2 ? ann : bob, 400 - 10 * n)));
    const stop = new AbortController();
    await post(
      url,
      ann.token,
      "tools/call",
      { name: "slow", arguments: { ms: 60_000 }, _meta: { progressToken: 1 } },
      stop,
    );
    stop.abort();
    await until(async () => (await seen(ann)).stopped === 1);
    expect((await here.record(ann.name, 13)).map(({ result }) => result)).toContain("cancelled");
  });

  test("sends the server its own credentials and the trace, and never the agent's token", async () => {
    const { name, token } = await hire();
    const traceparent = `00-${"a".repeat(32)}-${"b".repeat(16)}-01`;
    const agent = await connect(modern, { url: gates.url.url, token, headers: { traceparent, cookie: "mine" } });
    const text = await agent.call("seen");
    expect(JSON.parse(text)).toMatchObject({
      headers: { authorization: "Bearer upstream-key", traceparent },
      meta: { traceparent },
    });
    expect([text.includes(token), text.includes("mine")]).toEqual([false, false]);
    expect((await here.record(name, 1))[0].trace_id).toBe("a".repeat(32));
  });

  test("confines a company's token with act to the person that it acts for", async () => {
    await here.append(
      ...["alice", "carol"].map((person) => grant(person, "org", person, { resource: "desk/*", delegable: true })),
      grant("helps", "alice", "helper", { resource: "desk/*" }),
    );
    const actingFor = async (sub) =>
      connect(modern, { url: gates.command.url, token: await companyToken({ sub, act: { sub: "helper" } }) });
    const [forAlice, forCarol] = [await actingFor("alice"), await actingFor("carol")];
    expect([await forAlice.call("slow", { ms: 0 }), await forCarol.call("slow", { ms: 0 })]).toEqual([
      "0",
      expect.stringMatching(/NO_VERIFIED_GRANT/),
    ]);
    expect(await forCarol.tools()).toEqual([]);
    expect((await here.record("helper", 1)).find(({ result }) => result)).toMatchObject({
      via: "alice",
      result: "done",
    });
  });

  test("ends a sub-agent with its grant, and a withdrawn token's streams", async () => {
    const { url } = gates.command;
    const parent = await hire({ delegable: true });
    const child = await (
      await here.service.call(
        "POST",
        "/v1/streams/acme/delegate",
        { name: "sub", actions: ["View"], ttl: "10m" },
        parent.token,
      )
    ).json();
    const agent = await connect(modern, { url, token: child.token });
    expect(await agent.call("refund", { order: "1", amount: 1 })).toMatch(/Denied/);
    let isRunning = false;
    const slow = agent.call("slow", { ms: 60_000 }, { onprogress: () => (isRunning = true) });
    await until(() => isRunning);
    await here.append(revoke(child.grant_id));
    expect(await slow).toMatch(/Cancelled while it ran/);
    expect((await here.record(child.subject, 1)).at(-1).result).toBe("revoked");
    const stream = await post(url, parent.token, "subscriptions/listen", { notifications: { toolsListChanged: true } });
    await here.service.call("POST", "/v1/tokens/withdraw", { principal: parent.name });
    await expect(stream.text()).rejects.toThrow();
    expect((await post(url, parent.token, "tools/list")).status).toBe(401);
  });

  test("bounds each principal's sessions, and leaves others theirs", async () => {
    const { url } = await here.listen("map.json", ["--max-sessions", "32", "--upstream", upstream.url], key);
    const [greedy, other] = [await hire(), await hire()];
    const stop = new AbortController();
    onTestFinished(() => stop.abort());
    const streams = [];
    const open = async ({ token }) => {
      const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
      const params = { protocolVersion: "2025-11-25", capabilities: {}, clientInfo: { name: "t", version: "1" } };
      const response = await fetch(url, {
        method: "POST",
        headers,
        body: JSON.stringify({ jsonrpc: "2.0", id: 1, method: "initialize", params }),
      });
      await response.text();
      if (response.ok)
        streams.push(
          await fetch(url, {
            headers: { ...headers, "mcp-session-id": response.headers.get("mcp-session-id") },
            signal: stop.signal,
          }),
        );
      return response.status;
    };
    for (let n = 0; n < 32; n++) await open(greedy);
    expect([await open(greedy), await open(other), streams.length]).toEqual([429, 200, 33]);
  });

  test("passes bytes as they came, and refuses a message with two readings", async () => {
    const { url } = await here.listen("map.json", ["--", process.execPath, echoServer]);
    const { token } = await hire();
    const headers = { authorization: `Bearer ${token}`, "content-type": "application/json" };
    const send = (body) => fetch(url, { method: "POST", headers, body });
    headers["mcp-session-id"] = (await send('{"id":0,"method":"initialize"}')).headers.get("mcp-session-id");
    const line = `{ "id":9007199254740993,"method":"tools/call","params":{"name":"seen","arguments":{"n":1830000000000000123,"t":"\\u0041${"x".repeat(11 << 20)}"}}}`;
    expect((await told(send(line))).content[0].text === line).toBe(true);
    for (const body of [
      '{"id":1,"method":"ping","Method":"x"}',
      '[{"id":1}]',
      '{"id":1,"method":"ping","a":"\n"}',
      "{",
      "",
    ]) {
      expect([body, (await send(body)).status]).toEqual([body, 400]);
    }
  });

  test("fails alone a first request that can be read in two ways", async () => {
    const { url, stop } = await here.listen("map.json", ["--", ...everythingServer]);
    onTestFinished(() => stop("SIGTERM"));
    const { token } = await hire();
    const notifications = { toolsListChanged: true, TOOLSListChanged: true };
    expect(await (await post(url, token, "subscriptions/listen", { notifications })).text()).toMatch(/given twice/);
    expect((await post(url, token, "tools/list")).status).toBe(200);
  });

  test("has said at its start what is unmapped and gone", () => {
    expect(gates.command.err).toMatch(/gone from the server: "simulate-research-query", "gone"/);
  });
});

test("a wrong key, a dead server and a dead service each fail the call with that cause, and only the operator learns where", async () => {
  const own = await office("", { "map.json": JSON.stringify(map), headers: "Authorization: Bearer stale-key\n" });
  await own.append(grant("g", "org", "bot", { resource: "desk/*" }));
  const server = await remote(deskServer);
  const gate = await own.listen("map.json", ["--upstream", server.url, "--upstream-headers", "headers"]);
  const token = await own.service.mint("bot");
  const call = async () => (await post(gate.url, token, "tools/call", { name: "slow", arguments: { ms: 0 } })).text();
  expect(await call()).toMatch(
    /"The server refused the gate's credentials, with HTTP 401. Its operator sets them, as \w+\."/,
  );
  own.file("headers", "Authorization: Bearer upstream-key\n");
  expect(await call()).toMatch(/"text":"0"/);
  await server.stop();
  const told = [await call()];
  own.file("headers", "no header\n");
  told.push(await call());
  const results = (await own.record("bot", 4)).flatMap(({ result }) => result ?? []);
  expect(results).toEqual(["failed", "done", "failed", "refused"]);
  own.file("headers", "Authorization: Bearer upstream-key\n");
  await own.service.stop();
  told.push(await call());
  expect(told).toEqual(
    [/server cannot be reached/, /its own credentials/, /cannot be reached/].map((cause) =>
      expect.stringMatching(cause),
    ),
  );
  const places = [server.url, own.service.url].map((place) => new URL(place).host).concat("headers line 1");
  await until(() => places.every((place) => gate.err.includes(place)));
  expect(told.join()).not.toMatch(/127\.0\.0\.1|headers/);
});

test("a token file is read again when it changes", async () => {
  const { name, token } = await hire();
  const agent = await connect(
    "legacy",
    here.stdio("map.json", ["--token-file", here.file("token", token), "--", ...deskServer]),
  );
  await here.service.call("POST", "/v1/tokens/withdraw", { token });
  await until(async () => /withdrawn/.test(await agent.call("slow", { ms: 0 })));
  here.file("token", await here.service.mint(name));
  expect(await agent.call("slow", { ms: 0 })).toBe("0");
});

test("--observe lets through what it would deny, and says so in its output, the record and the metrics", async () => {
  const { name, token } = await hire();
  const gate = await here.listen("map.json", ["--observe", "--metrics-port", "0", "--", ...deskServer]);
  const agent = await connect(modern, { url: gate.url, token });
  expect(await agent.call("purge")).toBe('"purged"');
  expect((await agent.client.getPrompt({ name: "hidden" })).messages).toHaveLength(1);
  const record = await here.record(name, 2);
  expect(record.map(({ observed, result, verdict }) => [observed, result ?? verdict.outcome]).sort()).toEqual([
    [true, "deny"],
    [true, "done"],
    [true, "refused"],
  ]);
  expect([gate.out, gate.err]).toEqual([
    expect.stringMatching(/NOT enforcing/),
    expect.stringMatching(/NOT ENFORCED.*may not Administer/),
  ]);
  const metrics = await (await fetch(/metrics on (\S+)/.exec(gate.err)[1])).text();
  expect(metrics).toMatch(/observed_calls_total\{result="would_deny"\} 2.*residualauth_gate_enforcing 0/s);
  expect(metrics).not.toContain("residualauth_gate_calls_total");
  expect(await (await here.service.call("GET", "/metrics")).text()).toMatch(/outcome="observed_deny"\} 1/);
});

test("--observe adds nothing to a request that came over HTTP, and still records its trace", async () => {
  const { name, token } = await hire();
  const { url } = await here.listen("map.json", ["--observe", "--", process.execPath, echoServer]);
  const headers = { traceparent: `00-${"a".repeat(32)}-${"b".repeat(16)}-01` };
  const params = { name: "refund", arguments: { order: "A17", amount: 1 }, _meta: { progressToken: 7 } };
  const got = JSON.parse((await told(post(url, token, "tools/call", params, { headers }))).content[0].text);
  expect([got.params, got.params._meta.traceparent]).toMatchObject([params, undefined]);
  expect((await here.record(name, 1))[0].trace_id).toBe("a".repeat(32));
});

test("a token may say how a call ended only of its own attempts that went ahead", async () => {
  const [ann, bob] = [await hire(), await hire()];
  const record = (token, event) => here.service.call("POST", "/v1/streams/acme/events", { events: [event] }, token);
  const seqOf = async (action) =>
    (await (await record(ann.token, { type: "attempt", actor: ann.name, ...view, action })).json()).verdicts[0].seq;
  const [allowed, denied] = [await seqOf("View"), await seqOf("Manage")];
  const gate = await here.service.mint("gateway", "gate");
  for (const [token, fields, status] of [
    [ann.token, {}, 200],
    [gate, {}, 200],
    [bob.token, {}, 403],
    [bob.token, { actor: bob.name }, 403],
    [gate, { actor: bob.name }, 403],
    [ann.token, { attempt: denied }, 403],
    [ann.token, { attempt: 1 }, 403],
    [ann.token, { attempt: 1e9 }, 403],
    [ann.token, { via: "alice" }, 403],
    [ann.token, { attempt: undefined }, 400],
    [ann.token, { result: undefined }, 400],
  ]) {
    const event = { type: "status", text: "", actor: ann.name, attempt: allowed, result: "done", ...fields };
    expect([fields, (await record(token, event)).status]).toEqual([fields, status]);
  }
});

test.for([
  ["--json -- node", /--json has no effect without --listen/],
  ["--host 0.0.0.0 -- node", /--host has no effect without --listen/],
  ["--max-sessions 5 -- node", /--max-sessions has no effect without --listen/],
  ["--listen 0 --max-connections 0 -- node", /--max-connections.*whole number from 1/],
  ["--listen 0 --principal a --disconnect-timeout soon -- node", /"disconnect-timeout" must be a duration/],
  ["--listen 0 -- node", /Give its URL as --log/],
  ["--listen 0 --principal a --host 0.0.0.0 -- node", /serves only this machine/],
  ["--principal a --upstream http://127.0.0.1:1/mcp -- node", /Name one server/],
  ["--principal a --token-file token -- node", /--token-file has no effect/],
  ["--principal a -- no-such-server", /"no-such-server" cannot be started/],
])("gate %s is refused", async ([flags, why]) => {
  expect(await here.run(`gate --stream acme --map map.json ${flags}`, { input: null })).toMatchObject({
    code: 2,
    err: expect.stringMatching(why),
  });
});
