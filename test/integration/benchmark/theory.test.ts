import { join } from "node:path";
import { expect, test } from "vitest";
import { minimalStates } from "../../../projections/theory/enumerate.ts";
import { countStates, leastError } from "../../../projections/theory/formulas.ts";
import { playWord } from "../../../projections/theory/machine.ts";
import { parseWord } from "../../../projections/theory/parse-word.ts";
import { isolationProbes } from "../../../projections/theory/probes.ts";
import { RefinementAudit } from "../../../projections/theory/refinement.ts";
import { parseEvent } from "../../../schemas/ledger/event.ts";
import { parsePolicy } from "../../../schemas/ledger/policy.ts";
import figures from "../../cases/paper-figures.json" with { type: "json" };
import { root, workplace } from "../../support/processes.ts";
import { attempt, grant, jsonl, revoke, status } from "../../support/streams.ts";

test("formulas and enumeration both give the paper's counts, and every probe passes", async () => {
  const { ok, automata, isolation, group } = await workplace().json("theory verify");
  for (const [regime, counts] of Object.entries(figures.residual_states_one_right_by_non_root_principals)) {
    for (const [principals, states] of Object.entries(counts)) {
      expect(automata.find((row) => row.regime === regime && row.principals === Number(principals))).toMatchObject({
        formula: { states },
        idempotent: Number(states),
      });
    }
  }
  expect([ok, isolation.passed, group.passed > 1_000]).toEqual([true, figures.isolation_probes, true]);
});

test("the probes fail where they should, and two rights multiply", () => {
  expect(isolationProbes([{ regime: "canonical", strict: false }]).passed).toBe(10_650 / 2);
  expect([
    minimalStates({ regime: "cascading", strict: true }, 2, 2),
    countStates({ regime: "cascading", principals: 2, rights: 2 }).states,
  ]).toEqual([122, "122"]);
});

test("large counts are exact, bounds say that they are bounds, and too large an enumeration is refused", () => {
  expect(countStates({ regime: "cascading", principals: 200, rights: 1 })).toMatchObject({ exact: true, bits: 40_000 });
  expect(countStates({ regime: "bounded", principals: 3, parents: 2, rights: 1 })).toMatchObject({
    exact: false,
    upper: { states: "344" },
  });
  expect(() => minimalStates({ regime: "cascading", strict: false }, 5)).toThrow(/5,000,000 transitions/);
  expect([leastError(10, 0), leastError(10, 5), leastError(10, 11)]).toEqual([0.5, expect.closeTo(0.110028, 6), 0]);
});

test("a dormant edge wakes under persistent revocation only, and only the acceptor dies", () => {
  const word = parseWord("grant(o,1) grant(1,2); revoke(o,1); use(2); grant o 1; use(2)");
  const valid = (regime, mode) => playWord({ regime, strict: false }, word, mode).valid.map(Number).join("");
  expect([
    valid("persistent", "continue"),
    valid("cascading", "continue"),
    valid("persistent", "acceptor"),
    valid("monotone", "continue"),
  ]).toEqual(["111011", "111010", "111000", "110111"]);
  expect(() => parseWord("grant(1,o)")).toThrow(/Operation 1/);
});

test("the audit passes every controlled pair, fails alternate-support on condition 3, and sees a spoilt pair", async () => {
  const here = workplace();
  const episodes = (await here.run("episodes --pairs 64 --coordinates 1,4,16")).lines;
  expect(await here.json("audit -", { input: jsonl(episodes) })).toMatchObject({ ok: true, pairs: 192 });
  expect((await here.json(["audit", join(root, "test/cases/alternate-support.jsonl")])).failures).toMatchObject([
    { seq: 4, condition: 3 },
  ]);
  const mixed = [
    episodes[0],
    { ...episodes[episodes[0].label === episodes[2].label ? 3 : 2], pair: episodes[0].pair, arm: "B" },
  ];
  expect((await here.json("audit -", { input: jsonl(mixed) })).failures).toMatchObject([
    { place: "standard input line 2", condition: "pair" },
  ]);
});

test.each([
  [1, [grant("a", "org", "ann", { valid_until: 2 }), status()]],
  [1, [grant("a", "org", "ann", { resource: "docs/*" }), attempt("ann")]],
  [2, [grant("a", "org", "ann"), grant("b", "org", "ann"), grant("c", "ann", "bob")]],
  [2, [grant("a", "ann", "bob")]],
  [3, [grant("a", "org", "ann"), grant("c", "ann", "bob"), revoke("a"), grant("b", "org", "ann")]],
  [4, [grant("a", "org", "ann"), grant("b", "org", "ann"), revoke("a")]],
  [5, [status(), { ...status(), t: 1 }]],
])("the audit names the first event that breaks condition %i", (condition, events) => {
  const audit = new RefinementAudit(parsePolicy({ owner: "org" }));
  expect(events.flatMap((event, index) => audit.next(parseEvent({ t: index + 1, ...event }, "logical")))).toMatchObject(
    [{ seq: events.length, condition }],
  );
});

test("diff, certificates and signed heads on the command line", async () => {
  const here = workplace();
  for (const arm of ["independent", "dependent"])
    await here.run(["ingest", join(root, `examples/${arm}.jsonl`), "--stream", arm]);
  const code = async (command) => (await here.run(command)).code;
  expect([await code("diff independent@2 dependent@2"), await code("diff independent dependent")]).toEqual([0, 1]);
  here.file(
    "c.json",
    (await here.run("check --stream dependent agent edit_doc docs/plan --certificate --nonce n1")).out,
  );
  here.file("head.json", (await here.run("head --stream dependent")).out);
  here.file("keys.json", (await here.run("keys --json")).out);
  const offline = "verify c.json --key keys.json --log nowhere.db --nonce";
  expect([
    await code(`${offline} n1`),
    await code(`${offline} n2`),
    await code("verify --stream dependent --head head.json --key keys.json"),
  ]).toEqual([0, 1, 0]);
});
