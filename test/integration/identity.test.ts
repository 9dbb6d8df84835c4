/** An outside token is no more than it says. The provider is a double on loopback. */
import { once } from "node:events";
import { createServer } from "node:http";
import { CompactSign, exportJWK, generateKeyPair } from "jose";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { freePort, sleep, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke, status } from "../support/streams.ts";

const provider = await generateKeyPair("ES256");
const keySet = JSON.stringify({ keys: [await exportJWK(provider.publicKey)] });
const iss = "https://idp.example";
const s = "/v1/streams/acme";
const now = () => Date.now() / 1000;

const sign = (claims, header = {}) =>
  new CompactSign(Buffer.from(JSON.stringify({ iss, aud: "ledger", sub: "alice", exp: now() + 3_600, ...claims })))
    .setProtectedHeader({ alg: "ES256", ...header })
    .sign(provider.privateKey);

async function started(flags, source = `--oidc-issuer ${iss} --oidc-jwks jwks.json`) {
  const here = workplace();
  here.file("jwks.json", keySet);
  const service = await here.serve(`--port 0 ${source} --oidc-audience ledger --oidc-streams acme ${flags}`.trim());
  await service.call("PUT", s, { owner: "org", clock: "wall" });
  await service.call("POST", `${s}/events`, { events: [grant("root", "org", "alice")] });
  /** Who the token is, or the status of its refusal. */
  const me = async (claims, header) => {
    const response = await service.call("GET", "/v1/me", undefined, await sign(claims, header));
    const body = await response.json();
    return response.ok ? body : response.status;
  };
  const post = async (route, body, claims) => service.call("POST", `${s}/${route}`, body, await sign(claims));
  return Object.assign(service, { here, me, post });
}

describe("with names as they come", () => {
  let service;
  beforeAll(async () => {
    service = await started("");
  });

  test("serve warns, and the names stay as they were", async () => {
    await until(() => service.err.includes("--oidc-prefix"), 2_000);
    expect(await service.me({})).toEqual({ principal: "alice", role: "principal", streams: ["acme"] });
  });

  test("an act token is the agent, and cannot grant or ask in the person's name", async () => {
    const claims = { act: { sub: "agent" } };
    expect(await service.me(claims)).toMatchObject({ principal: "agent", on_behalf_of: "alice" });
    expect((await service.post("events", { events: [grant("g", "alice", "agent")] }, claims)).status).toBe(403);
    expect((await service.post("check", mayEdit("alice"), claims)).status).toBe(403);
    expect(await (await service.post("check", mayEdit("agent"), claims)).json()).toMatchObject({ allowed: false });
  });

  test("an act token uses, passes on and revokes only what comes from its person", async () => {
    const [act, on] = [{ act: { sub: "aide" } }, (resource) => ({ resource })];
    await service.call("POST", `${s}/events`, {
      events: [
        grant("bobs", "org", "bob", on("pay/*")),
        grant("for-bob", "bob", "aide", on("pay/*")),
        grant("under-bob", "aide", "sub", on("pay/*")),
        grant("for-alice", "alice", "aide"),
      ],
    });
    const post = async (route, body) => (await service.post(route, body, act)).json();
    const [hers, his] = [mayEdit("aide"), mayEdit("aide", on("pay/a"))];
    const events = [hers, his].map((need) => ({ type: "attempt", ...need }));
    events.push(grant("a", "aide", "sub"), grant("b", "aide", "sub", on("pay/*")), revoke("a", "aide"));
    const evaluations = ["docs/plan", "pay/a"].map((id) => ({ resource: { type: "doc", id } }));
    const asked = { subject: { type: "agent", id: "aide" }, action: { name: "edit_doc" }, evaluations };
    const held = await service.call("GET", `${s}/what?actor=aide`, undefined, await sign(act));
    expect([
      [(await post("check", hers)).allowed, (await post("check", his)).allowed],
      (await post("checks", { queries: [hers, his] })).decisions.map(({ allowed }) => allowed),
      (await post("access/v1/evaluations", asked)).evaluations.map(({ decision }) => decision),
      (await post("events", { events })).verdicts.map(({ outcome }) => outcome),
      (await held.json()).grants.map(({ grant_id }) => grant_id),
    ]).toEqual([...Array(3).fill([true, false]), ["allow", "deny", "accepted", "rejected", "accepted"], ["for-alice"]]);
    for (const [route, body] of [
      ["check", { ...his, via: "bob" }],
      ["check", { ...his, via: "org" }],
      ["events", { events: [{ type: "attempt", ...his, via: "bob" }] }],
      ["events", { events: [revoke("under-bob", "aide")] }],
    ])
      expect((await service.post(route, body, act)).status, route).toBe(403);
    expect(await post("certificate", { ...his, nonce: "n" })).toMatchObject({ status: 400, field: "via" });
  });

  test("an act token asks only for its person, sees no other request of its agent, and answers none", async () => {
    const [act, on] = [{ act: { sub: "scribe" } }, (resource) => ({ resource })];
    const events = [grant("top", "org", "alice", on("pen/*")), grant("pen", "org", "scribe", on("ink/*"))];
    await service.call("POST", `${s}/events`, { events });
    const ask = async (call) => (await (await service.call("POST", `${s}/requests`, call)).json()).request;
    const [, answerable] = await Promise.all([ask(mayEdit("scribe", on("pen/a"))), ask(mayEdit("other", on("ink/a")))]);
    const own = await (await service.post("requests", mayEdit("scribe", on("pen/b")), act)).json();
    const listed = await (await service.call("GET", `${s}/requests`, undefined, await sign(act))).json();
    expect([own.via, listed.requests.map(({ request }) => request)]).toEqual(["alice", [own.request]]);
    expect([
      (await service.post("requests", mayEdit("scribe", { via: "bob" }), act)).status,
      (await service.post(`requests/${answerable}/approve`, {}, act)).status,
      (await service.call("GET", `${s}/grants`, undefined, await sign(act))).status,
      (await service.post(`requests/${answerable}/approve`, {}, { sub: "scribe" })).status,
    ]).toEqual([403, 403, 403, 200]);
  });

  test.for(["gate", "auditor"])("an actor does not get the person's role of %s", async (residualauth_role) => {
    expect(await service.me({ residualauth_role })).toMatchObject({ role: residualauth_role });
    const act = { sub: "agent", residualauth_role };
    expect(await service.me({ residualauth_role, act })).toMatchObject({ role: "principal" });
  });

  test("of nested actors the outermost acts", async () => {
    const act = { sub: "helper", iss, act: { sub: "org" } };
    expect(await service.me({ act })).toMatchObject({ principal: "helper", on_behalf_of: "alice" });
  });

  const badActs = [null, "agent", [{ sub: "agent" }], false, {}, { sub: "" }, { sub: 7 }, { act: { sub: "agent" } }];
  test.for([
    ...[...badActs, { sub: "alice" }, { sub: "agent", iss: "https://other.example" }].map((act) => [{ act }]),
    ...[{ jkt: "k" }, { "x5t#S256": "c" }, {}, null].map((cnf) => [{ cnf }]),
    ...["logout+jwt", "dpop+jwt", "secevent+jwt", "id_token+jwt", 5].map((typ) => [{}, { typ }]),
    ...["ID", "Refresh", "DPoP"].map((typ) => [{ typ }]),
    [{ token_use: "id" }],
    [{ nonce: "n" }, { typ: "JWT" }],
    [{ at_hash: "h" }],
    [{ events: {} }],
    ...[undefined, null, "9999999999", 1].map((exp) => [{ exp }]),
    ...[undefined, 7, ["alice"], "", " alice"].map((sub) => [{ sub }]),
    ...[null, 7, {}, [7], ""].map((residualauth_streams) => [{ residualauth_streams }]),
    [{ residualauth_role: ["gate"] }],
    [{ nbf: "0" }],
  ])("%j is refused", async ([claims, header]) => {
    expect(await service.me(claims, header)).toBe(401);
  });

  test.for([
    [{}, { typ: "JWT" }],
    [{ nonce: "n" }, { typ: "application/at+JWT" }],
    [{ typ: "Bearer", nonce: "n" }, { typ: "JWT" }],
    [{ token_use: "access", may_act: { sub: "agent" }, residualauth_streams: [] }],
  ])("%j is an access token", async ([claims, header]) => {
    expect(await service.me(claims, header)).toMatchObject({ principal: "alice" });
  });

  test("a token may start 30 seconds early, and never ends late", async () => {
    for (const ahead of [2, 25]) expect(await service.me({ nbf: now() + ahead })).toMatchObject({ principal: "alice" });
    expect([await service.me({ nbf: now() + 40 }), await service.me({ exp: now() - 0.01 })]).toEqual([401, 401]);
  });

  test("a channel ends with its token", async () => {
    const exp = now() + 1;
    const token = await sign({ exp, residualauth_role: "auditor" });
    const text = (await service.call("GET", `${s}/channel`, undefined, token)).text();
    await sleep(exp * 1000 - Date.now() + 5);
    await service.call("POST", `${s}/events`, { events: [status("too late")] });
    expect(await text).toContain("root");
    expect(await text).not.toContain("too late");
  });

  test("a channel sends nothing more once its key is retired", async () => {
    const token = await service.mint("watcher", "auditor");
    const text = (await service.call("GET", `${s}/channel`, undefined, token)).text();
    const { keys } = await service.here.json("keys rotate");
    await service.here.run(`keys retire ${keys[1].kid}`);
    await until(async () => (await service.call("GET", "/v1/me", undefined, token)).status === 401);
    await service.call("POST", `${s}/events`, { events: [status("after the key")] });
    expect(await text).not.toContain("after the key");
  });

  test("a key that is taken out of the file stops working", async () => {
    service.here.file("jwks.json", '{"keys":[]}');
    onTestFinished(() => service.here.file("jwks.json", keySet));
    expect(await service.me({ jti: "new" })).toBe(401);
  });
});

describe("with a prefix, and names from another claim", () => {
  let service;
  beforeAll(async () => {
    service = await started("--oidc-prefix idp: --oidc-principal-claim email --oidc-accept-id-tokens");
  });

  test("an outside name that is the owner's is not the owner", async () => {
    const claims = { email: "org" };
    expect((await service.post("events", { events: [grant("g", "org", "x")] }, claims)).status).toBe(403);
    expect(await (await service.post("check", mayEdit("idp:org"), claims)).json()).toMatchObject({ allowed: false });
    expect(service.err).not.toContain("--oidc-prefix");
  });

  test("the actor is named by that claim or its sub, and never by the person's", async () => {
    const me = (act) => service.me({ email: "a@x.example", act });
    expect(await me({ sub: "agent" })).toMatchObject({ principal: "idp:agent", on_behalf_of: "idp:a@x.example" });
    expect(await me({ sub: "agent", email: "bot@x.example" })).toMatchObject({ principal: "idp:bot@x.example" });
    expect([await me({ sub: "agent", email: "a@x.example" }), await me({ sub: "alice" })]).toEqual([401, 401]);
  });

  test("a name that is missing, empty or unverified is nobody", async () => {
    for (const claims of [{}, { email: "" }, { email: "a@x.example", email_verified: false }])
      expect(await service.me(claims)).toBe(401);
  });

  test("ID tokens can be let in, and other types still cannot", async () => {
    expect(await service.me({ email: "a", nonce: "n" })).toMatchObject({ principal: "idp:a" });
    expect(await service.me({ email: "a", typ: "Refresh" })).toBe(401);
  });
});

test("serve starts while the provider is down, answers 503 for its tokens, and recovers", async () => {
  const port = await freePort();
  const issuer = `http://127.0.0.1:${port}`;
  const service = await started("", `--oidc-issuer ${issuer}`);
  expect([await service.me({ iss: issuer }), await service.me({ iss: "another" })]).toEqual([503, 401]);
  await until(() => service.err.includes("ECONNREFUSED"), 2_000);

  let [healthy, requests] = [false, 0];
  const server = createServer((request, response) => {
    requests++;
    if (!healthy) response.writeHead(502).end("<html>");
    else response.end(request.url === "/keys" ? keySet : JSON.stringify({ issuer, jwks_uri: `${issuer}/keys` }));
  }).listen(port, "127.0.0.1");
  onTestFinished(() => server.close().closeAllConnections());
  await once(server, "listening");
  await until(async () => (await service.me({ iss: issuer })) === 503 && requests > 0);
  for (let jti = 0; jti < 20; jti++) expect(await service.me({ iss: issuer, jti })).toBe(503);
  expect(requests).toBeLessThan(10);
  healthy = true;
  await until(async () => (await service.me({ iss: issuer })).principal === "alice", 10_000);
});

test("roles and streams are read from the claims that are named, and from no others", async () => {
  const flags = "--oidc-role-claim app.v1.roles --oidc-roles cn=audit=auditor,edge=gate --oidc-streams-claim scope";
  const { me } = await started(`${flags} --oidc-streams-prefix ledger:`);
  const roleWith = async (roles) => (await me({ "app.v1": { roles }, residualauth_role: "gate" })).role;
  const roles = [["edge", "cn=audit"], "edge", "not edge", ["auditor"], undefined];
  expect(await Promise.all(roles.map(roleWith))).toEqual(["auditor", "gate", "principal", "principal", "principal"]);
  expect(await me({ "app.v1": { roles: { edge: true } } })).toBe(401);
  expect((await me({ scope: "openid ledger:a ledger:b/c b" })).streams).toEqual(["a"]);
  expect([(await me({ scope: "openid" })).streams, (await me({})).streams]).toEqual([[], ["acme"]]);
});

test.for([
  [{ prefix: "a:b:" }, /could name a principal of/],
  [{}, /could name a principal of/],
  [{ prefix: "b:", issuer: iss }, /given twice/],
  [{ prefix: "b:", role_clam: "x" }, /issuers\.json issuer 2: .*Did you mean "role_claim"/],
  [{ prefix: "b:", role_claim: "x", roles: ["boss=administrator"] }, /THEIRS=OURS/],
])("a second issuer with %j is refused", async ([second, message]) => {
  const here = workplace();
  const issuers = [
    { issuer: iss, audience: "ledger", prefix: "a:" },
    { issuer: "https://other.example", audience: "ledger", ...second },
  ];
  here.file("issuers.json", JSON.stringify({ issuers }));
  expect((await here.run("serve --port 0 --oidc-config issuers.json")).err).toMatch(message);
});
