/** Promises that hold where the ledger meets approvals, offboarding, keys and credentials. All goes through the package's entries. */
import { beforeAll, expect, onTestFinished, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { Ledger, open } from "../../services/library/index.ts";
import { adminToken, workplace } from "../support/processes.ts";
import { attempt, grant, mayEdit, revoke } from "../support/streams.ts";

const here = workplace();
let [service, streams] = [null, 0];
beforeAll(async () => {
  service = await here.serve("--port 0 --rate-limit 1000000");
});

const pay = (cents, actor = "bot") => mayEdit(actor, { args: { cents } });
const team = [
  grant("desk", "org", "lead"),
  grant("task", "lead", "bot", { where: { cents: { max: 10 } } }),
  grant("side", "org", "peer"),
];

async function served(events = team) {
  const name = `s${streams++}`;
  const streamOf = (token) => {
    const client = new Client({ url: service.url, token });
    onTestFinished(() => client.close());
    return client.stream(name);
  };
  await service.call("PUT", `/v1/streams/${name}`, { owner: "org", clock: "wall" });
  const admin = streamOf(adminToken);
  await admin.append(events);
  return {
    name,
    admin,
    streamOf,
    as: async (principal) => streamOf(await service.mint(principal, "principal", [name])),
  };
}

test("offboarding closes the requests and voids the approvals of an agent and of its sub-agents", async () => {
  const { admin } = await served();
  const { subject: child } = await admin.delegate({ issuer: "bot", name: "child" });
  const asked = await Promise.all(
    [pay(90), pay(91), pay(92, child), pay(93, child), pay(94, "other")].map((call) => admin.request(call)),
  );
  for (const place of [1, 3]) await admin.approve(asked[place].request, { by: "peer" });
  await admin.offboard({ subject: "bot", by: "org" });
  await expect(admin.approve(asked[0].request, { by: "peer" })).rejects.toThrow(/already declined/);
  const states = await Promise.all(asked.map(async ({ request }) => (await admin.getRequest(request)).state));
  expect(states).toEqual(["declined", "void", "declined", "void", "open"]);
  expect(await admin.checks([pay(91), pay(93, child)])).toMatchObject([{ allowed: false }, { allowed: false }]);
});

test("an offboarding by someone who may revoke nothing closes no request", async () => {
  const { admin } = await served();
  const { request } = await admin.request(pay(90));
  expect([...(await admin.offboard({ subject: "bot", by: "stranger" }))]).toMatchObject([{ code: "NOT_REVOKER" }]);
  expect((await admin.getRequest(request)).state).toBe("open");
});

test("a run that is not there is refused without the log's name", async () => {
  expect((await (await service.call("GET", "/v1/runs/nope")).json()).detail).toBe('There is no run "nope".');
});

test("an approval that races an offboarding never outlives it", async () => {
  for (let round = 0; round < 12; round++) {
    const { admin } = await served();
    const { request } = await admin.request(pay(90));
    const approving = new Promise((resolve) => setTimeout(resolve, round)).then(() =>
      admin.approve(request, { by: "peer" }),
    );
    await Promise.allSettled([approving, admin.offboard({ subject: "bot", by: "org" })]);
    expect(await admin.allows(pay(90))).toBe(false);
  }
});

test("another call's seal gets one answer from an attempt, a check, a batch, a simulation and a Ledger", async () => {
  const { admin } = await served();
  const call = { ...pay(90), tool: "pay" };
  const { request, seal } = await admin.request(call);
  await admin.approve(request, { by: "lead" });
  const ledger = new Ledger({ owner: "org", clock: "wall" });
  ledger.append((await admin.events()).events.map(({ verdict: _verdict, ...event }) => event));
  const sealed = { ...call, args: { ...call.args, approval_seal: seal } };
  const ways = (each) => [
    () => admin.check(each),
    () => admin.checks([each]),
    () => admin.simulate([{ type: "attempt", ...each }]),
    async () => ledger.check(each),
    async () => ledger.allows(each),
    async () => ledger.apply({ type: "attempt", ...each }),
    () => admin.attempt(each),
  ];
  const forged = { ...pay(90), args: { ...sealed.args, to: "eve" } };
  for (const ask of ways(forged)) await expect(ask(), String(ask)).rejects.toThrow(/seal of another call/);
  const { actor: _actor, ...need } = forged;
  expect((await admin.who(need)).actors).not.toContain("bot");
  for (const ask of ways(sealed)) expect(JSON.stringify(await ask()), String(ask)).toMatch(/true|"allow"/);
});

test("an id decides nothing, and only the service sets an origin", async () => {
  const { admin, as } = await served([
    grant("sub-saharan-lead", "org", "lead"),
    grant("approval-r1-0123abcd-x", "org", "ann"),
  ]);
  const { request, approvers } = await admin.request(pay(90));
  expect(approvers).toContain("lead");
  expect((await admin.approve(request, { by: "lead" })).state).toBe("approved");
  expect(await admin.guard(() => "ran", mayEdit("ann"))()).toBe("ran");
  expect((await admin.reissue({ grant_id: "approval-r1-0123abcd-x" })).grants).toHaveLength(1);

  const lead = await as("lead");
  const made = await lead.delegate({ name: "child", delegable: true });
  const origins = async (actor) => (await admin.what({ actor })).grants.map(({ origin }) => origin);
  expect([await origins("bot"), await origins(made.subject)]).toEqual([["approval"], ["sub-agent"]]);
  await expect(lead.apply(grant("x", "lead", "peer", { origin: "sub-agent" }))).rejects.toThrow(
    /Only the administrator/,
  );
  await admin.reissue({ grant_id: "sub-saharan-lead" });
  expect((await admin.request(pay(91))).approvers).not.toContain(made.subject);
});

test("a gift from the asker takes a request out of nobody's inbox, and is nothing to answer on", async () => {
  const { admin } = await served();
  const gift = (to) => grant(`gift ${to}`, "bot", to, { where: { cents: { max: 1 } } });
  await admin.apply(gift("peer"));
  const { request } = await admin.request(pay(90));
  await admin.append([gift("lead"), gift("eve")]);
  expect((await admin.getRequest(request)).approvers).toEqual(["lead", "peer", "org"]);
  expect((await admin.requests({ for: "lead" })).requests).toHaveLength(1);
});

test("an idempotency key belongs to its author", async () => {
  const { admin, as } = await served();
  const bot = await as("bot");
  for (const id of ["revoke-task", "renew", "helper", "short"]) await bot.attempt({ ...pay(1), id });
  await admin.reissue({ grant_id: "side", id: "renew" });
  await admin.delegate({ issuer: "lead", name: "helper", id: "helper" });
  expect((await admin.grant({ ...grant("g", "org", "ann"), ttl: "1h", id: "short" })).outcome).toBe("accepted");
  const first = await admin.apply({ ...revoke("task"), id: "revoke-task" });
  expect([first.ended, await admin.apply({ ...revoke("task"), id: "revoke-task" })]).toEqual([1, first]);
  await expect(bot.attempt({ ...pay(2), id: "renew" })).rejects.toMatchObject({ field: "id" });
});

test("a flood of requests that lapse at once pushes out neither an approval nor another's decline", async () => {
  const log = await open(":memory:");
  onTestFinished(() => log.close());
  const stream = await log.create("s", { owner: "org", clock: "wall" });
  await stream.append(team);
  const [approved, declined] = [await stream.request(pay(90)), await stream.request(pay(91))];
  await stream.approve(approved.request, { by: "lead" });
  await stream.decline(declined.request, { by: "lead" });
  for (let n = 0; n < 1_010; n++) {
    await stream.request({ ...pay(n, "flood"), ttl: "1ms" });
    if (n % 10 === 0) await new Promise((resolve) => setTimeout(resolve, 2));
  }
  expect(await stream.guard(() => "ran", pay(90))()).toBe("ran");
  expect((await stream.getRequest(declined.request)).state).toBe("declined");
});

test("what the administrator writes in someone's name says so, and leaves the hash chain as it was", async () => {
  const { name, admin, as } = await served();
  await (await as("lead")).apply(grant("own", "lead", "ann"));
  await admin.revoke({ grant_id: "own", by: "lead" });
  await admin.grant({ ...grant("short", "lead", "ann"), ttl: "1h" });
  await admin.delegate({ issuer: "lead", name: "child" });
  const { request } = await admin.request(pay(90));
  expect((await admin.approve(request, { by: "lead" })).written_by).toBe("administrator");
  const { events } = await admin.events();
  expect(events.map(({ verdict }) => Number(verdict.written_by === "administrator")).join("")).toBe("01001111");

  here.file("copy.jsonl", (await here.run(`export --stream ${name}`)).out);
  await here.run(`ingest copy.jsonl --stream copy`);
  const [original, copy] = await Promise.all([name, "copy"].map((stream) => here.json(`head --stream ${stream}`)));
  expect(original.statement.chain).toBe(copy.statement.chain);
});

test("after a clock that was a day fast is mended, time runs on, in a node and from one command to the next", async () => {
  const place = workplace();
  const fast = await open(place.log, { clock: () => Date.now() + 86_400_000 });
  await (await fast.create("s", { owner: "org", clock: "wall" })).apply(attempt("ann"));
  await fast.close();
  const wait = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
  const give = (subject) => place.json(`grant --stream s --subject ${subject} --privilege View --resource a --ttl 2s`);
  const { t, valid_until } = await give("ann");
  expect(valid_until - t).toBe(2_000);
  await wait(2_100);
  expect((await place.json("check --stream s ann View a")).reasons[0].code).toBe("EXPIRED");

  const node = await place.serve();
  const now = async () => (await (await node.call("GET", "/v1/streams/s")).json()).time;
  const before = await now();
  await wait(300);
  expect((await now()) - before).toBeGreaterThan(250);
  const skew = /^residualauth_clock_skew_seconds (\S+)/m.exec(await (await node.call("GET", "/metrics")).text());
  expect(Math.round(skew[1] / 3_600)).toBe(24);
});

test("when a given clock is set back, a window still closes and a period still renews", () => {
  let now = 1e9;
  const ledger = new Ledger({ owner: "org", clock: "wall" }, { clock: () => now });
  ledger.append([
    grant("g", "org", "ann", { valid_until: now + 3_000, budget: { calls: 1 }, period: 1_000 }),
    attempt("ann"),
  ]);
  now -= 86_400_000;
  const answers = [0, 1_500, 1_500].map((step) => {
    now += step;
    return ledger.check(mayEdit("ann")).reasons?.[0].code ?? "allow";
  });
  expect(answers).toEqual(["BUDGET_SPENT", "allow", "EXPIRED"]);
});
