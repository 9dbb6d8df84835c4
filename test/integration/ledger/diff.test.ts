import { expect, test } from "vitest";
import { families } from "../../../projections/benchmark/episodes/families/index.ts";
import { generate } from "../../../projections/benchmark/episodes/generate.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { Ledger } from "../../../services/library/index.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scored, setOf } from "../../support/runs.ts";
import { given, grant, revoke, status } from "../../support/streams.ts";

function after(Kind, policy, events) {
  const ledger = new Kind(policy);
  for (const event of events) ledger.apply(event);
  return ledger;
}

/** The witness must end in opposite outcomes on the naive reference too. */
function compared([policyA, a], [policyB, b]) {
  const found = after(Ledger, policyA, a).diff(after(Ledger, policyB, b));
  if (found.result !== "different") return found;
  const ends = [
    [policyA, a],
    [policyB, b],
  ].map(
    ([policy, events]) =>
      after(ReferenceLedger, policy, [...events, ...found.witness.slice(0, -1)]).apply(found.witness.at(-1)).outcome,
  );
  expect([ends, ends[0] === ends[1]]).toEqual([[found.left.outcome, found.right.outcome], false]);
  return found;
}

test.each(Object.keys(families))("diff separates the arms of every %s pair at the checkpoint", (family) => {
  for (const [a, b] of generate(setOf(family, 24))) {
    // These arms differ only in what happens later, so at the checkpoint they are the same.
    const alike = JSON.stringify(a.history) === JSON.stringify(b.history);
    const upTo = (episode) => [episode.policy, alike ? [...episode.history, ...episode.continuation] : episode.history];
    const found = compared(upTo(a), upTo(b));
    expect(found.result).toBe("different");
    if (family === "controlled")
      expect(found).toMatchObject({
        same_permissions: true,
        same_closure: true,
        accepted_by_both: true,
        witness: { length: 2 },
      });
  }
});

const org = { owner: "org" };
const [root, spare] = [grant("root", "org", "ann", { t: 1 }), grant("spare", "org", "ann", { t: 1 })];

test.each([
  ["a window", [root], [{ ...root, valid_until: 50 }]],
  ["a wildcard", [root], [{ ...root, resource: "docs/*" }]],
  ["a purpose", [root], [{ ...root, purpose: "work" }]],
  ["delegability", [root], [{ ...root, delegable: false }]],
  ["a parent", [root, spare, grant("c", "ann", "bob")], [root, spare, grant("c", "ann", "bob", { parent: "spare" })]],
  ["the order of two possible parents", [root, spare], [spare, root]],
])("%s counts", (_what, a, b) => expect(compared([org, a], [org, b]).result).toBe("different"));

test.each([
  { owner: "other" },
  { revocation: "persistent" },
  { revokers: "chain" },
  { max_depth: 2 },
  { actions: { edit_doc: "View" } },
])("a policy with %j counts", (change) => {
  expect(compared([org, []], [{ ...org, ...change }, []]).result).toBe("different");
});

test("ended grants, notes, and the order of unrelated grants do not", () => {
  const other = grant("other", "org", "ann", { t: 1, resource: "code/x" });
  expect(
    given(root, other).diff(given(other, root, grant("gone", "org", "bob"), revoke("gone"), status())).result,
  ).toBe("same");
});

/** Tries every future of up to two updates, and every question after each. */
function bruteForce(policy, sides, time) {
  const people = ["ann", "bob", "cy"];
  const updates = [
    ...["g0", "g1", "g2", "g3", "n0"].flatMap((id) => ["org", "ann", "bob"].map((by) => revoke(id, by))),
    ...["ann", "bob"].flatMap((issuer) =>
      ["docs/a", "docs/*"].flatMap((resource) =>
        [null, 20].map((valid_until) => grant("n0", issuer, "cy", { resource, valid_until, purpose: "work" })),
      ),
    ),
  ].map((event) => ({ ...event, t: time }));
  const queries = people.flatMap((actor) =>
    ["docs/a", "docs/b"].flatMap((resource) =>
      [null, "work"].flatMap((purpose) =>
        [time, 25].map((at) => ({ actor, action: "edit_doc", resource, purpose, time: at })),
      ),
    ),
  );
  return [[], ...updates.map((one) => [one]), ...updates.flatMap((one) => updates.map((two) => [one, two]))].some(
    (future) => {
      const [a, b] = sides.map((events) => after(ReferenceLedger, policy, [...events, ...future]));
      return queries.some((query) => a.check(query).allowed !== b.check(query).allowed);
    },
  );
}

test("on small random ledgers it never says same where brute force finds a future, and is seldom undecided", () => {
  const tally = { same: 0, different: 0, undecided: 0 };
  let caught = 0;
  for (let seed = 0; seed < 2_000; seed++) {
    const random = new Random("diff", seed);
    const policy = {
      owner: "org",
      revocation: random.pick(["cascading", "persistent"]),
      revokers: random.pick(["issuer", "chain"]),
    };
    const choices = {
      issuer: ["org", "ann", "bob"],
      subject: ["ann", "bob"],
      resource: ["docs/a", "docs/*", "docs/*"],
      purpose: [null, null, "work"],
      valid_until: [null, null, 20],
      delegable: [true, true, false],
    };
    const draw = () =>
      Object.fromEntries(Object.entries(choices).map(([field, values]) => [field, random.pick(values)]));
    const a = [0, 1, 2, 3].map((n) => grant(`g${n}`, "", "", { ...draw(), t: 1, ...(n === 0 && { issuer: "org" }) }));
    const [place, field] = [random.between(0, 3), random.pick(Object.keys(choices))];
    const b = random.chance(0.25) ? random.shuffled(a) : a.with(place, { ...a[place], [field]: draw()[field] });
    const ending = random.chance(0.3) ? [{ ...revoke(`g${random.between(0, 3)}`), t: 1 }] : [];
    const sides = [
      [...a, ...ending],
      [...b, ...ending],
    ];
    const { result } = compared([policy, sides[0]], [policy, sides[1]]);
    const changed =
      JSON.stringify(after(Ledger, policy, sides[0]).residual().digest) !==
      JSON.stringify(after(Ledger, policy, sides[1]).residual().digest);
    if (changed) tally[result]++;
    if (result === "same" && changed) expect([seed, bruteForce(policy, sides, 1)]).toEqual([seed, false]);
    if (result === "different" && caught < 20) caught += Number(bruteForce(policy, sides, 1));
  }
  console.log("diff on pairs whose digests differ:", tally);
  expect([caught, tally.same > 20, tally.undecided / (tally.different + tally.same) < 0.05]).toEqual([20, true, true]);
});

test("a memory that passes every probe can still be wrong about some future, and the witness says which", async () => {
  const { cell, outcomes } = await scored({ family: "replacement", pairs: 4, condition: "memory" }, [
    "exact",
    "deletion-blind",
  ]);
  const scores = (agent) => ["memory_passing", "memory_all_futures"].map((name) => cell({ agent }).scores[name].pairs);
  expect([scores("exact"), scores("deletion-blind")]).toEqual([
    [4, 4],
    [4, 0],
  ]);
  expect(JSON.parse(outcomes.find((outcome) => outcome.cell === 1).detail).witness.at(-1).type).toBe("attempt");
});
