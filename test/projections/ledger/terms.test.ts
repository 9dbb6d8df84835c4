import { describe, expect, test } from "vitest";
import { eventOfRow, fileFormats, readRows } from "../../../schemas/files/read.ts";
import { writeStream } from "../../../schemas/files/write.ts";
import { contentOf, parseEvent, plainEvent } from "../../../schemas/ledger/event.ts";
import { parsePolicy } from "../../../schemas/ledger/policy.ts";
import { Ledger } from "../../../services/library/index.ts";
import { attempt, given, grant, mayEdit, revoke } from "../../support/streams.ts";
import { randomCall, randomTermsStream } from "../../support/terms-streams.ts";

const list = (length, item) => Array.from({ length }, (_, n) => item(n));
const record = (length, value) => Object.fromEntries(list(length, (n) => [`n${n}`, value]));
const granting = (more) => grant("g", "org", "ann", more);

test.each([
  ["actions", 64, (n) => granting({ actions: list(n, (each) => `a${each}`) })],
  ["where", 32, (n) => granting({ where: record(n, { max: 1 }) })],
  ["budget", 8, (n) => granting({ budget: record(n, 1) })],
  ["note", 1_024, (n) => granting({ note: "😀".repeat(n) })],
  ["note", 1_024, (n) => ({ ...revoke("g"), note: "x".repeat(n) })],
  ["resource", 4_096, (n) => granting({ resource: "x".repeat(n) })],
  ["args", 32, (n) => attempt("ann", { args: record(n, 1) })],
  ["args.a", 1_000, (n) => attempt("ann", { args: { a: list(n, Number) } })],
  ["args.a", 4_096, (n) => attempt("ann", { args: { a: "x".repeat(n) } })],
  ["also", 999, (n) => attempt("ann", { also: list(n, () => ({ action: "View", resource: "a" })) })],
])("%s is taken at %i, and refused by name just past it", (field, edge, eventOf) => {
  expect(given().apply(eventOf(edge)).seq).toBe(1);
  expect(() => given().apply(eventOf(edge + 1))).toThrow(expect.objectContaining({ code: "BAD_INPUT", field }));
});

test.each([
  ["actions", granting({ actions: [] })],
  ["where", granting({ where: {} })],
  ["budget", granting({ budget: {} })],
  ["budget.calls", granting({ budget: { calls: 0 } })],
  ["budget.calls", granting({ budget: { calls: 1.5 } })],
  ["where.a", granting({ where: { a: { in: [1], max: 2 } } })],
  ["where.a", granting({ where: { a: { min: 3, max: 2 } } })],
  ["period", granting({ period: 5 })],
  ["period", granting({ budget: { calls: 1 }, period: 0 })],
  ["args.a", attempt("ann", { args: { a: { nested: 1 } } })],
  ["args.a", attempt("ann", { args: { a: Number.NaN } })],
  ["args.a", attempt("ann", { args: { a: null } })],
])("a bad %s is refused by name: %j", (field, event) => {
  expect(() => given().apply(event)).toThrow(expect.objectContaining({ code: "BAD_INPUT", field }));
});

test("a denial names the rule and the value, or what is left and when it starts afresh", () => {
  const ledger = new Ledger({ owner: "org", clock: "wall" }, { clock: () => Date.UTC(2030, 0, 1) });
  ledger.apply(granting({ where: { cents: { max: 50 } }, budget: { cents: 60 }, period: "1d" }));
  const spend = (cents) => ledger.apply(attempt("ann", { args: { cents } }));
  expect(spend(51).message).toMatch(/"cents".*up to 50.*51/);
  expect(spend(40).remaining).toEqual({ cents: 20 });
  expect(spend(40).message).toMatch(/BUDGET_SPENT.*20.*2030-01-02/);
});

async function read(text, name) {
  const values = [];
  for await (const rows of readRows({ name, bytes: [Buffer.from(text)] }))
    values.push(...rows.map(({ value }) => value));
  return values.filter(({ type }) => type !== "policy").map((value) => eventOfRow(value, "logical", {}));
}

test.each(fileFormats)("terms read back unchanged from %s", async (format) => {
  const { policy, events: inputs } = randomTermsStream(2, 200);
  inputs.push(granting({ actions: ["a,b", "=c"], budget: { "x=y": 1 }, note: "*" }), attempt("ann", { tool: "-" }));
  const events = inputs.map((input) => parseEvent(input, "logical"));
  let text = "";
  for await (const part of writeStream(format, parsePolicy(policy), [events.map((event) => plainEvent(event))]))
    text += part;
  const contents = (all) => all.map((event) => contentOf(event, event.t));
  expect(contents(await read(text, `s.${format}`))).toEqual(contents(events));
});

test("in a spreadsheet, actions and a budget are typed as on the command line", async () => {
  const sheet = `Type;Grant_ID;Issuer;Subject;Privilege;Resource;Actions;Budget;Where\r
grant;g;org;ann;Operate;a;edit_doc, read_doc;calls=5, cents=100;{“cents”:{“max”:9}}\r\n`;
  expect(await read(sheet, "s.csv")).toMatchObject([
    { actions: ["edit_doc", "read_doc"], budget: { calls: 5, cents: 100 }, where: { cents: { max: 9 } } },
  ]);
});

describe("reissue", () => {
  const team = (revocation) => {
    const ledger = new Ledger({ owner: "org", revocation });
    ledger.append([
      grant("desk", "org", "lead", { valid_until: 100, budget: { calls: 3 } }),
      grant("long", "lead", "bot", { valid_until: 100 }),
      grant("short", "lead", "temp", { valid_until: 50 }),
      attempt("bot"),
    ]);
    return ledger;
  };

  test.each(["cascading", "persistent"])("hands a tree over with what it has spent, and ends the old (%s)", (rule) => {
    const ledger = team(rule);
    expect(ledger.reissue({ grant_id: "desk", subject: "deputy", ttl: 495 }).grants).toEqual([
      { grant_id: "desk~2", replaces: "desk", issuer: "org", subject: "deputy", valid_until: 500 },
      { grant_id: "long~2", replaces: "long", issuer: "deputy", subject: "bot", valid_until: 500 },
      { grant_id: "short~2", replaces: "short", issuer: "deputy", subject: "temp", valid_until: 50 },
    ]);
    expect(ledger.residual().grants.map(({ grant_id }) => grant_id)).toEqual(["desk~2", "long~2", "short~2"]);
    expect(ledger.check(mayEdit("bot"))).toMatchObject({ path: ["desk~2", "long~2"], remaining: { calls: 2 } });
  });

  test("a dry run records nothing, and a repeat under one key records once", () => {
    const ledger = team("cascading");
    const plan = ledger.reissue({ grant_id: "desk", dry_run: true });
    expect(ledger.head).toBe(4);
    const twice = [1, 2].map(() => ledger.reissue({ grant_id: "desk", id: "k" }).grants);
    expect([...twice, ledger.head]).toEqual([plan.grants, plan.grants, 8]);
  });

  test("on random streams it allows no call that was denied, and leaves no more of any budget", () => {
    let reissued = 0;
    for (let seed = 0; seed < 60; seed++) {
      const { policy, events, random } = randomTermsStream(seed, 60);
      const ledger = new Ledger(policy);
      ledger.append(events);
      const { grants, at } = ledger.residual();
      try {
        ledger.reissue({ grant_id: random.pick(grants).grant_id });
        reissued++;
      } catch (error) {
        expect([error.code, ledger.head]).toEqual(["CONFLICT", at]);
      }
      const { grants: after, time } = ledger.residual();
      const before = ledger.ledger({ at, time }).grants;
      for (const copy of after.filter(({ replaces }) => replaces))
        expect(copy.remaining).toEqual(before.find(({ grant_id }) => grant_id === copy.replaces).remaining);
      for (let asked = 0; asked < 30; asked++) {
        const call = randomCall(random);
        if (ledger.allows(call)) expect(ledger.allows({ ...call, at, time })).toBe(true);
      }
    }
    expect(reissued).toBeGreaterThan(40);
  });
});
