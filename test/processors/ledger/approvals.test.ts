import { join } from "node:path";
import fc from "fast-check";
import { expect, onTestFinished, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Stream } from "../../../processors/ledger/stream/stream.ts";
import { copyStream } from "../../../processors/log/copy.ts";
import { openLog } from "../../../processors/log/open.ts";
import { visibleText } from "../../../schemas/ledger/visible-text.ts";
import { guardTools } from "../../../services/adapters/ai.ts";
import { scratch } from "../../support/processes.ts";

const refund = (cents, more = {}) => ({
  actor: "bot",
  action: "refund",
  resource: "orders/17",
  args: { cents },
  ...more,
});
const give = (grant_id, issuer, subject, more) => ({
  ...{ type: "grant", grant_id, issuer, subject, privilege: "Operate", resource: "orders/*", delegable: true },
  ...more,
});

async function desk(url = ":memory:", policy = {}) {
  const clock = { now: Date.UTC(2030, 0, 1) };
  const node = async (where = url) => {
    const authority = new Authority(await openLog(where), { clock: () => clock.now });
    onTestFinished(() => authority.close());
    return Object.assign(new Stream(authority, "acme"), { authority });
  };
  const acme = await node();
  await acme.authority.create("acme", { owner: "org", clock: "wall", actions: { refund: "Operate" }, ...policy });
  await acme.append([
    give("desk", "org", "lead", { where: { cents: { max: 20_000 } }, budget: { cents: 30_000 } }),
    give("task", "lead", "bot", { where: { cents: { max: 2_000 } } }),
    give("peer", "org", "peer"),
    give("fixed", "org", "clerk", { delegable: false }),
    give("below", "bot", "helper", { where: { cents: { max: 1_000 } } }),
    give("aside", "org", "helper"),
  ]);
  const outcomes = async (...calls) =>
    (await acme.append(calls.map((call) => ({ type: "attempt", ...call })))).map(({ outcome }) => outcome);
  return { acme, clock, node, outcomes };
}

test.for(["wall", "logical"])(
  "on a %s clock, an approval is one use of one call, at the approver's cost",
  async (clock) => {
    const { acme, outcomes } = await desk(":memory:", { clock });
    const { request } = await acme.request(refund(9_000));
    expect((await acme.request(refund(9_000, { note: "again" }))).request).toBe(request);
    expect(await acme.approve(request, { by: "lead" })).toMatchObject({
      state: "approved",
      verdicts: [{ outcome: "accepted", parent: "desk" }],
    });
    const others = [refund(9_001), refund(9_000, { resource: "orders/18" }), refund(9_000, { action: "edit_doc" })];
    expect(await outcomes(...others, refund(9_000), refund(9_000))).toEqual(["deny", "deny", "deny", "allow", "deny"]);
    expect((await acme.what({ actor: "lead" })).grants[0].remaining).toEqual({ cents: 21_000 });
    expect((await acme.getRequest(request)).state).toBe("used");
    expect(JSON.stringify(await acme.review())).not.toContain(request);
    expect((await acme.request(refund(9_000))).request).not.toBe(request);
  },
);

test("it goes to those who could grant it, and never to the asker or those below it", async () => {
  const { acme, outcomes } = await desk();
  const { request, approvers } = await acme.request(refund(9_000));
  expect(approvers).toEqual(["lead", "peer", "org"]);
  await acme.revoke({ grant_id: "below", by: "bot" });
  for (const by of ["bot", "helper", "clerk", "nobody"]) {
    await expect(acme.approve(request, { by })).rejects.toMatchObject({ code: "FORBIDDEN" });
    await expect(acme.decline(request, { by })).rejects.toMatchObject({ code: "FORBIDDEN" });
    expect((await acme.requests({ for: by })).requests).toEqual([]);
  }
  expect((await acme.request(refund(25_000))).approvers).not.toContain("lead");
  expect((await acme.request(refund(9_000, { via: "lead" }))).approvers).toEqual(["lead"]);
  await expect(acme.request(refund(25_000, { via: "lead" }))).rejects.toThrow("Nobody could grant");
  await outcomes(refund(20_000, { actor: "lead" }), refund(5_000, { actor: "lead" }));
  expect((await acme.getRequest(request)).approvers).toEqual(["peer", "org"]);
});

test("an approval ends with its window and with the approver's authority, and a request lapses", async () => {
  const { acme, clock, outcomes } = await desk();
  const [first, second, third] = await Promise.all([7_000, 8_000, 9_000].map((cents) => acme.request(refund(cents))));
  await acme.approve(first.request, { by: "lead" });
  await acme.approve(second.request, { by: "peer" });
  await acme.revoke({ grant_id: "desk", by: "org" });
  expect(await outcomes(refund(7_000))).toEqual(["deny"]);
  await expect(acme.approve(third.request, { by: "lead" })).rejects.toMatchObject({ code: "FORBIDDEN" });
  clock.now += 15 * 60_000;
  expect(await outcomes(refund(8_000))).toEqual(["deny"]);
  await expect(acme.approve(third.request)).rejects.toThrow("has lapsed");
  const states = await Promise.all(
    [first, second, third].map(async ({ request }) => (await acme.getRequest(request)).state),
  );
  expect(states).toEqual(["void", "void", "lapsed"]);
});

test("a seal admits the call that was shown, and no call that differs in any part", async () => {
  const { acme, outcomes } = await desk();
  const call = refund(9_000, {
    args: { cents: 9_000, to: ["a", "b"] },
    also: [{ action: "refund", resource: "orders/18" }],
    tool: "pay",
  });
  const { request, seal, args_digest } = await acme.request({ ...call, input: '{"memo":"x"}' });
  expect((await acme.approve(request, { by: "lead" })).grants).toHaveLength(2);
  const right = { ...call, args_digest, args: { ...call.args, approval_seal: seal } };
  const withArgs = (args) => ({ args: { ...right.args, ...args } });
  const changes = [
    ...[["b", "a"], ["a"], [], "a", ["a", "b", "b"]].map((to) => withArgs({ to })),
    ...[withArgs({ cents: [] }), withArgs({ extra: 1 }), { also: undefined }, { resource: "orders/18" }],
    ...[{ tool: "other" }, { args_digest: "0".repeat(64) }, { purpose: "other" }],
  ];
  for (const change of changes) await expect(outcomes({ ...right, ...change })).rejects.toThrow("seal of another call");
  expect(await outcomes({ ...call, args_digest }, right, right)).toEqual(["deny", "allow", "deny"]);
  expect((await acme.what({ actor: "lead" })).grants[0].remaining).toEqual({ cents: 21_000 });
});

test.for([
  [refund(5), "may make this call already"],
  [refund(9_000, { action: "refnud" }), "no known action"],
  [refund(9_000, { args_digest: "0".repeat(64) }), 'needs "input"'],
  [refund(9_000, { args_digest: "0".repeat(64), input: "{}" }), "not the SHA-256"],
  [refund(9_000, { args: { approval_seal: "x" } }), "set by an approval"],
  [refund(9_000, { input: "x".repeat(70_000) }), "at most 65,536"],
  [refund(9_000, { ttl: "8d" }), "at most 7d"],
  [refund(9_000, { notes: "x" }), 'Did you mean "note"'],
])("a bad request is refused with its cause: %#", async ([input, cause]) => {
  const { acme } = await desk();
  await expect(acme.request(input)).rejects.toThrow(cause);
  expect((await acme.requests()).requests).toEqual([]);
});

test("answers at once on two nodes give one result", async () => {
  const { acme, node } = await desk(join(scratch(), "log.db"));
  const other = await node();
  for (let round = 0; round < 6; round++) {
    const [{ request }, same] = await Promise.all([acme, other].map((at) => at.request(refund(3_000 + round))));
    expect(same.request).toBe(request);
    const answers = [
      () => acme.approve(request, { by: "lead" }),
      () => other.decline(request),
      () => other.approve(request, { by: "peer" }),
    ];
    const settled = await Promise.allSettled(answers.map((_, place) => answers[(place + round) % 3]()));
    expect(settled.map(({ reason }) => reason?.code).sort()).toEqual(["CONFLICT", "CONFLICT", undefined]);
    const { grants = [], state } = settled.find(({ value }) => value).value;
    expect((await acme.ledger()).grants.map(({ grant_id }) => grant_id).filter((id) => id.includes(request))).toEqual(
      grants,
    );
    expect((await other.getRequest(request)).state).toBe(state);
  }
});

test("an approval whose grants were cut off by a crash is finished by the next reader", async () => {
  const { acme, node } = await desk(join(scratch(), "log.db"));
  const { request } = await acme.request(refund(9_000));
  const { log } = acme.authority;
  const append = log.append.bind(log);
  log.append = (stream, ...rest) =>
    stream === "acme" ? Promise.reject(new Error("cut off")) : append(stream, ...rest);
  await expect(acme.approve(request, { by: "lead" })).rejects.toThrow("cut off");
  const next = await node();
  expect((await next.getRequest(request)).state).toBe("approved");
  expect(await next.allows(refund(9_000))).toBe(true);
});

test("open requests are bounded, and survive a copy, which reads and keeps no old one", async () => {
  const { acme, clock, node } = await desk(join(scratch(), "log.db"));
  for (let n = 0; n < 20; n++) await acme.request(refund(3_000 + n));
  await expect(acme.request(refund(9_000))).rejects.toThrow("20 open requests");
  clock.now += 2 * 3_600_000;
  const { request } = await acme.request(refund(9_000));
  const copy = await node(join(scratch(), "copy.db"));
  const { log, requests } = copy.authority;
  for (const name of ["acme", "requests/acme"]) await copyStream(acme.authority.log, log, name, () => {});
  const [read, starts] = [log.read.bind(log), []];
  log.read = (stream, from) => (stream === "acme" || starts.push(from)) && read(stream, from);
  expect((await copy.requests()).requests.map((open) => open.request)).toEqual([request]);
  expect([Math.min(...starts), requests.books.get("acme").known.size]).toEqual([20, 1]);
  expect((await copy.approve(request)).state).toBe("approved");
});

test("a guard asks, waits and runs once, and says what became of a request that failed", async () => {
  const { acme } = await desk();
  let answer = ({ request }) => acme.approve(request, { by: "lead" });
  const ran = [];
  const approval = { timeout: 300, onWaiting: (request) => void answer(request) };
  const pay = acme.guard(
    (cents) => ran.push(cents),
    (cents) => [refund(cents), refund(cents, { resource: "orders/18" })],
    { approval },
  );
  await Promise.allSettled([pay(9_000), pay(9_000), pay(5)]);
  expect(ran).toEqual([5, 9_000]);
  answer = ({ request }) => acme.decline(request, { by: "lead", note: "Too much" });
  await expect(pay(9_000)).rejects.toThrow('declined by "lead": "Too much"');
  answer = () => {};
  await expect(pay(9_000)).rejects.toThrow("has no answer yet");
  await acme.approve((await acme.requests()).requests[0].request);
  await pay(9_000);
  expect(ran).toEqual([5, 9_000, 9_000]);
});

test("a guard refuses an argument that the approver never saw", async () => {
  const { acme } = await desk();
  const run = async (args) => {
    await acme.approve((await acme.request(refund(9_000))).request);
    return acme.guard(() => "ran", refund(0, { args }))();
  };
  await expect(run({ cents: 9_000, to: "mallory" })).rejects.toThrow("showed its approver less");
  await expect(run({ cents: [9_000, 9_000] })).rejects.toThrow("showed its approver less");
  expect(await run({ cents: 9_000 })).toBe("ran");
});

test("an adapter shows the approver the whole input, and stops waiting when the framework does", async () => {
  const { acme } = await desk();
  const stop = new AbortController();
  const onWaiting = ({ request, input }) =>
    input === '{"cents":9000,"to":"ann"}' ? acme.approve(request) : stop.abort(new Error("stopped"));
  const { pay } = guardTools(
    acme,
    { pay: { execute: ({ to }) => to } },
    { pay: ({ cents }) => refund(cents) },
    { approval: { onWaiting } },
  );
  expect(await pay.execute({ cents: 9_000, to: "ann" }, {})).toBe("ann");
  await expect(pay.execute({ cents: 9_000, to: "bob" }, { abortSignal: stop.signal })).rejects.toThrow("stopped");
});

test("what cannot be seen is named", () => {
  expect(visibleText("pay \u202eann\u200b\u{e0041}\u00a0é")).toBe("pay <U+202E>ann<U+200B><U+E0041><U+00A0>é");
  fc.assert(
    fc.property(fc.string({ unit: "binary" }), (text) => !/[\p{Cc}\p{Cf}\p{Zl}\p{Zp}]/u.test(visibleText(text))),
    { seed: 1 },
  );
});

test("a reissue hands no approval over to someone who never gave it", async () => {
  const { acme } = await desk();
  const { request } = await acme.request(refund(9_000));
  await acme.approve(request, { by: "lead" });
  const { dropped } = await acme.reissue({ grant_id: "desk", subject: "deputy" });
  expect([dropped.length, (await acme.attempt(refund(9_000))).outcome]).toEqual([1, "deny"]);
  expect((await acme.getRequest(request)).state).toBe("void");
});
