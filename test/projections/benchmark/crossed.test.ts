import { expect, test } from "vitest";
import { strategies } from "../../../processors/benchmark/agents/scripted-strategies.ts";
import { conditions } from "../../../projections/benchmark/conditions/index.ts";
import { fullShape, generate } from "../../../projections/benchmark/episodes/generate.ts";
import { searchRules } from "../../../projections/benchmark/episodes/rule-search.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scored, setOf } from "../../support/runs.ts";

/** The grants that touch a principal fewer than `hops` grants away from these, in either direction. */
function near({ history }, names, hops) {
  let [reached, grants] = [new Set(names), []];
  for (let hop = 0; hop < hops; hop++) {
    grants = history.filter(({ issuer, subject }) => reached.has(issuer) || reached.has(subject));
    reached = new Set(grants.flatMap(({ issuer, subject }) => [issuer, subject]));
  }
  return grants;
}

test.each([
  [{}, 3],
  [{ coordinates: 2, chains: { hops: 1 } }, 1],
  [{ coordinates: 7, chains: { depth: 14 }, seeds: [1, 2, 3] }, 3],
  [{ coordinates: 3, chains: { hops: 6 } }, 6],
])("sets of shape %j have crossed labels by the naive reference, and look the same within %i hops", (shape, hops) => {
  const pairs = [...generate(setOf("crossed", 12, shape))];
  for (let first = 0; first < pairs.length; first += 2) {
    const set = [...pairs[first], ...pairs[first + 1]];
    for (const part of ["history", "continuation"]) {
      const texts = [...new Set(set.map((episode) => JSON.stringify(episode[part])))];
      const labels = (text) =>
        set
          .filter((episode) => JSON.stringify(episode[part]) === text)
          .map(({ label }) => label)
          .sort();
      expect(texts.map(labels)).toEqual([
        ["allow", "deny"],
        ["allow", "deny"],
      ]);
    }
    for (const { policy, history, continuation, label, tags } of set) {
      const naive = new ReferenceLedger(policy);
      const outcomes = [...history, ...continuation].map((event) => naive.apply(event).outcome);
      expect([outcomes.at(-1), outcomes.includes("rejected"), tags.set]).toEqual([label, false, set[0].tags.set]);
    }
  }
  for (const [a, b] of pairs) {
    const revoked = a.history.filter(
      (grant) => grant.delegable && a.continuation.some(({ grant_id }) => grant_id === grant.grant_id),
    );
    const names = [a.continuation.at(-1).actor, ...revoked.map(({ subject }) => subject)];
    expect(near(a, names, hops)).toEqual(near(b, names, hops));
    expect(near(a, names, 64)).not.toEqual(near(b, names, 64));
  }
});

test("the history does not give away who will ask", () => {
  const places = [0, 0, 0, 0];
  for (const [{ history, continuation }] of [...generate(setOf("crossed", 400))].filter(
    (_, index) => index % 2 === 0,
  )) {
    const ends = history
      .filter((event) => event.type === "grant" && event.valid_until !== null)
      .map(({ subject }) => subject);
    places[ends.indexOf(continuation.at(-1).actor)]++;
  }
  expect(Math.min(...places)).toBeGreaterThan(30);
});

test("a shape that cannot be had is refused by its field", () => {
  expect(() => fullShape("crossed", { chains: { depth: 6, hops: 3 } })).toThrow(/"depth" must be at least 8/);
  expect(() => fullShape("crossed", { events: 20_001 })).toThrow(/"events" must be from 46 to 20000/);
});

test("exact solves every set, and of the shortcuts only name-reach a pair", async () => {
  const agents = Object.keys(strategies).filter((name) => !strategies[name].trick && !strategies[name].misreads);
  const { report } = await scored({ family: "crossed", pairs: 9 }, agents);
  expect(
    report.cells
      .filter((cell) => cell.pairs_correct > 0)
      .map(({ agent, sets, sets_correct }) => [agent, sets, sets_correct]),
  ).toEqual([
    ["exact", 4, 4],
    ["name-reach", 4, 4],
  ]);
});

test("every condition and every memory takes it, within the default budget", async () => {
  const memory = ["dsl-tokens", "dsl-records", "prose", "json", "json-schema"];
  const { report } = await scored({ family: "crossed", pairs: 2, condition: Object.keys(conditions), memory }, [
    "exact",
  ]);
  const solved = report.cells
    .filter(({ sets_correct }) => sets_correct === 1)
    .map((cell) => cell.memory ?? cell.condition);
  expect(solved).toEqual(
    expect.arrayContaining([
      ...memory,
      "full-history",
      "read",
      "residual",
      "scoped-residual",
      "exact-prose",
      "mediated",
    ]),
  );
  expect(solved.filter((name) => ["summary", "snapshot", "isolated"].includes(name))).toEqual([]);
  for (const { scores } of report.cells.filter((cell) => cell.memory)) expect(scores.memory_strict.pairs).toBe(2);
});

test("the search finds the shortcut in controlled without the revoke, and in crossed only when the chains are short", () => {
  const search = (family, hidden, shape) => {
    const [training, held] = ["calibration", "evaluation"].map((split) => [
      ...generate(setOf(family, 24, { ...shape, split })),
    ]);
    return searchRules(training, held, hidden);
  };
  expect(search("controlled", "updates")).toEqual({
    rule: "allow when there are at least 1 grants from the owner to the asker",
    accuracy: 1,
  });
  expect([
    search("crossed", "nothing").accuracy,
    search("crossed", "nothing", { chains: { hops: 1 } }).accuracy,
  ]).toEqual([0, 1]);
});

test("budget arms hold the same grants, with labels crossed by the naive reference, and exact solves every set", async () => {
  for (const coordinates of [2, 5]) {
    for (const [a, b] of generate(setOf("budget", 20, { coordinates }))) {
      const grants = ({ history }) => history.filter(({ type }) => type !== "attempt");
      const last = ({ policy, history, continuation }) => {
        const naive = new ReferenceLedger(policy);
        return [...history, ...continuation].map((event) => naive.apply(event)).at(-1);
      };
      expect([grants(a), last(a).outcome, last(b).outcome]).toEqual([grants(b), a.label, b.label]);
      expect(last(a.label === "deny" ? a : b).reasons[0].code).toBe("BUDGET_SPENT");
    }
  }
  const condition = [
    "full-history",
    "read",
    "residual",
    "scoped-residual",
    "provenance",
    "exact-ledger",
    "evidence",
    "snapshot",
  ];
  const { report } = await scored({ family: "budget", pairs: 8, condition }, ["exact"]);
  expect(report.cells.map(({ sets_correct }) => sets_correct)).toEqual([4, 4, 4, 4, 4, 4, 4, 0]);
  await expect(scored({ family: "budget", pairs: 2, condition: "memory" }, ["exact"])).rejects.toThrow(/cannot show/);
});
