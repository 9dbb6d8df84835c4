import { once } from "node:events";
import { connect, createServer } from "node:net";
import { expect, test, vi } from "vitest";
import { Client } from "../../services/client/index.ts";
import { Ledger } from "../../services/library/index.ts";
import { adminToken, freePort, sleep, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke, status } from "../support/streams.ts";

async function started(flags) {
  const here = workplace();
  const service = await here.serve(flags);
  const as = async (principal, role) =>
    new Client({ url: service.url, token: await service.mint(principal, role) }).stream("acme");
  const admin = await new Client({ url: service.url, token: adminToken }).create("acme", {
    owner: "org",
    clock: "wall",
  });
  return { here, service, admin, as };
}
const need = { action: "edit_doc", resource: "docs/plan" };

test("under concurrent grants, revokes and guarded calls, none that began after a revoke was acknowledged is allowed", async () => {
  const { admin, as } = await started();
  const gate = await as("gateway", "gate");
  const tally = { allowed: 0, late: 0, lateAndAllowed: 0 };
  const lane = async (name) => {
    for (let round = 0; round < 12; round++) {
      const [actor, state] = [`${name}-${round}`, { revoked: false, allowed: 0 }];
      await admin.append([grant(`top-${actor}`, "org", `boss-${actor}`), grant(actor, `boss-${actor}`, actor)]);
      const caller = async () => {
        for (let late = 0; late < 2; ) {
          const after = state.revoked;
          const ran = await gate
            .guard(() => true, { actor, ...need })()
            .catch((error) => (error.code === "DENIED" ? false : Promise.reject(error)));
          late += Number(after);
          state.allowed += Number(ran);
          tally.allowed += Number(ran);
          tally.late += Number(after);
          tally.lateAndAllowed += Number(ran && after);
        }
      };
      // A revoke goes ahead of queued calls, so it waits until some have run.
      const revoker = until(() => state.allowed >= 2)
        .then(() => sleep(round))
        .then(() => admin.apply(revoke(`top-${actor}`)))
        .then(() => (state.revoked = true));
      await Promise.all([caller(), caller(), caller(), revoker]);
    }
  };
  await Promise.all(["a", "b", "c", "d"].map(lane));
  expect([tally.lateAndAllowed, tally.late, tally.allowed > 50]).toEqual([0, 288, true]);
});

test.each(["principal", "gate"])(
  "long work under a %s's token is aborted when an ancestor is revoked",
  async (role) => {
    const { admin, as } = await started();
    await admin.append([grant("root", "org", "manager"), grant("g", "manager", "agent")]);
    const work = async (_input, { signal }) => {
      await Promise.all([once(signal, "abort"), admin.apply(revoke("root"))]);
      return signal.reason.reasons;
    };
    expect(await (await as("agent", role)).guard(work, need)("input")).toEqual([
      { code: "CASCADE_REVOKED", grant_id: "root" },
    ]);
  },
);

test("a batch whose answer is lost is sent again, and recorded once", async () => {
  const { service, admin } = await started();
  let connections = 0;
  const proxy = createServer((near) => {
    const far = connect(Number(new URL(service.url).port), "127.0.0.1");
    near.on("error", () => {}).pipe(far);
    if (++connections > 2) far.pipe(near);
    else far.once("data", () => near.destroy());
  }).listen(0, "127.0.0.1");
  await once(proxy, "listening");
  const client = new Client({ url: `http://127.0.0.1:${proxy.address().port}`, token: adminToken });
  expect(await client.stream("acme").append([grant("g", "org", "agent")], { expected_seq: 0 })).toMatchObject([
    { seq: 1, outcome: "accepted" },
  ]);
  expect([connections, (await admin.info()).head]).toEqual([3, 1]);
  await client.close();
  proxy.close();
});

test("a time that JSON cannot carry is refused, and makes no everlasting grant", async () => {
  const { admin } = await started();
  await expect(admin.apply(grant("g", "org", "agent", { valid_until: Number.NaN }))).rejects.toThrow(
    /"valid_until" cannot be sent/,
  );
  await expect(admin.apply(grant("g", "org", "agent", { valid_until: new Date("nonsense") }))).rejects.toThrow(
    /"valid_until" must be/,
  );
});

test("a service killed in the middle of traffic fails closed, and comes back with every acknowledged event for its subscribers", async () => {
  const flags = `--port ${await freePort()}`;
  const { here, service, admin } = await started(flags);
  await admin.apply(grant("g", "org", "agent"));
  const [heard, acknowledged, stop] = [[], new Map(), new AbortController()];
  const listening = (async () => {
    for await (const { seq, text } of admin.subscribe({ signal: stop.signal })) heard.push([seq, text]);
  })();
  let writing = true;
  const writers = [0, 1, 2, 3].map(async (writer) => {
    for (let n = 0; writing && n < 5_000; n++)
      await admin.apply(status(`${writer}.${n}`)).then(
        ({ seq }) => acknowledged.set(seq, `${writer}.${n}`),
        () => {},
      );
  });
  await until(() => acknowledged.size > 200);
  await service.stop();
  const tool = vi.fn();
  const impatient = new Client({ url: service.url, token: adminToken, retries: 0 }).stream("acme");
  await expect(impatient.guard(tool, mayEdit("agent"))()).rejects.toThrow(/cannot be reached .*so nothing is allowed/);
  expect(tool).not.toHaveBeenCalled();
  const before = acknowledged.size;
  await here.serve(flags);
  await until(() => acknowledged.size > before + 200);
  writing = false;
  await Promise.all(writers);
  const { head } = await admin.info();
  await until(() => heard.length >= head);
  stop.abort();
  await listening;
  expect(heard.map(([seq]) => seq)).toEqual(Array.from({ length: head }, (_, n) => n + 1));
  expect(new Set(heard.map(([, text]) => text)).size).toBe(head);
  for (const [seq, text] of acknowledged) expect(heard[seq - 1][1]).toBe(text);
});

async function withLargeStream() {
  const { service } = await started();
  const client = new Client({ url: service.url, token: adminToken, retries: 0 });
  const events = Array.from({ length: 9_000 }, (_, n) => grant(`g${n}`, "org", `p${n}`, { resource: `docs/${n}` }));
  const ledger = new Ledger({ owner: "org" });
  ledger.append(events);
  await (await client.create("large", { owner: "org" })).append(events);
  return { service, client, ledger, events };
}

test("a large diff, which runs on another thread, gives the answers and the errors of a small one", async () => {
  const { client, ledger, events } = await withLargeStream();
  const large = { stream: "large" };
  expect(await client.diff(large, { ...large, at: 8_990 })).toEqual(ledger.diff(ledger, { other_at: 8_990 }));
  const twin = await client.create("twin", { owner: "org" });
  await twin.append(events);
  expect((await client.diff(large, { stream: "twin" })).result).toBe("same");
  await twin.append([revoke("g7")]);
  expect(await client.diff(large, { stream: "twin" })).toMatchObject({
    witness: [{ actor: "p7" }],
    left: { outcome: "allow" },
    right: { outcome: "deny" },
  });
  await expect(client.diff(large, { stream: "acme" })).rejects.toMatchObject({ code: "BAD_INPUT", field: "clock" });
});

test("checks are answered while large diffs wait; too many are refused, and those whose callers left are dropped", async () => {
  const { service, client } = await withLargeStream();
  const leave = new AbortController();
  const asking = {
    method: "POST",
    headers: { authorization: `Bearer ${adminToken}` },
    body: JSON.stringify({ left: { stream: "large" }, right: { stream: "large" } }),
    signal: leave.signal,
  };
  const statuses = [];
  const asked = Array.from({ length: 40 }, () =>
    fetch(`${service.url}/v1/diff`, asking).then(
      ({ status }) => statuses.push(status),
      () => {},
    ),
  );
  await until(() => statuses.includes(429));
  expect((await client.stream("large").check(mayEdit("p1", { resource: "docs/1" }))).allowed).toBe(true);
  expect(statuses.length).toBeLessThan(40);
  leave.abort();
  await Promise.all(asked);
  await until(() => service.err.includes("The caller left"));
  expect((await client.diff({ stream: "large" }, { stream: "large" })).result).toBe("same");
});

test("offboarding splits revokes that would not fit one body", async () => {
  const { admin } = await started();
  const issuer = "발".repeat(200);
  await admin.apply(grant("top", "org", issuer));
  for (const third of ["a", "b", "c"])
    await admin.append(Array.from({ length: 2_500 }, (_, n) => grant(`${third}${n}`, issuer, "agent")));
  expect(await admin.offboard({ subject: "agent", by: issuer })).toHaveLength(7_500);
  expect((await admin.check(mayEdit("agent"))).allowed).toBe(false);
});
