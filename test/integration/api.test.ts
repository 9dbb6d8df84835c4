import { execFileSync } from "node:child_process";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { beforeAll, describe, expect, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { adminToken, launch, root, sleep, until, workplace } from "../support/processes.ts";
import { attempt, grant, jsonl, mayEdit, revoke, status } from "../support/streams.ts";

const here = workplace();
const tokens = { administrator: adminToken };
const provider = await generateKeyPair("ES256");
const s = "/v1/streams/acme";
let service;
let delegated;

beforeAll(async () => {
  here.file("jwks.json", JSON.stringify({ keys: [await exportJWK(provider.publicKey)] }));
  service = await here.serve(
    "--port 0 --slow-reader 300ms --oidc-issuer https://idp.example --oidc-audience ledger --oidc-jwks jwks.json --oidc-streams acme",
  );
  await service.call("PUT", s, { owner: "org", clock: "wall" });
  await service.call("POST", `${s}/events`, {
    events: [grant("root", "org", "manager"), grant("g", "manager", "agent")],
  });
  for (const role of ["principal", "gate", "auditor"]) tokens[role] = await service.mint("agent", role);
  tokens.expired = await service.mint("agent", "auditor", ["*"], "1ms");
  tokens.otherStream = await service.mint("agent", "auditor", ["other"]);
  const [header, , signature] = tokens.principal.split(".");
  tokens.forged = [header, tokens.auditor.split(".")[1], signature].join(".");
  tokens.unsigned = `${Buffer.from('{"alg":"none"}').toString("base64url")}.${tokens.auditor.split(".")[1]}.`;
  tokens.foreign = (await workplace().run("token --principal agent --stream acme --role auditor")).out.trim();
  const subAgent = async () => (await service.call("POST", `${s}/delegate`, { name: "sub", issuer: "agent" })).json();
  const ended = await subAgent();
  await service.call("POST", `${s}/events`, { events: [revoke(ended.grant_id, "agent")] });
  [delegated, tokens.ended, tokens.withdrawn] = [await subAgent(), ended.token, await service.mint("agent", "auditor")];
  await service.call("POST", "/v1/tokens/withdraw", { token: tokens.withdrawn });
  await sleep(100);
});

async function statusOf(...request) {
  const response = await service.call(...request);
  await response.body?.cancel();
  return response.status;
}

const evaluation = {
  subject: { type: "user", id: "agent" },
  action: { name: "edit_doc" },
  resource: { type: "doc", id: "docs/plan" },
};
const all = "principal gate auditor";
/** Method, path, body, the roles that may besides the administrator, and what they get if it is not 200. */
const table = [
  ["GET", "/v1/streams", undefined, all],
  ["GET", "/v1/me", undefined, all],
  ["GET", "/v1/keys", undefined, all],
  ["PUT", s, { owner: "org", clock: "wall" }, ""],
  ["GET", s, undefined, all],
  ["POST", `${s}/events`, { events: [attempt("agent")] }, "principal gate"],
  ["POST", `${s}/reissue`, { grant_id: "root", dry_run: true, ttl: "1h" }, ""],
  ["GET", `${s}/events`, undefined, "auditor"],
  ["GET", `${s}/activity`, undefined, "principal auditor"],
  ["GET", `${s}/review`, undefined, "principal auditor"],
  ["GET", `${s}/suggest?actor=agent`, undefined, "auditor"],
  ["GET", `${s}/grants`, undefined, "principal auditor"],
  ["POST", `${s}/requests`, mayEdit("agent", { resource: "elsewhere" }), "principal gate"],
  ["GET", `${s}/requests`, undefined, all],
  ["GET", `${s}/requests/none`, undefined, all, 404],
  ...["approve", "decline"].map((answer) => ["POST", `${s}/requests/none/${answer}`, {}, "principal", 404]),
  ["GET", `${s}/channel`, undefined, "principal auditor"],
  ["POST", `${s}/check`, mayEdit("agent"), all],
  ["POST", `${s}/checks`, { queries: [mayEdit("agent")] }, all],
  ["POST", `${s}/simulate`, { events: [] }, "auditor"],
  ...["ledger?at=&time=", "graph", "residual", "lineage", "who?action=View&resource=x", "impact?grant_id=g"].map(
    (path) => ["GET", `${s}/${path}`, undefined, "auditor"],
  ),
  ["GET", `${s}/what?actor=agent`, undefined, "principal auditor"],
  ...["", s].flatMap((prefix) =>
    ["evaluation", "evaluations"].map((end) => ["POST", `${prefix}/access/v1/${end}`, evaluation, all]),
  ),
  ...["", s].flatMap((prefix) =>
    Object.entries({ subject: "auditor", resource: "principal auditor", action: all }).map(([end, roles]) => [
      "POST",
      `${prefix}/access/v1/search/${end}`,
      evaluation,
      roles,
    ]),
  ),
  ["POST", "/v1/diff", { left: { stream: "acme", at: 1 }, right: { stream: "acme" } }, "auditor"],
  ["POST", `${s}/certificate`, mayEdit("agent", { nonce: "n" }), all],
  ["GET", `${s}/head`, undefined, "auditor"],
  ["POST", "/v1/tokens", { principal: "x", streams: ["acme"] }, ""],
  ["GET", "/v1/tokens", undefined, "auditor"],
  ["GET", "/v1/tokens/withdrawals", undefined, "auditor"],
  ["POST", "/v1/tokens/withdraw", { token: "not a token" }, all, 400],
  ["POST", `${s}/delegate`, { name: "sub", issuer: "agent" }, "principal"],
  ["POST", `${s}/grant`, { ...grant("g2", "agent", "other"), type: undefined, ttl: "1h" }, "principal"],
  ["GET", "/v1/records?name=run/none", undefined, ""],
  ["POST", "/v1/records", { name: "run/none", expected_seq: 5, records: [{ kind: "retry" }] }, ""],
  ["GET", "/v1/runs", undefined, ""],
  ...["", "/channel", "/outcomes?cell=0", "/episode?cell=0&episode=0"].map((end) => [
    "GET",
    `/v1/runs/none${end}`,
    undefined,
    "",
    404,
  ]),
  // Last, since it closes the agent's requests. The agent may revoke none of its grants.
  ["POST", `${s}/offboard`, { subject: "agent", by: "agent" }, "principal"],
];

describe("every route, by every role", () => {
  test.each(table)("%s %s", async (method, path, body, roles, granted = 200) => {
    const got = (name) => statusOf(method, path, body, tokens[name] ?? null);
    for (const role of ["principal", "gate", "auditor"])
      expect([role, await got(role)]).toEqual([role, roles.includes(role) ? granted : 403]);
    const asSubAgent = (value) => value && JSON.stringify(value).replaceAll('"agent"', `"${delegated.subject}"`);
    const own = [path.replace("=agent", `=${delegated.subject}`), asSubAgent(body)];
    // This sub-agent may not delegate further, and none may answer a request.
    const may = roles.includes("principal") && !/\/(delegate|approve|decline)$/.test(path);
    expect(["delegated", await statusOf(method, ...own, delegated.token)]).toEqual(["delegated", may ? granted : 403]);
    expect(["ended", await got("ended")]).toEqual(["ended", roles.includes("principal") ? 401 : 403]);
    expect(await got("administrator")).toBe(path.startsWith("/access") ? 400 : granted);
    for (const bad of ["none", "expired", "forged", "unsigned", "foreign", "withdrawn"])
      expect([bad, await got(bad)]).toEqual([bad, 401]);
    if (path.startsWith(s) || path === "/v1/diff") expect(await got("otherStream")).toBe(403);
  });

  test("the table leaves out no guarded route of the OpenAPI document", async () => {
    const { paths } = await (await service.call("GET", "/openapi.json", undefined, null)).json();
    const guarded = Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).flatMap(([method, { security }]) =>
        security ? [] : [`${method.toUpperCase()} ${path}`],
      ),
    );
    const tried = table.map(
      ([method, path]) =>
        `${method} ${path.split("?")[0].replace("acme", "{stream}").replace("runs/none", "runs/{run}").replace("requests/none", "requests/{request}")}`,
    );
    expect(guarded.sort()).toEqual(tried.sort());
  });
});

test.each([
  ["principal", "events", { events: [grant("x", "org", "agent")] }],
  ["principal", "events", { events: [attempt("agent"), revoke("g", "manager")] }],
  ["principal", "events", { events: [attempt("manager")] }],
  ["principal", "events", { events: [{ ...attempt("agent"), t: 1 }] }],
  ["principal", "events", { events: [status()] }],
  ["principal", "check", mayEdit("manager")],
  ["principal", "checks", { queries: [mayEdit("agent"), mayEdit("manager")] }],
  ["principal", "what?actor=manager"],
  ["principal", "certificate", mayEdit("manager", { nonce: "n" })],
  ["gate", "certificate", mayEdit("stranger", { nonce: "n" })],
  ["principal", "channel?principal=manager"],
  ["gate", "events", { events: [grant("x", "agent", "other")] }],
  ["gate", "events", { events: [{ ...attempt("manager"), t: 1 }] }],
])("a %s cannot overstep at %s (%#)", async (role, path, body) => {
  const head = async () => (await (await service.call("GET", s)).json()).head;
  const before = await head();
  expect([await statusOf(body ? "POST" : "GET", `${s}/${path}`, body, tokens[role]), await head()]).toEqual([
    403,
    before,
  ]);
});

test.each([
  ["{", 400],
  ["null", 400],
  [`{"events":${"[".repeat(200_000)}${"]".repeat(200_000)}}`, 400],
  [JSON.stringify({ events: [status("x".repeat(5 << 20))] }), 413],
  [JSON.stringify({ events: Array(10_001).fill(status()) }), 413],
  [JSON.stringify({ events: [status()], expected_seq: 0 }), 409],
  [JSON.stringify({ events: [status()], expectedSeq: 0 }), 400],
])("a bad body gets a problem document, and the service goes on (%#)", async (body, wanted) => {
  const response = await service.call("POST", `${s}/events`, body);
  expect([response.status, response.headers.get("content-type")]).toEqual([
    wanted,
    "application/problem+json; charset=utf-8",
  ]);
  expect(await response.json()).toMatchObject({ status: wanted, detail: expect.any(String) });
  expect(await statusOf("GET", "/readyz")).toBe(200);
});

test("a policy is 201, then 200, and another is 409", async () => {
  const put = (owner) => statusOf("PUT", "/v1/streams/twice", { owner });
  expect([await put("a"), await put("a"), await put("b")]).toEqual([201, 200, 409]);
});

test("an OIDC token is taken by its issuer, audience and key, and never makes an administrator", async () => {
  const sign = (claims, key = provider.privateKey) =>
    new SignJWT({ iss: "https://idp.example", aud: "ledger", sub: "agent", ...claims })
      .setProtectedHeader({ alg: "ES256" })
      .setExpirationTime("1h")
      .sign(key);
  const check = async (token) => statusOf("POST", `${s}/check`, mayEdit("agent"), await token);
  expect([
    await check(sign({})),
    await check(sign({ sub: "other" })),
    await check(sign({ residualauth_streams: ["other"] })),
  ]).toEqual([200, 403, 403]);
  const stranger = (await generateKeyPair("ES256")).privateKey;
  for (const bad of [
    sign({ aud: "x" }),
    sign({ iss: "x" }),
    sign({ residualauth_role: "administrator" }),
    sign({}, stranger),
  ])
    expect(await check(bad)).toBe(401);
});

describe("AuthZEN", () => {
  const post = async (end, body) => (await service.call("POST", `/access/v1/${end}`, body, tokens.gate)).json();
  const items = ["docs/other", "docs/plan", "../x"].map((id) => ({ resource: { type: "doc", id } }));

  test.each([
    [undefined, [false, true, false]],
    ["deny_on_first_deny", [false]],
    ["permit_on_first_permit", [false, true]],
  ])("a batch takes its defaults from the top, under %s", async (evaluations_semantic, wanted) => {
    const { evaluations } = await post("evaluations", {
      ...evaluation,
      evaluations: items,
      options: { evaluations_semantic },
      unknown: 1,
    });
    expect(evaluations.map(({ decision }) => decision)).toEqual(wanted);
    if (wanted.length === 3) expect(evaluations[2].context.error.status).toBe(400);
  });

  test("a missing field is 400 with a message, and the request id comes back", async () => {
    const response = await service.call(
      "POST",
      "/access/v1/evaluation",
      { ...evaluation, subject: { id: "agent" } },
      tokens.gate,
      { "x-request-id": "r1" },
    );
    expect([response.status, response.headers.get("x-request-id"), await response.text()]).toEqual([
      400,
      "r1",
      '"subject.type" is missing from an evaluation.',
    ]);
  });

  test("discovery names the decision point that was asked about, and an endpoint that works", async () => {
    const found = await (await service.call("GET", `/.well-known/authzen-configuration${s}`, undefined, null)).json();
    expect(found.policy_decision_point).toBe(service.url + s);
    expect(
      (await (await service.call("POST", new URL(found.access_evaluation_endpoint).pathname, evaluation)).json())
        .decision,
    ).toBe(true);
  });
});

const metric = async (name) =>
  Number(new RegExp(`^${name} (.*)`, "m").exec(await (await service.call("GET", "/metrics")).text())[1]);

test("a channel's ids are seqs, it resumes by Last-Event-ID, and it closes when its token expires", async () => {
  const response = await service.call(
    "GET",
    `${s}/channel`,
    undefined,
    await service.mint("x", "auditor", ["acme"], "1s"),
    { "last-event-id": "1" },
  );
  expect(await response.text()).toMatch(/^: open\n\nid: 2\ndata: \{"seq":2,.*"grant_id":"g".*\n\nid: 3\n/);
});

test("a reader that stalls is cut off, and can go on from where it was", async () => {
  await service.call("PUT", "/v1/streams/loud", { owner: "org" });
  for (let batch = 0; batch < 10; batch++)
    await service.call("POST", "/v1/streams/loud/events", { events: Array(200).fill(status("x".repeat(16_000))) });
  await until(async () => (await metric("residualauth_subscribers")) === 0);
  const socket = connect(Number(new URL(service.url).port), "127.0.0.1").pause();
  socket.write(`GET /v1/streams/loud/channel HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer ${adminToken}\r\n\r\n`);
  await until(async () => (await metric("residualauth_subscribers")) === 1);
  await until(async () => (await metric("residualauth_subscribers")) === 0);
  let text = "";
  for await (const chunk of socket) text += chunk;
  const last = Number([...text.matchAll(/^id: (\d+)/gm)].at(-2)[1]);
  expect(last).toBeLessThan(1_999);
  const client = new Client({ url: service.url, token: adminToken });
  let next = last + 1;
  for await (const { seq } of client.stream("loud").subscribe({ after: last }))
    if (seq !== next++ || seq === 2_000) break;
  expect(next).toBe(2_001);
  await client.close();
});

test("the command line works through the service, runs included", async () => {
  const remote = workplace({ RESIDUALAUTH_LOG: service.url, RESIDUALAUTH_TOKEN: adminToken });
  const many = Array.from({ length: 12_000 }, (_, n) => grant(`g${n}`, "org", `p${n}`));
  expect((await remote.run("ingest - --stream far --owner org", { input: jsonl(many) })).out).toBe(
    "far: 12,000 accepted.\n",
  );
  expect((await remote.json("show residual --stream far")).grants).toHaveLength(12_000);
  const token = (await remote.run("token --principal p1 --stream far")).out.trim();
  expect(
    await remote.json("grant --stream far --subject q --privilege View --resource docs/plan --ttl 5", {
      env: { RESIDUALAUTH_TOKEN: token },
    }),
  ).toMatchObject({ parent: "g1" });
  const report = await remote.json("run --pairs 4 --agent exact --condition memory");
  expect([report.cells[0].pairs_correct, await remote.json("report last")]).toEqual([4, report]);
});

test("the examples run: curl, and an agent loop under guard", async () => {
  const options = { cwd: root, env: { RESIDUALAUTH_ADMIN_TOKEN: adminToken } };
  const { lines } = await launch("bash", ["examples/curl.sh", service.url], options).done;
  expect([lines[2].allowed, lines[4].reasons]).toEqual([true, [{ code: "REVOKED", grant_id: "g1" }]]);
  expect((await launch(process.execPath, ["examples/guarded-agent.mjs", service.url], options).done).out).toBe(
    "edited plan\nrefused budget: CASCADE_REVOKED\n",
  );
});

test("metrics name no identifier, and logs hold no token", async () => {
  const text = await (await service.call("GET", "/metrics")).text();
  expect(text).toMatch(/residualauth_events_total\{type="revoke",outcome="accepted"\} [1-9]/);
  expect(text).toMatch(/residualauth_decisions_total\{decision="deny",reason="CASCADE_REVOKED"\} [1-9]/);
  expect(text).not.toMatch(/acme|manager|docs\//);
  expect(
    service.err
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line).msg),
  ).toContain("refused");
  for (const token of Object.values(tokens)) expect(service.err).not.toContain(token);
});

test("after a rotation old tokens work until their key is retired", async () => {
  const [{ kid }] = (await here.json("keys")).keys;
  await here.run("keys rotate");
  const renewed = (await here.run("token --principal agent --stream acme")).out.trim();
  expect([await statusOf("GET", s, undefined, renewed), await statusOf("GET", s, undefined, tokens.gate)]).toEqual([
    200, 200,
  ]);
  await here.run(`keys retire ${kid}`);
  await until(async () => (await statusOf("GET", s, undefined, tokens.gate)) === 401);
  expect(await statusOf("GET", s, undefined, renewed)).toBe(200);
});

test("a token over its rate gets 429 with Retry-After, and others go on", async () => {
  const limited = await workplace().serve("--port 0 --rate-limit 5");
  const [greedy, modest] = [await limited.mint("a"), await limited.mint("b")];
  const responses = await Promise.all(
    Array.from({ length: 30 }, () => limited.call("GET", "/v1/me", undefined, greedy)),
  );
  expect(responses.find(({ status }) => status === 429).headers.get("retry-after")).toBe("1");
  expect((await limited.call("GET", "/v1/me", undefined, modest)).status).toBe(200);
});

test("a certificate costs its caller by the size of its graph", async () => {
  const limited = await workplace().serve("--port 0 --rate-limit 200");
  const many = Array.from({ length: 3_000 }, (_, n) => grant(`g${n}`, "org", `p${n}`));
  await limited.call("PUT", "/v1/streams/acme", { owner: "org" });
  await limited.call("POST", "/v1/streams/acme/events", {
    events: [...many, grant("own", "org", "p1", { resource: "notes" })],
  });
  const token = await limited.mint("p1");
  const statuses = [];
  for (const resource of ["notes", "docs/plan", "notes"]) {
    const body = { actor: "p1", action: "edit_doc", resource, nonce: "n" };
    statuses.push((await limited.call("POST", "/v1/streams/acme/certificate", body, token)).status);
  }
  expect(statuses).toEqual([200, 200, 429]);
});

test("with no token in the environment it makes one for its user alone, serves TLS, and stops gracefully", async () => {
  const place = workplace();
  const subject = ["-subj", "/CN=localhost", "-addext", "subjectAltName=IP:127.0.0.1"];
  execFileSync(
    "openssl",
    ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", "k.pem", "-out", "c.pem", ...subject],
    { cwd: place.cwd, stdio: "ignore" },
  );
  const secure = await place.serve("--port 0 --tls-cert c.pem --tls-key k.pem", {
    env: { RESIDUALAUTH_ADMIN_TOKEN: "" },
  });
  expect([statSync(`${place.log}-admin-token`).mode & 0o777, secure.url]).toEqual([
    0o600,
    expect.stringMatching(/^https:\/\/127\.0\.0\.1:/),
  ]);
  const client = new Client({
    url: secure.url,
    token: readFileSync(`${place.log}-admin-token`, "utf8"),
    ca: readFileSync(join(place.cwd, "c.pem"), "utf8"),
  });
  const stream = await client.create("s", { owner: "org" });
  await stream.apply(status());
  await stream.subscribe()[Symbol.asyncIterator]().next();
  expect((await secure.stop("SIGTERM")).code).toBe(0);
  await client.close();
  writeFileSync(`${place.log}-keys.json`, '{"secret": oops');
  expect((await place.run("serve --port 0")).err).toMatch(/keys\.json cannot be read: it is damaged/);
});
