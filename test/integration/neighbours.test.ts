/** No caller can stall a revoke, or another tenant. These count work and refusals; `npm run bench -- floods` times them. */
import { connect } from "node:net";
import { beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { Random } from "../../projections/benchmark/random.ts";
import { Client } from "../../services/client/index.ts";
import { farFrom } from "../support/delay.mjs";
import { floods, send, tenant, times } from "../support/floods.mjs";
import { adminToken, until, workplace } from "../support/processes.ts";
import { attempt, grant, mayEdit, revoke } from "../support/streams.ts";
import { noLocalPostgres, startPostgres } from "./postgres-server.mjs";

let [node, tenants] = [null, 0];
beforeAll(async () => {
  node = await workplace({ NODE_OPTIONS: "--max-old-space-size=256" }).serve("--port 0 --slow-reader 300ms");
});

const newTenant = (url = node.url) => tenant(url, adminToken, `t${tenants++}`);
const withStatus = (answers, wanted) => answers.filter(({ status }) => status === wanted);
async function metric({ call: ask }, name) {
  const lines = (await (await ask("GET", "/metrics")).text()).split("\n");
  const found = lines.filter((line) => line.startsWith(`residualauth_${name}`));
  expect(found).not.toEqual([]);
  return found.reduce((sum, line) => sum + Number(line.split(" ").at(-1)), 0);
}
async function ownNode(flags, env) {
  const own = await workplace(env).serve(`--port 0 ${flags}`.trim());
  onTestFinished(() => own.stop());
  return own;
}

test("a batch of checks that meets too many grants is refused by name, and others are answered meanwhile", async () => {
  const [here, other] = [await newTenant(), await newTenant()];
  const { round } = await floods.checks(here);
  let [answers, between] = [null, 0];
  round().then((all) => (answers = all));
  while (answers === null) between += (await other.post(other.agent, "check", mayEdit("agent"))).status === 200;
  expect(answers).toMatchObject([{ status: 413, text: expect.stringMatching(/request-steps|answer-bytes/) }]);
  expect(between).toBeGreaterThan(3);
});

test("one principal holds 64 channels of 2,000, and those that do not read are dropped", async () => {
  const { opened, round, end } = await floods.channels(await newTenant());
  onTestFinished(end);
  expect([200, 429].map((wanted) => opened.filter((status) => status === wanted).length)).toEqual([64, 1_936]);
  expect(await metric(node, "subscribers")).toBe(64);
  end();
  await until(async () => (await metric(node, "subscribers")) === 0);
  expect(await round()).toMatchObject([{ status: 200 }]);
});

test.each(["late bodies", "sub-agents"])("of 100 full batches by %s, few are admitted", async (name) => {
  const here = await newTenant();
  const { round } = await floods[name](here);
  const [before, beganMs] = [await here.head(), Date.now()];
  const answers = await round();
  const admitted = withStatus(answers, 200).length;
  // The allowance is half a batch a second, besides the one that may leave a debt.
  expect(admitted).toBeGreaterThan(0);
  expect(admitted).toBeLessThanOrEqual(2 + (Date.now() - beganMs) / 2_000);
  expect(await here.head()).toBe(before + 10_000 * admitted);
  expect(withStatus(answers, 429).length).toBeGreaterThan(50);
  for (const { retryAfter } of withStatus(answers, 429)) expect(Number(retryAfter)).toBeGreaterThan(0);
});

test("an account in debt can still revoke, within a bound, and its sub-agents cannot use that bound up", async () => {
  const here = await newTenant((await ownNode("--rate-limit 10")).url);
  const child = await here.subAgent("child");
  await here.post(child.token, "events", { events: times(1_000, () => attempt(child.subject)) });
  expect((await here.post(here.agent, "check", mayEdit("agent"))).status).toBe(429);
  const beganMs = Date.now();
  const stops = await Promise.all(
    times(250, () => here.post(child.token, "events", { events: [revoke("root", child.subject)] })),
  );
  expect(withStatus(stops, 200).length).toBeLessThanOrEqual(201 + (Date.now() - beganMs) / 50);
  const { text } = await here.post(here.agent, "events", { events: [revoke(child.grant_id, "agent")] });
  expect(JSON.parse(text).verdicts).toMatchObject([{ outcome: "accepted" }]);
});

test("a revoke is recorded ahead of batches that were queued before it", async () => {
  const here = await newTenant((await ownNode("--rate-limit 100000000")).url);
  const batch = Buffer.from(JSON.stringify({ events: times(5_000, () => attempt("nobody")) }));
  const queued = times(12, () => here.post(here.nobody, "events", batch));
  await Promise.race(queued);
  const { text } = await here.post(adminToken, "events", { events: [revoke("root")] });
  expect(withStatus(await Promise.all(queued), 200)).toHaveLength(12);
  expect(JSON.parse(text).verdicts[0].seq).toBeLessThan(8 * 5_000);
});

test("revokes that end nothing are no way round the rate limit", async () => {
  const here = await newTenant((await ownNode("--rate-limit 10")).url);
  await here.post(here.nobody, "events", { events: times(1_000, () => attempt("nobody")) });
  const [before, beganMs] = [await here.head(), Date.now()];
  const junk = { events: times(150, () => revoke("none", "nobody")) };
  await Promise.all(times(50, () => here.post(here.nobody, "events", junk)));
  expect((await here.head()) - before).toBeLessThanOrEqual(350 + (Date.now() - beganMs) / 50);
});

test("requests that were pipelined on a connection that has gone hold no quota", async () => {
  const own = await ownNode("--quota requests=30");
  const here = await newTenant(own.url);
  const get = (path) => `GET ${path} HTTP/1.1\r\nhost: x\r\nauthorization: Bearer ${here.agent}\r\n\r\n`;
  const asks = async () => (await here.post(here.agent, "check", mayEdit("agent"))).status;
  expect(await asks()).toBe(200);
  const socket = connect(new URL(own.url).port, "127.0.0.1");
  socket.write(get(`${here.path}/channel`).repeat(2) + get("/v1/me").repeat(40));
  await until(async () => (await metric(own, "subscribers")) === 2);
  socket.write(get("/v1/me").repeat(40));
  await until(async () => (await asks()) === 429);
  // Node has stopped reading a connection with so many answers waiting, and learns of its end at the next heartbeat.
  socket.resetAndDestroy();
  await until(async () => (await asks()) === 200 && (await metric(own, "subscribers")) === 0, 120_000);
});

test("terms past the quota are refused whole, and what is stored loads under a smaller quota", async () => {
  const place = workplace({ NODE_OPTIONS: "--max-old-space-size=256" });
  const first = await place.serve("--port 0 --rate-limit 100000000 --quota grants=3");
  const here = await newTenant(first.url);
  const { round } = await floods["large terms"](here);
  for (let n = 0; n < 10; n++)
    expect(await round()).toMatchObject([{ status: 413, text: expect.stringContaining("terms-bytes") }]);
  const issue = (url, ...ids) =>
    send(url, here.agent, "POST", `${here.path}/events`, { events: ids.map((id) => grant(id, "agent", "sub")) });
  expect(await issue(first.url, "a", "b", "c", "d")).toMatchObject({ status: 413 });
  expect(await here.head()).toBe(1);
  expect(await issue(first.url, "a", "b", "c")).toMatchObject({ status: 200 });
  await first.stop();
  const second = await place.serve("--port 0 --quota grants=1");
  onTestFinished(() => second.stop());
  expect(await (await second.call("POST", `${here.path}/check`, mayEdit("sub"))).json()).toMatchObject({
    allowed: true,
  });
  expect((await issue(second.url, "e")).text).toContain('The quota \\"grants\\" is 1');
  expect((await place.run("serve --quota grnts=1")).err).toContain('Did you mean "grants"');
});

test("the client waits out a 429 by itself", async () => {
  const here = await newTenant((await ownNode("--rate-limit 100")).url);
  const client = new Client({ url: here.url, token: here.nobody });
  onTestFinished(() => client.close());
  await here.post(here.nobody, "events", { events: times(30, () => attempt("nobody")) });
  expect((await here.post(here.nobody, "check", mayEdit("nobody"))).status).toBe(429);
  expect(await client.stream(here.path.split("/").at(-1)).check(mayEdit("nobody"))).toMatchObject({ allowed: false });
});

test.each([1, 2])("every route takes its largest requests from one token, in the order of seed %i", async (seed) => {
  const random = new Random("largest", seed);
  const own = await ownNode("--rate-limit 100000000", { NODE_OPTIONS: "--max-old-space-size=256" });
  const [here, other] = [await newTenant(own.url), await newTenant(own.url)];
  const long = (chars, n = 0) => `${n}`.padEnd(chars, "x");
  const names = ["agent", ...times(200, (n) => long(256, n))];
  await here.record(times(200, (n) => grant(long(256, n), names[n], names[n + 1])));
  const actor = names.at(-1);
  await here.record(times(3_000, (n) => grant(`w${n}`, "agent", actor, { resource: "docs/plan", purpose: `p${n}` })));
  const token = await here.mint(actor, random.pick(["principal", "auditor"]));
  const needs = times(999, () => ({ action: "edit_doc", resource: "docs/plan" }));
  const args = Object.fromEntries(times(32, (n) => [`a${n}`, times(1_000, (item) => item)]));
  const heavy = [mayEdit(actor, { also: needs }), mayEdit(actor, { args }), mayEdit(actor, { resource: long(4_096) })];
  const full = (item) => times(Math.min(10_000, Math.floor(4e6 / (JSON.stringify(item).length + 1))), () => item);
  const evaluation = {
    subject: { type: "user", id: actor },
    action: { name: "edit_doc" },
    resource: { type: "doc", id: "docs/plan" },
  };
  const events = () => [{ events: full(attempt(actor)) }, { events: full({ type: "attempt", ...random.pick(heavy) }) }];
  const where = Object.fromEntries(times(32, (n) => [`a${n}`, { in: times(10_000, (item) => item) }]));
  const bodies = {
    events: events(),
    simulate: events(),
    check: heavy,
    checks: [{ queries: full(mayEdit(actor)) }, { queries: full(random.pick(heavy)) }],
    certificate: [mayEdit(actor, { nonce: "n" })],
    requests: heavy,
    evaluations: [{ ...evaluation, evaluations: times(10_000, () => ({})) }],
    delegate: [{ name: "sub", where }],
    grant: [{ ...grant("large", actor, "sub", { where }), type: undefined }],
    offboard: [{ subject: actor, by: actor, dry_run: true }],
    diff: [{ left: { stream: here.path.split("/").at(-1), at: 1 }, right: { stream: here.path.split("/").at(-1) } }],
  };
  const query = { actor, action: "edit_doc", resource: "docs/plan", grant_id: "root", limit: 10_000 };
  const { paths } = await (await own.call("GET", "/openapi.json")).json();
  const requests = Object.entries(paths)
    .filter(([path]) => !path.endsWith("/channel"))
    .flatMap(([template, methods]) =>
      Object.entries(methods).flatMap(([method, { parameters = [] }]) => {
        const path = template.replace("/v1/streams/{stream}", here.path).replaceAll(/\{\w+\}/g, "x");
        const asked = parameters.filter((each) => each.in === "query" && each.name in query);
        const search = new URLSearchParams(asked.map(({ name }) => [name, query[name]]));
        if (method === "get") return [["GET", `${path}?${search}`]];
        return (bodies[path.split("/").at(-1)] ?? [evaluation]).map((body) => [method.toUpperCase(), path, body]);
      }),
    );
  expect(requests.length).toBeGreaterThan(50);
  let answered = 0;
  for (const [method, path, body] of random.shuffled(requests)) {
    const [{ status, bytes, text }, beside] = await Promise.all([
      send(own.url, token, method, path, body),
      other.post(other.agent, "check", mayEdit("agent")),
    ]);
    expect([status > 0 && status < 500, bytes < 12 << 20, beside.status], `${path} ${text.slice(0, 200)}`).toEqual([
      true,
      true,
      200,
    ]);
    answered += status === 200;
  }
  expect(answered).toBeGreaterThan(10);
  expect((await here.post(adminToken, "events", { events: [revoke("root")] })).status).toBe(200);
});

describe.skipIf(noLocalPostgres)(`on PostgreSQL${noLocalPostgres ? ` (skipped: ${noLocalPostgres})` : ""}`, () => {
  async function started() {
    const server = await startPostgres();
    onTestFinished(server.remove);
    return server;
  }

  test("a revoke loses few appends to a busy node", async () => {
    const server = await started();
    const env = { RESIDUALAUTH_LOG: server.url.replace(server.port, await farFrom(server.port, 5)) };
    const [busy, quiet] = [await ownNode("", env), await ownNode("", env)];
    const here = await newTenant(busy.url);
    await here.record(times(10, (n) => grant(`g${n}`, "org", "p")));
    const { round } = await floods["steady attempts"](here);
    await round();
    let isOver = false;
    const flooding = (async () => {
      for (let rounds = 0; rounds < 300 && !isOver; rounds++) await Promise.all([round(), round()]);
    })();
    for (let n = 0; n < 10; n++)
      expect((await quiet.call("POST", `${here.path}/events`, { events: [revoke(`g${n}`)] })).status).toBe(200);
    isOver = true;
    await flooding;
    expect(await metric(quiet, "lost_appends_total")).toBeLessThanOrEqual(10 * 6);
  });

  test("a withdrawal that the log has lost still holds, is recorded again and counted, and stops no tenant", async () => {
    const server = await started();
    const standby = await server.standby();
    onTestFinished(standby.remove);
    const both = `postgres://ledger:right@${server.address},${standby.address}/auth`;
    const own = await ownNode("", { RESIDUALAUTH_LOG: both });
    const here = await newTenant(own.url);
    const asks = async (token) => (await here.post(token, "check", mayEdit("agent"))).status;
    const [{ lsn }] = await server.admin("SELECT pg_current_wal_lsn() AS lsn");
    await until(async () => (await standby.admin(`SELECT 1 WHERE pg_last_wal_replay_lsn() >= '${lsn}'`)).length > 0);
    await standby.admin("SELECT pg_promote()");
    await own.call("POST", "/v1/tokens/withdraw", { token: here.nobody });
    expect(await asks(here.nobody)).toBe(401);
    await server.kill();
    await until(async () => (await asks(here.agent)) === 200);
    await until(async () => (await metric(own, "lost_withdrawals_total")) === 1);
    expect([await asks(here.nobody), (await own.call("GET", "/readyz")).status]).toEqual([401, 200]);
    const listed = await (await own.call("GET", "/v1/tokens/withdrawals")).json();
    expect(listed.withdrawals).toHaveLength(1);
  });
});
