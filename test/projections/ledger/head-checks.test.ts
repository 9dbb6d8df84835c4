/** `allows` and `check` at the head, held against the reference while the stream grows. */

import { isDeepStrictEqual } from "node:util";
import { expect, test, vi } from "vitest";
import { Random } from "../../../projections/benchmark/random.ts";
import { HoldingTable } from "../../../projections/ledger/store/holding-table.ts";
import { Holdings } from "../../../projections/ledger/store/holdings.ts";
import { Ledger } from "../../../services/library/index.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { given, grant, mayEdit, randomQuery, randomStream, revoke, withoutMessage } from "../../support/streams.ts";
import { randomCall, randomTermsStream } from "../../support/terms-streams.ts";

/** Pairs that join to the same text, differ only at their ends, or are not ASCII. */
const long = "x".repeat(50);
const people = ["a", "ab", "abc", "abcd", "abcde", `${long}1`, `${long}2`, "서울", "\u0161", "\u0261", "é"];
const resources = ["c", "bc", "bcd", "d/e", "e", `${long}/1`, `${long}/2`, "y".repeat(45), "y".repeat(44), "ü"];

function sparseStream(seed) {
  const random = new Random("sparse", seed);
  const made = [];
  const events = Array.from({ length: 150 }, (_, t) => {
    if (random.chance(0.2)) return revoke(`g${random.between(0, t)}`);
    const above = random.chance(0.4) ? random.pick(made) : undefined;
    const more = {
      resource: seed % 4 === 3 && t === 100 ? "d/*" : (above?.resource ?? random.pick(resources)),
      privilege: random.pick(["View", "Operate", "Operate"]),
      ...random.pick([
        {},
        {},
        {},
        {},
        { valid_until: t + 20 },
        { valid_from: t + 9 },
        { purpose: "work" },
        { budget: { calls: 1 } },
        { budget: { cents: 3 }, actions: ["edit_doc"] },
        { where: { cents: { max: 2 } } },
      ]),
    };
    return made[made.push(grant(`g${t}`, above?.subject ?? "org", random.pick(people), more)) - 1];
  });
  return { policy: { owner: "org", revocation: seed % 2 ? "persistent" : "cascading" }, events, random };
}
const sparseQuery = (random) => ({
  actor: random.pick(people),
  action: random.pick(["read_doc", "edit_doc", "edit_doc", "unknown"]),
  resource: random.pick(resources),
  ...(random.chance(0.5) && { args: { cents: random.between(1, 4) } }),
});

function disagreements({ policy, events, random }, queryOf) {
  const [naive, ledger, wrong] = [new ReferenceLedger(policy), new Ledger(policy), []];
  for (const [index, event] of events.entries()) {
    if (index % 31 === 7) {
      const doomed = [...events.slice(index, index + 9), { type: "status", text: "", t: 0 }];
      expect(() => ledger.append(doomed)).toThrow(/goes back/);
    }
    naive.apply(event);
    ledger.apply(event);
    for (let asked = 0; asked < 12; asked++) {
      const query = queryOf(random);
      const [right, got] = [naive.check(query), withoutMessage(ledger.check(query))];
      if (ledger.allows(query) !== right.allowed || !isDeepStrictEqual(got, right)) wrong.push(query);
    }
  }
  return wrong;
}

test("awkward keys agree with the reference after every event", () => {
  for (let seed = 0; seed < 8; seed++) expect(disagreements(sparseStream(seed), sparseQuery)).toEqual([]);
});

test.each([0, 1])("so do streams with folders, purposes and terms (seed %i)", (seed) => {
  expect(disagreements(randomStream(seed, 90), randomQuery)).toEqual([]);
  expect(disagreements(randomTermsStream(seed, 90), randomCall)).toEqual([]);
});

test("keys are told apart when every hash is the same", () => {
  const spy = vi.spyOn(HoldingTable.prototype, "hash").mockReturnValue(-7);
  expect(disagreements(sparseStream(0), sparseQuery)).toEqual([]);
  spy.mockRestore();
});

test("an index only proposes: one that offers every grant on every resource allows nothing more", () => {
  const spy = vi.spyOn(Holdings.prototype, "resourcesOver").mockReturnValue([...resources, "d/*"]);
  for (const seed of [0, 3]) expect(disagreements(sparseStream(seed), sparseQuery)).toEqual([]);
  spy.mockReturnValue([]);
  expect(disagreements(sparseStream(0), sparseQuery)).not.toEqual([]);
  spy.mockRestore();
});

test("after a large cascade, no answer is stale", () => {
  const agents = Array.from({ length: 1_000 }, (_, n) => `agent${n}`);
  const ledger = given(grant("top", "org", "boss"), ...agents.map((agent) => grant(agent, "boss", agent)));
  expect(agents.every((agent) => ledger.allows(mayEdit(agent)))).toBe(true);
  ledger.apply(revoke("top"));
  expect(agents.some((agent) => ledger.allows(mayEdit(agent)))).toBe(false);
});

test("a grant ends by the wall clock, and bad input is still refused", () => {
  let now = 1_000;
  const ledger = new Ledger({ owner: "org", clock: "wall" }, { clock: () => now });
  ledger.apply(grant("g", "org", "ann", { valid_until: 2_000 }));
  expect(ledger.allows(mayEdit("ann"))).toBe(true);
  now = 2_000;
  expect(ledger.allows(mayEdit("ann"))).toBe(false);
  for (const bad of [null, mayEdit(""), mayEdit("ann", { purpse: "x" }), mayEdit("ann", { action: 7 })])
    expect(() => ledger.allows(bad)).toThrow(expect.objectContaining({ code: "BAD_INPUT" }));
});
