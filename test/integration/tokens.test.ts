/** Withdrawing tokens, and the tokens of sub-agents, on two nodes that share a log. */
import { exportJWK, generateKeyPair, SignJWT } from "jose";
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { open } from "../../services/library/index.ts";
import { adminToken, sleep, workplace } from "../support/processes.ts";

const here = workplace();
const provider = await generateKeyPair("ES256");
const flags =
  "--port 0 --oidc-issuer https://idp.example --oidc-audience ledger --oidc-jwks jwks.json --oidc-prefix idp:";
const need = { action: "edit_doc", resource: "docs/plan" };
let one;
let two;
let admin;

beforeAll(async () => {
  here.file("jwks.json", JSON.stringify({ keys: [await exportJWK(provider.publicKey)] }));
  one = await here.serve(flags);
  two = await here.serve(flags);
  admin = new Client({ url: one.url, token: adminToken });
  await admin.create("acme", { owner: "org", clock: "wall" });
});

function clientOf(token, node = two) {
  const client = new Client({ url: node.url, token, retries: 0 });
  onTestFinished(() => client.close());
  return client;
}
const statuses = (tokens, node = two) =>
  Promise.all(tokens.map(async (token) => (await node.call("GET", "/v1/me", undefined, token)).status));
const outside = (claims) =>
  new SignJWT({ iss: "https://idp.example", aud: "ledger", ...claims })
    .setProtectedHeader({ alg: "ES256" })
    .setIssuedAt()
    .setExpirationTime("1h")
    .sign(provider.privateKey);
async function agent(subject, more = {}) {
  const terms = { issuer: "org", privilege: "Operate", resource: "docs/*", delegable: true };
  await admin.stream("acme").grant({ grant_id: subject, subject, ...terms, ...more });
  const token = await one.mint(subject);
  return { token, stream: clientOf(token).stream("acme") };
}

test("a withdrawal holds on another node once acknowledged, and ends channels, calls and sub-agents", async () => {
  const { token, stream } = await agent("leaky");
  const child = await stream.delegate({ name: "child", delegable: true });
  const grandchild = await clientOf(child.token).stream("acme").delegate({ name: "grandchild" });
  const all = [token, child.token, grandchild.token, await one.mint("leaky")];
  expect(await statuses(all)).toEqual([200, 200, 200, 200]);
  const channel = (await two.call("GET", "/v1/streams/acme/channel", undefined, token)).text();
  const call = stream
    .guard(() => new Promise(() => {}), need)()
    .catch((error) => error.message);
  await sleep(100);
  await admin.withdraw({ token });
  expect(await statuses(all)).toEqual([401, 401, 401, 200]);
  expect(await Promise.race([channel.then(() => "closed"), sleep(2_000)])).toBe("closed");
  expect(await call).toContain("withdrawn");
});

test("a node that was paused through a withdrawal does not answer from what it knew", async () => {
  const { token, id } = await (await one.call("POST", "/v1/tokens", { principal: "p", streams: ["acme"] })).json();
  expect(await statuses([token])).toEqual([200]);
  two.child.kill("SIGSTOP");
  const acknowledged = await admin.withdraw({ id }).catch((error) => error);
  const asked = statuses([token]);
  await sleep(50);
  two.child.kill("SIGCONT");
  expect([acknowledged.principal, await asked]).toEqual(["p", [401]]);
});

test("a principal's tokens so far, and a provider's, stay withdrawn after a copy of one stream", async () => {
  const ended = await Promise.all([
    one.mint("idp:alice"),
    outside({ sub: "alice" }),
    outside({ sub: "bot", act: { sub: "alice" } }),
    outside({ sub: "alice", act: { sub: "bot" } }),
    outside({ sub: "bob", jti: "j1" }),
    outside({ sub: "bob", scope: "leaked" }),
  ]);
  await Promise.all([
    here.json("withdraw --principal idp:alice"),
    admin.withdraw({ id: "j1" }),
    clientOf(ended[5]).withdraw({ token: ended[5] }),
  ]);
  const later = [
    await one.mint("idp:alice"),
    await outside({ sub: "alice" }),
    await outside({ sub: "bob", jti: "j2" }),
  ];
  const wanted = [...ended.map(() => 401), 200, 200, 200];
  expect(await statuses([...ended, ...later])).toEqual(wanted);
  expect((await here.run(["copy", here.log, "copy.db", "--stream", "acme"])).code).toBe(0);
  const moved = await here.serve(`${flags} --log copy.db`, { env: { RESIDUALAUTH_KEYS: `${here.log}-keys.json` } });
  expect(await statuses([...ended, ...later], moved)).toEqual(wanted);
});

test("an auditor lists the tokens of its own streams, in pages, and never a token itself", async () => {
  const local = await here.json("token --principal listed --stream acme,other");
  await one.mint("listed", "gate", ["other"]);
  await one.mint("listed");
  const auditor = clientOf(await one.mint("audit", "auditor"));
  const first = await auditor.tokens({ principal: "listed", limit: 1 });
  expect(first.tokens).toMatchObject([{ id: local.id, streams: ["acme"] }]);
  expect(JSON.stringify(first)).not.toContain(local.token.split(".")[2]);
  const rest = await auditor.tokens({ principal: "listed", after: first.next });
  expect(rest).toMatchObject({ tokens: [{ role: "principal" }], next: null });
  expect((await here.run("tokens --principal listed --json")).lines).toHaveLength(3);
});

test.for([
  [{ principal: "other" }, "FORBIDDEN"],
  [{ id: "x" }, "FORBIDDEN"],
  [{ token: "e30.e30.x" }, "FORBIDDEN"],
  [{ token: adminToken }, "BAD_INPUT"],
  [{ token: "e30.e30.x", id: "x" }, "BAD_INPUT"],
])("a principal cannot withdraw %j", async ([request, code]) => {
  await expect(clientOf(await one.mint("p2")).withdraw(request)).rejects.toMatchObject({ code });
});

test("the same name and key give two principals two sub-agents, and racing repeats give one", async () => {
  const [a, b] = [await agent("a"), await agent("b")];
  const request = { name: "helper", ttl: "1h", id: "key" };
  const made = await Promise.all([a.stream, clientOf(a.token, one).stream("acme")].map((s) => s.delegate(request)));
  expect(made[0]).toEqual(made[1]);
  const other = await b.stream.delegate(request);
  for (const field of ["subject", "grant_id", "token_id"]) expect(other[field]).not.toBe(made[0][field]);
  await expect(b.stream.delegate({ ...request, issuer: "a" })).rejects.toMatchObject({ code: "FORBIDDEN" });
  expect((await b.stream.delegate({ name: "helper" })).subject).not.toBe(made[0].subject);
});

test("a sub-agent hears its grant end, and then its channel closes and its calls are denied", async () => {
  const child = await (await agent("parent")).stream.delegate({ name: "child" });
  const channel = (await two.call("GET", "/v1/streams/acme/channel", undefined, child.token)).text();
  await admin.stream("acme").revoke({ grant_id: "parent", by: "org" });
  expect(await channel).toContain("CASCADE_REVOKED");
  const guarded = clientOf(child.token)
    .stream("acme")
    .guard(() => "ran", need);
  await expect(guarded()).rejects.toMatchObject({ code: "DENIED", reasons: [{ grant_id: "parent" }] });
});

test("the parent is the grant that fits, and is never guessed among resources", async () => {
  const { stream } = await agent("two-grants", { purpose: "audit" });
  await agent("two-grants", { grant_id: "mail", resource: "mail/*" });
  await expect(stream.delegate({ name: "x" })).rejects.toMatchObject({ field: "resource" });
  for (const [request, inherited] of [
    [{ resource: "mail/1" }, { parent: "mail", privilege: "Operate", purpose: null }],
    [
      { parent: "two-grants", actions: ["read_doc"] },
      { resource: "docs/*", privilege: "View", purpose: "audit" },
    ],
  ]) {
    const { subject } = await stream.delegate({ name: "x", ...request });
    expect((await admin.stream("acme").what({ actor: subject })).grants).toMatchObject([inherited]);
  }
});

test("delegation is bounded in rate, with what sub-agents make counted in", async () => {
  const { stream } = await agent("busy");
  const child = clientOf((await stream.delegate({ name: "x", delegable: true })).token).stream("acme");
  // Bad input costs the service little, so this outruns the rate on a slow machine too.
  const flood = (to) => Array.from({ length: 150 }, () => to.delegate({ name: "" }).catch(({ code }) => code));
  expect(await Promise.all([...flood(stream), ...flood(child)])).toContain("RATE_LIMITED");
});

test("live sub-agents are bounded, and a revoke makes room", async () => {
  const connection = await open(":memory:");
  onTestFinished(() => connection.close());
  const stream = await connection.create("acme", { owner: "org" });
  const terms = { privilege: "View", resource: "*", delegable: true };
  await stream.grant({ grant_id: "g", issuer: "org", subject: "lead", ...terms });
  const spawn = () => stream.delegate({ name: "x", issuer: "lead" });
  const [first] = await Promise.all(Array.from({ length: 1_000 }, spawn));
  await expect(spawn()).rejects.toThrow("1,000 live sub-agents");
  await stream.revoke({ grant_id: first.grant_id, by: "lead" });
  await spawn();
});

test("the command line makes a sub-agent whose token the service takes", async () => {
  await agent("typed");
  const { token } = await here.json("delegate x --stream acme --issuer typed --budget calls=1 --ttl 1h");
  const guarded = clientOf(token)
    .stream("acme")
    .guard(() => "ran", need);
  expect(await guarded()).toBe("ran");
  await expect(guarded()).rejects.toThrow("BUDGET_SPENT");
});
