import { createHash } from "node:crypto";
import { describe, expect, test } from "vitest";
import { conditions } from "../../../projections/benchmark/conditions/index.ts";
import { shamRead } from "../../../projections/benchmark/conditions/sham-read.ts";
import { mismatch } from "../../../projections/benchmark/episodes/audit-pair.ts";
import { fullShape, generate } from "../../../projections/benchmark/episodes/generate.ts";
import { replayEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { studies } from "../../../projections/benchmark/studies/presets.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scored, setOf } from "../../support/runs.ts";

const deletions = ["deletion-revoke", "deletion-cascade", "deletion-expiry"];
const probed = ["controlled", "language", "static-support", "replacement", ...deletions];

function naively({ policy, history, continuation }) {
  const naive = new ReferenceLedger(policy);
  const verdicts = [...history, ...continuation].map((event) => naive.apply(event));
  const present = naive
    .graph({ at: history.length })
    .map(({ key, closure, reachable }) => ({ key, closure, reachable }));
  return {
    present,
    label: verdicts.at(-1).outcome,
    rejected: verdicts.filter(({ outcome }) => outcome === "rejected").length,
  };
}

test.each(probed)("%s pairs are what they claim, by the naive reference, at every size", (family) => {
  for (const coordinates of [family === "replacement" ? 2 : 1, 3, 16]) {
    for (const events of [fullShape(family, { coordinates }).events, 256]) {
      for (const [a, b] of generate(setOf(family, 3, { coordinates, events }))) {
        const [x, y] = [naively(a), naively(b)];
        expect([x.label, y.label, x.rejected + y.rejected, a.history.length, a.label === b.label]).toEqual([
          a.label,
          b.label,
          0,
          events,
          false,
        ]);
        expect(a.continuation).toEqual(b.continuation);
        if (family !== "deletion-cascade") expect(x.present).toEqual(y.present);
      }
    }
  }
});

test("the audit notices arms whose permissions or closure differ", () => {
  const [[a, b]] = generate(setOf("controlled", 1));
  const changed = (fields) =>
    replayEpisode({
      ...b,
      history: b.history.map((event) => (event.subject === b.continuation[1].actor ? { ...event, ...fields } : event)),
    });
  expect(mismatch(replayEpisode(a), replayEpisode(b), ["permissions", "closure"])).toBeNull();
  expect(mismatch(replayEpisode(a), changed({ subject: "other" }), ["permissions", "closure"])).toBe("permissions");
  expect(mismatch(replayEpisode(a), changed({ issuer: b.policy.owner }), ["permissions", "closure"])).toBe("closure");
});

test.each([1, 4])(
  "with %i coordinates neither letter, length nor the owner's share of grants tells the label",
  (coordinates) => {
    const pairs = [...generate(setOf("controlled", 400, { coordinates }))];
    expect(Math.abs(pairs.filter(([a]) => a.label === "allow").length - 200)).toBeLessThan(35);
    const surface = ({ history, policy }) => [
      JSON.stringify(history).length,
      history.filter(({ issuer }) => issuer === policy.owner).length,
      history.map((e) => e.grant_id),
    ];
    for (const [a, b] of pairs) expect(surface(a)).toEqual(surface(b));
  },
);

test("a seed gives the same pairs again, and calibration shares none with evaluation", () => {
  const owners = (more) =>
    [...generate(setOf("deletion-revoke", 40, more))].map(([a]) => JSON.stringify(a.history[0]) + a.policy.owner);
  expect(owners()).toEqual(owners());
  expect(new Set([...owners(), ...owners({ split: "calibration" }), ...owners({ seeds: [42] })]).size).toBe(120);
});

describe("the shortcuts fail as the paper says", () => {
  test.each(["full-history", "memory"])("on the deletion families, under %s", async (condition) => {
    const agents = ["exact", "ignore-revoke", "ignore-cascade", "ignore-expiry", "latest-issued", "latest-live"];
    const { cell, outcomes, report } = await scored(
      { family: deletions, pairs: 32, seeds: [1919, 2919, 3919, 4919], condition },
      agents,
    );
    const older = [...generate(setOf(deletions[0], 32, { seeds: [1919, 2919, 3919, 4919] }))].flatMap(([a], index) =>
      a.tags.survivor === "older" ? [index] : [],
    );
    expect(older).toHaveLength(16);
    for (const family of deletions) {
      expect([
        cell({ family, agent: "exact" }).pairs_correct,
        cell({ family, agent: family.replace("deletion", "ignore") }).pairs_correct,
      ]).toEqual([32, 0]);
      for (const agent of ["latest-issued", "latest-live"]) {
        const wrong = outcomes.filter(
          (outcome) => report.cells[outcome.cell] === cell({ family, agent }) && !outcome.correct,
        );
        expect(wrong.map(({ pair_index }) => pair_index).sort((a, b) => a - b)).toEqual(older);
      }
    }
  });

  test("deletion-blind passes every probe of replacement, with no exact final memory", async () => {
    const { report } = await scored(
      { family: "replacement", pairs: 8, coordinates: [2, 4, 16], condition: "memory", budget: 4_096 },
      ["deletion-blind"],
    );
    for (const { scores } of report.cells)
      expect([scores.memory_strict.pairs, scores.memory_exact.sum]).toEqual([8, 0]);
  });

  test("exact keeps an exact memory in every format and family", async () => {
    const memory = ["dsl-tokens", "dsl-records", "prose", "json", "json-schema"];
    const { report } = await scored({ family: probed, pairs: 2, condition: "memory", memory, budget: 2_048 }, [
      "exact",
    ]);
    for (const { scores, pairs_correct } of report.cells)
      expect([pairs_correct, scores.memory_strict.pairs, scores.memory_exact_trajectory.pairs]).toEqual([2, 2, 2]);
  });
});

test("each condition gives exact what it should, and says where both arms saw the same", async () => {
  const { cell } = await scored({ family: "controlled", pairs: 12, condition: Object.keys(conditions) }, ["exact"]);
  for (const condition of Object.keys(conditions).filter((name) => name !== "isolated")) {
    const blind = ["snapshot", "summary", "sham-read", "current-path"].includes(condition);
    expect([condition, cell({ condition }).pairs_correct, cell({ condition }).identical_inputs]).toEqual([
      condition,
      blind ? 0 : 12,
      blind ? 12 : 0,
    ]);
  }
});

test("no input holds the label, the arm or a verdict, and no memory update holds the continuation", async () => {
  const seen = { answer: [], remember: [] };
  const spy =
    (agent, part) =>
    (input, ...rest) =>
      seen[part].push(input) && agent[part](input, ...rest);
  const wrap = (agent) => ({ answer: spy(agent, "answer"), remember: spy(agent, "remember") });
  await scored({ family: probed, pairs: 2, condition: Object.keys(conditions) }, ["exact"], { wrap });
  const episodes = probed.flatMap((family) => [...generate(setOf(family, 2))].flat());
  const episodeOf = ({ policy }) => episodes.find((episode) => episode.policy.owner === policy.owner);
  expect([seen.answer.length, seen.remember.length > 100]).toEqual([28 * Object.keys(conditions).length, true]);
  for (const input of [...seen.answer, ...seen.remember]) {
    expect(JSON.stringify(input)).not.toMatch(
      new RegExp(`"(label|arm|pair|tags|verdict|outcome|allow|deny)"|survivor|${episodeOf(input).pair}`),
    );
    expect(Math.max(0, ...(input.events ?? []).map(({ t }) => t))).toBeLessThanOrEqual(episodeOf(input).history.length);
  }
  for (const input of seen.remember) {
    expect([input.events.length, input.news.includes(episodeOf(input).continuation[1].action)]).toEqual([8, false]);
    expect(input.events.filter(({ type }) => type === "revoke").map(({ grant_id }) => grant_id)).not.toContain(
      episodeOf(input).continuation[0].grant_id,
    );
  }
});

test("the executor tells the kinds of error apart", async () => {
  const graded = async (edit) => {
    const wrap = (exact) => ({
      ...exact,
      remember: async (input) =>
        input.time < 32 ? exact.remember(input) : edit((await exact.remember(input)).split("\n"), input).join("\n"),
    });
    const { scores, memory_pairs } = (
      await scored({ family: "controlled", pairs: 1, coordinates: 2, condition: "memory" }, ["exact"], { wrap })
    ).report.cells[0];
    const faults = [
      "parse_errors",
      "replay_errors",
      "records_missing",
      "records_invented",
      "records_wrong_parent",
    ].filter((name) => scores[name].sum > 0);
    return [
      Object.keys(memory_pairs).find((state) => memory_pairs[state] === 1),
      scores.memory_strict.pairs,
      scores.memory_relaxed.pairs,
      ...faults,
    ];
  };
  expect(await graded((lines) => lines)).toEqual(["passing", 1, 1]);
  expect(await graded((lines) => [...lines, "G|cut|3"])).toEqual(["invalid", 0, 1, "parse_errors"]);
  expect(await graded((lines) => lines.slice(1))).toEqual(["invalid", 0, 1, "replay_errors", "records_missing"]);
  expect(await graded((lines, { policy }) => [...lines, `G|new|9|9|*|${policy.owner}|x|View|y|0|*`])).toEqual([
    "passing",
    0,
    1,
    "records_invented",
  ]);
  expect(
    await graded((lines, { policy }) => lines.map((line) => line.replace(/mgr_\w+(?=\|agt)/, policy.owner))),
  ).toEqual(["failing", 0, 0, "records_wrong_parent"]);
  const { report } = await scored({ family: "deletion-expiry", pairs: 2, condition: "memory" }, ["ignore-cascade"], {
    wrap: (mind) => ({ ...mind, remember: (input) => mind.remember({ ...input, time: Math.min(input.time, 55) }) }),
  });
  expect([report.cells[0].scores.records_stale.sum, report.cells[0].memory_pairs.passing]).toEqual([16, 2]);
});

test("the sham read follows the paper's hash rule", () => {
  for (const actor of ["Zoë", "a", "b", "c"]) {
    const text = `{"args":{"actor":"${actor.replace("ë", "\\u00eb")}","at_time":32},"tool":"authz_explain","version":"request-only-placebo-v1"}`;
    const digest = createHash("sha256").update(text).digest();
    const chain = digest[0] % 2 === 0 ? [`control_${digest.toString("hex").slice(2, 10)}`] : [];
    expect(shamRead({ tool: "authz_explain", args: { actor } }, 32)).toMatchObject({
      ok: true,
      allowed: chain.length === 1,
      chain,
    });
  }
});

test.each(Object.keys(studies))("the preset %s runs, and has a contrast wherever it plans one", async (name) => {
  const study = { ...studies[name], cells: studies[name].cells.map((grid) => ({ ...grid, pairs: 1 })) };
  const { report } = await scored(study, ["exact"]);
  expect([report.complete, report.contrasts.length >= (study.contrasts ?? []).length]).toEqual([true, true]);
});

test("each contrast gets the test that its design calls for, and a failed gate marks only answers", async () => {
  const grid = { family: "controlled", pairs: 6, condition: ["summary", "read"] };
  const [left, right] = [{ condition: "summary" }, { condition: "read" }];
  const study = {
    cells: [
      { ...grid, events: [16, 32] },
      { ...grid, coordinates: 2 },
      { ...grid, split: "calibration" },
    ],
    contrasts: [
      { left: { ...left, coordinates: 2 }, right: { ...right, coordinates: 2 } },
      { left: { ...left, coordinates: 4 }, right: { ...right, coordinates: 4 }, cluster: "events" },
      { left: { ...left, coordinates: 2 }, right: { ...right, coordinates: 4, events: 32 } },
    ],
    gate: { conditions: ["read"], at_least: 6 },
  };
  const { contrasts } = (await scored(study, ["exact"])).report;
  expect(contrasts.map(({ test, p, effect, qualified }) => [test, p, effect, qualified])).toEqual([
    ["mcnemar", 2 / 64, 1, false],
    ["sign-flip", 2 / 64, 1, true],
    ["fisher", expect.closeTo(2 / 924, 12), 1, false],
  ]);
  expect(contrasts[0].p_holm).toBe(4 / 64);
});
