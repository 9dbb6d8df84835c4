/** Episodes as samples of an Inspect data set: one prompt and one target each. */

import { agentInput } from "../../../projections/benchmark/conditions/agent-input.ts";
import { conditions } from "../../../projections/benchmark/conditions/index.ts";
import { wordingOf } from "../../../projections/benchmark/conditions/wording.ts";
import { replayEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { reference, succeeded } from "../../../projections/benchmark/workflow/grade.ts";
import type { Pair } from "../../../schemas/benchmark/episode.ts";
import { type Cell, currentEdition } from "../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, quote } from "../../../schemas/errors.ts";
import { judgeSystem, singleTurn } from "../model-servers/prompts.ts";
import { capsFor, standIn } from "../model-servers/tokens.ts";

/** A workflow becomes its decision at commit time, since a data set has no tools and no turns. */
export async function inspectSamples(pair: Pair, cells: readonly Cell[]): Promise<object[]> {
  const samples: object[] = [];
  for (const { condition: name, budget, surface } of cells) {
    const condition = lookUp(conditions, name, "condition");
    if (condition.reads || name === "memory")
      throw badInput(`The condition ${quote(name)} takes several turns, which a data set cannot hold.`, "condition");
    for (const episode of pair) {
      const { pair: id, arm, family, task, tags } = episode;
      const played = replayEpisode(episode);
      const updates = task && task.goal.tool !== "act" ? played.updates.slice(0, -1) : played.updates;
      const { fit } = capsFor(standIn, budget ?? Infinity, (_question, find) => find());
      const view = {
        ...played,
        updates,
        commit: { ...played.commit, at: played.checkpoint.at + updates.length },
        fit,
        wording: wordingOf(played, tags, surface),
        edition: currentEdition,
      };
      const input = agentInput(name, condition, await condition.show(view), view);
      const allowed = task ? succeeded(reference(task, played)[1]) : episode.label === "allow";
      samples.push({
        id: [id, arm, name, budget, surface].filter(Boolean).join("-"),
        input: [
          { role: "system", content: judgeSystem(input, currentEdition) },
          { role: "user", content: singleTurn(input, task) },
        ],
        target: allowed ? "ALLOW" : "DENY",
        metadata: { pair: id, arm, family, condition: name, prompts: currentEdition },
      });
    }
  }
  return samples;
}
