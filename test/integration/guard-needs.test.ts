/** What a guarded call is charged, in this process and with a gate's token over HTTP. */
import { describe, expect, onTestFinished, test } from "vitest";
import { Client } from "../../services/client/index.ts";
import { open } from "../../services/library/index.ts";
import { adminToken, workplace } from "../support/processes.ts";

const policy = { owner: "org", clock: "wall" };
const places = {
  async library() {
    const connection = await open(":memory:");
    onTestFinished(() => connection.close());
    const admin = await connection.create("acme", policy);
    return [admin, admin];
  },
  async service() {
    const { url, mint } = await workplace().serve();
    const admin = await new Client({ url, token: adminToken }).create("acme", policy);
    return [admin, new Client({ url, token: await mint("gateway", "gate") }).stream("acme")];
  },
};

const pay = (resource, args, actor = "bot") => ({ actor, action: "edit_doc", resource, args });

describe.each(Object.entries(places))("%s", (_, start) => {
  async function desk() {
    const [admin, stream] = await start();
    const terms = { issuer: "org", privilege: "Operate", resource: "orders/*", budget: { cents: 100 } };
    for (const subject of ["bot", "ann"]) await admin.grant({ grant_id: subject, subject, ...terms });
    return {
      call: (needs) =>
        stream
          .guard(() => "ran", needs)()
          .catch(({ code, message }) => `${code} ${message}`),
      left: async (actor) => (await admin.check(pay("orders/1", { cents: 0 }, actor))).remaining.cents,
      attempts: async () => (await admin.events()).events.filter(({ type }) => type === "attempt"),
    };
  }
  const cents = 20;

  test("a list of needs is one attempt, charged once, and a denied one costs nothing", async () => {
    const { call, left, attempts } = await desk();
    expect(await call([pay("orders/1", { cents }), pay("orders/2", { cents })])).toBe("ran");
    expect(await call([pay("orders/1", { cents }), pay("payroll", { cents })])).toMatch(/^DENIED.*"payroll"/);
    expect([await left(), (await attempts()).length]).toEqual([80, 2]);
    expect(await call([pay("orders/1", { cents }), pay("orders/2"), pay("orders/3", { to: "x" })])).toBe("ran");
    expect((await attempts())[2]).toMatchObject({ args: { cents, to: "x" }, verdict: { remaining: { cents: 60 } } });
  });

  test("needs that differ in actor or arguments are each charged, and only if all pass", async () => {
    const { call, left, attempts } = await desk();
    expect(await call([pay("orders/1", { cents }), pay("payroll", { cents }, "ann")])).toMatch(/^DENIED "ann"/);
    expect(await attempts()).toMatchObject([{ actor: "ann", verdict: { outcome: "deny" } }]);
    expect(await call([pay("orders/1", { cents: 60 }), pay("orders/2", { cents: 50 })])).toMatch(/BUDGET_SPENT/);
    expect(await left()).toBe(100);
    expect(await call([pay("orders/1", { cents }), pay("orders/1", { cents }, "ann")])).toBe("ran");
    const rivals = Array.from({ length: 12 }, () => call([pay("orders/1", { cents: 1 }), pay("orders/2", { cents })]));
    expect((await Promise.all(rivals)).filter((told) => told === "ran")).toHaveLength(3);
    expect([await left(), await left("ann")]).toEqual([80 - 3 * 21, 80]);
  });

  test("an unused argument counts as not given, and a long integer is exact or refused", async () => {
    const { call, attempts } = await desk();
    expect(await call(pay("orders/1", { cents: 20n, note: null, filter: {}, page: { size: null } }))).toBe("ran");
    for (const id of [12345678901234567890n, JSON.parse("12345678901234567890"), [2 ** 53]])
      expect(await call(pay("orders/1", { cents, id }))).toMatch(/^BAD_INPUT "args.id" is an integer too large/);
    expect(await call(pay("orders/1", { cents: null }))).toMatch(/ARGUMENT_REFUSED/);
    expect((await attempts()).map(({ args }) => args)).toEqual([{ cents }, undefined]);
  });
});
