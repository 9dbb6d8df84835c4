import { standInTokenizer } from "../../../../processors/benchmark/agents/agent-registry.ts";
import { supervisedExamples } from "../../../../processors/benchmark/runs/supervised-examples.ts";
import { generate } from "../../../../projections/benchmark/episodes/generate.ts";
import { must } from "../../../../schemas/errors.ts";
import { planOf } from "../../../benchmark/load-plan.ts";
import type { Exit } from "../../context.ts";
import { print } from "../../output.ts";
import { type GridFlags, studyOf } from "./study-flags.ts";

export async function supervised(flags: GridFlags): Exit {
  const study = studyOf({ ...flags, split: "training" });
  const plan = planOf(study, false, [{ name: "exact", kind: "scripted", tokenizer: standInTokenizer }]);
  const ofPair = async (cell: number, pair: Parameters<typeof supervisedExamples>[2][]): Promise<string[]> =>
    (await Promise.all(pair.map((episode) => supervisedExamples(plan, cell, episode))))
      .flat()
      .map((example) => JSON.stringify(example));
  const pairsOf = (cell: number, most = Infinity): ReturnType<typeof generate> => {
    const set = must(plan.sets[must(plan.cells[cell]).set]);
    return generate({ ...set, pairs: Math.min(set.pairs, most) });
  };
  // A cell that cannot be taught is refused before anything is printed.
  for (const cell of plan.cells.keys()) for (const pair of pairsOf(cell, 1)) await ofPair(cell, [...pair]);
  for (const cell of plan.cells.keys()) for (const pair of pairsOf(cell)) await print(await ofPair(cell, [...pair]));
  return 0;
}
