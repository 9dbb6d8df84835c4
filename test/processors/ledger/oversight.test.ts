import { rmSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { open } from "../../../services/library/index.ts";
import { scratch } from "../../support/processes.ts";
import { attempt, grant, revoke } from "../../support/streams.ts";
import { randomTermsStream } from "../../support/terms-streams.ts";

async function streamOf(events, policy = { owner: "org" }, path = ":memory:") {
  const log = await open(path);
  onTestFinished(() => log.close());
  const stream = await log.create("s", policy);
  await stream.append(events);
  return Object.assign(stream, { close: () => log.close() });
}

async function seqsOf(stream, query) {
  const seqs = [];
  for (let before; before !== null; ) {
    const { events, next } = await stream.activity({ ...query, before });
    seqs.push(...events.map(({ verdict }) => verdict.seq));
    before = next;
  }
  return seqs;
}

describe("activity", () => {
  test.each([0, 1])("gives what a plain filter of every event gives, page by page (seed %i)", async (seed) => {
    const { policy, events, random } = randomTermsStream(seed, 1_800);
    const stream = await streamOf(events.slice(0, 700), policy);
    await stream.activity();
    await stream.append(events.slice(700));
    const calls = (await stream.events({ limit: 2_000 })).events.filter(({ type }) => type === "attempt").reverse();
    const parents = new Map((await stream.ledger()).grants.map(({ grant_id, parent }) => [grant_id, parent]));
    const under = (id, top) => id != null && (id === top || under(parents.get(id), top));
    const filters = {
      actor: (call, name) => call.actor === name,
      tool: (call, name) => call.tool === name,
      outcome: (call, name) => call.verdict.outcome === name,
      resource: (call, name) =>
        [call, ...(call.also ?? [])].some(({ resource }) => [resource, "docs/*"].includes(name)),
      since: (call, t) => call.t >= t,
      until: (call, t) => call.t < t,
      grant: ({ verdict: { path = [], also_paths = [], reasons = [] } }, top) =>
        [...path, ...also_paths.flat(), ...reasons.map(({ grant_id }) => grant_id)].some((id) => under(id, top)),
    };
    let found = 0;
    for (let round = 0; round < 60; round++) {
      const choices = {
        actor: random.pick(["ann", "bob", "nobody"]),
        tool: "pay",
        outcome: random.pick(["allow", "deny"]),
        resource: random.pick(["docs/b", "docs/*", "docs"]),
        since: random.between(0, 900),
        until: random.between(500, 1_600),
        grant: random.pick([...parents.keys()].slice(0, 12)),
      };
      const asked = Object.entries(choices).filter(() => random.chance(0.3));
      const wanted = calls.filter((call) => asked.every(([name, value]) => filters[name](call, value)));
      const query = { ...Object.fromEntries(asked), limit: random.pick([40, 500]) };
      expect(await seqsOf(stream, query), JSON.stringify(query)).toEqual(wanted.map(({ verdict }) => verdict.seq));
      found += Number(wanted.length > 0);
    }
    expect(found).toBeGreaterThan(25);
  });

  test("says how a gated call ended, and lists one that could not be mapped", async () => {
    const record = (more) => ({ type: "status", text: "", actor: "ann", ...more });
    const filler = Array(600).fill(attempt("bob"));
    const stream = await streamOf([
      grant("g", "org", "ann"),
      attempt("ann"),
      attempt("ann"),
      record({ attempt: 2, result: "failed" }),
      ...filler,
      record({ attempt: 3, result: "done" }),
      record({ attempt: 2, result: "done" }),
      record({ result: "refused", tool: "rm" }),
    ]);
    const { events } = await stream.activity({ actor: "ann" });
    expect(events.map(({ result, ended }) => ended ?? result)).toEqual(["refused", "done", "failed"]);
    expect([await seqsOf(stream, { outcome: "failed" }), await seqsOf(stream, { tool: "rm" })]).toEqual([[2], [607]]);
  });

  test("an index that was filled from an earlier log of the same name is not believed", async () => {
    const path = join(scratch(), "log.db");
    for (const actor of ["ann", "bob"]) {
      const stream = await streamOf(Array(600).fill(attempt(actor)), { owner: "org" }, path);
      expect(await seqsOf(stream, { actor, limit: 1_000 })).toHaveLength(600);
      await stream.close();
      rmSync(path);
    }
  });
});

test("review finds each kind once, at the top of a tree, and leaves a well-used grant alone", async () => {
  const ends = { valid_until: 5_000 };
  const stream = await streamOf([
    grant("idle", "org", "a", ends),
    grant("idle-child", "a", "a2", ends),
    grant("wide", "org", "b", { ...ends, resource: "docs/*" }),
    grant("forever", "org", "c"),
    grant("forever-child", "c", "c2"),
    grant("first", "org", "d", ends),
    grant("spare", "org", "d", ends),
    revoke("first"),
    grant("low", "org", "e", { ...ends, budget: { cents: 100 } }),
    grant("good", "org", "f", ends),
    { ...attempt("b", { action: "read_doc", resource: "docs/x/1" }), t: 500 },
    attempt("b", { action: "read_doc", resource: "docs/x/2" }),
    ...["c2", "d", "f"].map((actor) => attempt(actor)),
    attempt("e", { args: { cents: 95 } }),
    grant("new", "org", "g", ends),
  ]);
  const { findings } = await stream.review({ unused: 100 });
  expect(findings.map(({ kind, grant_id, impact }) => [kind, grant_id, impact.ended, impact.loses])).toEqual([
    ["second_path", "spare", 1, 1],
    ["budget_low", "low", 0, 0],
    ["unused", "idle", 2, 2],
    ["wider_than_use", "wide", 1, 1],
    ["endless", "forever", 2, 0],
  ]);
  expect(findings[3].command).toMatch(/--privilege View --resource 'docs\/x\/\*'.* && residualauth revoke/);
  expect(await stream.review({ unused: 100, limit: 2 })).toMatchObject({ findings: { length: 2 }, more: 3 });
});

describe("suggest", () => {
  test("folds a busy folder into one grant, keeps lone files apart, and replays the calls before `since`", async () => {
    const seen = (resource, more) => attempt("bot", { resource, observed: true, ...more });
    const stream = await streamOf([
      seen("old/report"),
      ...Array.from({ length: 700 }, (_, n) => seen(`files/notes/${n}`, { action: n % 2 ? "read_doc" : "edit_doc" })),
      seen("files/readme", { action: "read_doc" }),
      attempt("bot", { resource: "hr/pay" }),
    ]);
    const { grants, calls, would_deny, examples } = await stream.suggest({ actor: "bot", since: 2 });
    expect(grants).toMatchObject([
      { issuer: "org", resource: "files/notes/*", privilege: "Operate", actions: ["edit_doc", "read_doc"] },
      { resource: "files/readme", privilege: "View", actions: ["read_doc"] },
    ]);
    expect([calls, would_deny, examples[0].resource]).toEqual([702, 1, "old/report"]);
  });

  test("on random streams its grants are accepted, hang where the old did, and allow nothing new", async () => {
    let suggested = 0;
    for (let seed = 0; seed < 25; seed++) {
      const { policy, events, random } = randomTermsStream(2 * seed, 120);
      const stream = await streamOf(
        events.map(({ budget: _b, period: _p, valid_until: _u, ...event }) => event),
        policy,
      );
      const { head: at } = await stream.info();
      const { grants, would_deny, calls } = await stream.suggest({ actor: "ann" });
      expect((await stream.append(grants)).filter(({ outcome }) => outcome !== "accepted")).toEqual([]);
      const old = (await stream.what({ actor: "ann", at })).grants;
      await stream.append(old.map(({ grant_id }) => revoke(grant_id)));
      const made = (await stream.activity({ actor: "ann", outcome: "allow", limit: 500 })).events;
      const queries = made.map(({ actor, action, resource, args, also }) => ({ actor, action, resource, args, also }));
      const denied = (await stream.checks(queries)).filter(({ allowed }) => !allowed).length;
      const outlived = grants.length === (await stream.what({ actor: "ann" })).grants.length;
      if (outlived) expect([made.length, denied]).toEqual([calls, would_deny]);
      for (const query of queries) {
        const other = { ...query, args: { ...query.args, cents: random.between(0, 9) } };
        if (await stream.allows(other)) expect(await stream.allows({ ...other, at })).toBe(true);
      }
      suggested += outlived ? grants.length : 0;
    }
    expect(suggested).toBeGreaterThan(15);
  });
});

test("narrowing a grant never adds to what it may spend", async () => {
  const terms = { resource: "*", budget: { calls: 4 }, period: 1_000 };
  const calls = ["a/x/1", "a/y/1", "a/y/1"].map((resource) => attempt("bot", { resource }));
  const stream = await streamOf([
    grant("g", "org", "bot", terms),
    ...calls,
    attempt("bot", { action: "View", resource: "a/z" }),
  ]);
  const { grants } = await stream.suggest({ actor: "bot" });
  expect(grants).toMatchObject([{ resource: "a/*", actions: ["View", "edit_doc"], replaces: "g" }]);
  await stream.append([...grants, revoke("g")]);
  expect((await stream.apply(calls[0])).reasons[0].code).toBe("BUDGET_SPENT");
});
