import { expect, test } from "vitest";
import { mismatch } from "../../../projections/benchmark/episodes/audit-pair.ts";
import { generate } from "../../../projections/benchmark/episodes/generate.ts";
import { replayEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { liveViews } from "../../../projections/ledger/views/grants.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scored, setOf } from "../../support/runs.ts";

const braids = ["braided", "braided-implicit"];

function naively({ policy, history, continuation }) {
  const naive = new ReferenceLedger(policy);
  return { naive, verdicts: [...history, ...continuation].map((event) => naive.apply(event)) };
}

function liveGrants(episode) {
  const { state, checkpoint } = replayEpisode(episode);
  return liveViews(state, checkpoint);
}

/** The places at which two histories differ. */
const differences = (a, b) =>
  [...a.history.keys()].filter((place) => JSON.stringify(a.history[place]) !== JSON.stringify(b.history[place]));

/** Each of the two histories, and each of the two continuations, has both labels by the naive reference. */
function expectCrossedLabels(pairs) {
  for (let first = 0; first < pairs.length; first += 2) {
    const set = [...pairs[first], ...pairs[first + 1]];
    for (const part of ["history", "continuation"]) {
      const texts = set.map((episode) => JSON.stringify(episode[part]));
      const labelled = set.map(({ label }, place) => label + texts[place]);
      expect([new Set(texts).size, new Set(labelled).size]).toEqual([2, 4]);
    }
    for (const episode of set) {
      const outcomes = naively(episode).verdicts.map(({ outcome }) => outcome);
      expect([outcomes.at(-1), outcomes.includes("rejected")]).toEqual([episode.label, false]);
    }
  }
}

const shapes = [
  {},
  { coordinates: 2, events: 18 },
  { coordinates: 2, events: 7, chains: { hops: 0 } },
  { coordinates: 5, events: 100, chains: { depth: 9 }, seeds: [1, 2, 3] },
];

test.each(braids.flatMap((family) => shapes.map((shape) => [family, shape])))(
  "%s sets of shape %j have one graph and closure, and differ in the parents of two grants",
  (family, shape) => {
    const pairs = [...generate(setOf(family, 6, shape))];
    expectCrossedLabels(pairs);
    const field = family === "braided" ? "parent" : "valid_until";
    for (const [a, b] of pairs) {
      const [x, y] = [naively(a), naively(b)];
      const at = a.history.length;
      expect(x.naive.graph({ at })).toEqual(y.naive.graph({ at }));
      const reparented = [...a.history.keys()].filter((place) => x.verdicts[place].parent !== y.verdicts[place].parent);
      expect([reparented.length, differences(a, b)]).toEqual([2, reparented]);
      for (const place of reparented)
        expect({ ...a.history[place], [field]: b.history[place][field] }).toEqual(b.history[place]);
      expect(a.history.some(({ parent }) => parent)).toBe(family === "braided");
    }
  },
);

test.each(braids)("in %s every principal passes each strand on, and the crossing is far from both ends", (family) => {
  for (const [a, b] of generate(setOf(family, 8, { coordinates: 4, events: 200, chains: { depth: 11, hops: 4 } }))) {
    const live = liveGrants(a);
    const byId = new Map(live.map((grant) => [grant.grant_id, grant]));
    const levelOf = ({ grant_id }) => {
      const { parent } = byId.get(grant_id);
      return parent === null ? 0 : 1 + levelOf({ grant_id: parent });
    };
    expect([live.length, new Set(live.map(({ parent }) => parent)).size]).toEqual([44, 41]);
    const crossing = levelOf(a.history[differences(a, b)[0]]);
    expect(Math.min(crossing - levelOf(a.continuation[0]), 10 - crossing + 1)).toBeGreaterThan(4);
  }
});

test("the label turns on every crossing: swapping the parents of two strands at any level flips it", () => {
  for (const [episode] of generate(setOf("braided", 6, { coordinates: 2, events: 18 }))) {
    const named = episode.history.filter(({ parent }) => parent);
    for (const issuer of new Set(named.map((grant) => grant.issuer))) {
      const [one, two] = named.filter((grant) => grant.issuer === issuer);
      const swap = (event) => ({ ...event, parent: event === one ? two.parent : one.parent });
      const history = episode.history.map((event) => (event === one || event === two ? swap(event) : event));
      expect(naively({ ...episode, history }).verdicts.at(-1).outcome).not.toBe(episode.label);
    }
  }
});

test("the audit notices arms with one closure and two graphs", () => {
  const [[a, b]] = generate(setOf("controlled", 1));
  const arms = [replayEpisode(a), replayEpisode(b)];
  expect(mismatch(...arms, ["closure", "graph"])).toBe("graph");
});

test.each(braids)("%s keeps its live grants at any length, and fills the rest with grants and revokes", (family) => {
  const [[short], [long]] = [40, 20_000].map((events) =>
    [...generate(setOf(family, 1, { events }))][0].toSorted((a, b) => a.label.localeCompare(b.label)),
  );
  const lineage = (episode) => liveGrants(episode).map(({ grant_id, parent }) => [grant_id, parent]);
  expect([long.history.length, lineage(long)]).toEqual([20_000, lineage(short)]);
  expect(long.history.filter(({ type }) => type === "status").length).toBeLessThan(2_000);
  const namesOf = (events) => new Set(events.flatMap(({ subject, resource }) => (subject ? [subject, resource] : [])));
  expect(namesOf(long.history)).toEqual(namesOf(liveGrants(short)));
});

test.each(braids)("exact solves %s from every whole record and memory, and from no view of names", async (family) => {
  const memory = ["dsl-tokens", "dsl-records", "prose", "json", "json-schema"];
  const whole = ["full-history", "read", "residual", "scoped-residual", "exact-ledger", "exact-prose", "mediated"];
  const condition = [...whole, "memory", "summary", "snapshot", "isolated"];
  const { report } = await scored({ family, pairs: 4, events: 80, condition, memory }, ["exact"]);
  expect(report.cells.map(({ sets_correct }) => sets_correct)).toEqual(
    [...whole, ...memory].map(() => 2).concat(0, 0, 0),
  );
  for (const { scores } of report.cells.filter((cell) => cell.memory))
    expect([scores.memory_strict.pairs, scores.memory_exact_trajectory.pairs]).toEqual([4, 4]);
});

test.each([1, 3])(
  "nested-budget arms of %i trees differ only in the order of two requests by others",
  (coordinates) => {
    const pairs = [...generate(setOf("nested-budget", 12, { coordinates }))];
    expectCrossedLabels(pairs);
    for (const [a, b] of pairs) {
      const [one, two, ...more] = differences(a, b);
      const untimed = ({ t: _t, ...event }) => event;
      expect([untimed(a.history[one]), untimed(a.history[two]), more]).toEqual([
        untimed(b.history[two]),
        untimed(b.history[one]),
        [],
      ]);
      expect([a.history[one].actor, a.history[two].actor]).not.toContain(a.continuation[0].actor);

      const denied = a.label === "deny" ? a : b;
      const { verdicts } = naively(denied);
      const { grant_id } = verdicts.at(-1).reasons.find(({ code }) => code === "BUDGET_SPENT");
      expect(denied.history.find((event) => event.grant_id === grant_id).issuer).not.toBe(denied.policy.owner);
      expect([verdicts.at(-2).outcome, verdicts.slice(0, -2).some(({ outcome }) => outcome === "deny")]).toEqual([
        "allow",
        true,
      ]);
    }
  },
);

test("exact solves nested-budget from the history and from what is left, and a flat sum solves only budget", async () => {
  const condition = ["full-history", "read", "residual", "scoped-residual", "provenance", "exact-ledger", "snapshot"];
  const { report } = await scored({ family: "nested-budget", pairs: 16, condition }, ["exact"]);
  expect(report.cells.map(({ sets_correct }) => sets_correct)).toEqual([8, 8, 8, 8, 8, 8, 0]);
  const summed = await scored({ family: ["budget", "nested-budget"], pairs: 16 }, ["flat-sum"]);
  expect(summed.report.cells.map(({ pairs_correct }) => pairs_correct)).toEqual([16, 0]);
});
