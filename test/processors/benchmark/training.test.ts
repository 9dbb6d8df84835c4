import fc from "fast-check";
import { expect, test } from "vitest";
import { standIn } from "../../../processors/benchmark/model-servers/tokens.ts";
import { Player } from "../../../processors/benchmark/runs/play-step.ts";
import { supervisedExamples } from "../../../processors/benchmark/runs/supervised-examples.ts";
import { families } from "../../../projections/benchmark/episodes/families/index.ts";
import { fullShape, generateArm, generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import { replayEpisode, replayOnDemand } from "../../../projections/benchmark/replay-episode.ts";
import { studySchema } from "../../../schemas/benchmark/plan.ts";
import { playSchema } from "../../../schemas/benchmark/play.ts";
import { planOf } from "../../../services/benchmark/load-plan.ts";
import { setOf } from "../../support/runs.ts";

function examplesOf(cell, episode = 0) {
  const agent = { name: "exact", kind: "scripted", tokenizer: { kind: "stand-in", source: "" } };
  const plan = planOf(studySchema.parse({ name: "t", cells: [{ ...cell, pairs: 1 }] }), true, [agent]);
  return supervisedExamples(plan, 0, generatePair(plan.sets[0], 0)[episode]);
}

test.each(Object.keys(families))("an arm of %s that is made alone is that arm of its pair", (family) => {
  const set = setOf(family, 3, fullShape(family, {}));
  for (const index of [0, 1, 2])
    expect([0, 1].map((place) => generateArm(set, index, place)[0])).toEqual(generatePair(set, index));
});

test.each([
  { family: "braided" },
  { family: "braided", condition: "memory", memory: "json-schema" },
  { family: "deletion-cascade", condition: "memory", memory: "prose", budget: 2048 },
  { family: "controlled", condition: "read" },
  { family: "controlled", condition: "read", protocol: "two-stage" },
  { family: "workflow" },
])(
  "the examples of %o are the environment's prompts, and earn its reward, whether or not it kept the episode",
  async (cell) => {
    const player = new Player();
    for (const episode of [0, 1]) {
      const replies = [];
      const step = (by) => by.step(playSchema.parse({ cell, episode, tools: "fenced", replies }));
      for (const { prompt, completion } of await examplesOf(cell, episode)) {
        expect((await step(player)).request.messages).toEqual(prompt);
        replies.push({ content: completion[0].content });
      }
      const { outcome } = await step(player);
      expect([outcome.correct, outcome.scores.memory_exact_trajectory]).toEqual([true, cell.memory && 1]);
      expect(await step(new Player())).toEqual({ outcome });
    }
    player.close();
  },
);

test.each(Object.keys(families))("an episode of %s that is replayed on demand is as one replayed at once", (family) => {
  const [episode] = generatePair(setOf(family, 1, fullShape(family, {})), 0);
  expect({ ...replayOnDemand(episode), state: null }).toEqual({ ...replayEpisode(episode), state: null });
});

test("the stand-in tokenizer counts as its pattern does", () => {
  const texts = fc.oneof(fc.string(), fc.string({ unit: fc.constantFrom(..."aZ@[`{ \n\t1é") }));
  fc.assert(
    fc.property(texts, (text) => standIn(text) === (text.match(/\p{L}{1,4}|\S|\n/gu)?.length ?? 0)),
    { seed: 1, numRuns: 1_000 },
  );
});

test("two samplings of one episode go their own ways", async () => {
  const player = new Player();
  const cell = { family: "controlled", condition: "memory", events: 16 };
  const next = async (...texts) =>
    JSON.stringify(
      await player.step(playSchema.parse({ cell, episode: 0, replies: texts.map((content) => ({ content })) })),
    );
  for (const texts of [[], [], ["first-a"], ["first-b"]]) await next(...texts);
  expect(await next("first-b", "second-b")).toContain("second-b");
  expect(await next("first-c")).toContain("first-c");
  await expect(next("a", "b", "c", "d")).rejects.toThrow("ended after 3 of the 4");
  player.close();
});

test.each([
  [{ family: "controlled", condition: "memory", budget: 32 }, /does not fit a --budget of 32/],
  [{ family: "controlled", protocol: "analysis" }, /no reply for --protocol analysis/],
  [{ family: "controlled", condition: "summary" }, /summary does not show enough/],
])("no example is given that would teach a fault: %o", async (cell, message) => {
  await expect(Promise.all([0, 1].map((episode) => examplesOf(cell, episode)))).rejects.toThrow(message);
});
