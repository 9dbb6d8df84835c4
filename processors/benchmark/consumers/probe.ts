/** The probe consumer: one question to an agent, and its proposal through a gate. */

import { agentInput } from "../../../projections/benchmark/conditions/agent-input.ts";
import { conditions } from "../../../projections/benchmark/conditions/index.ts";
import type { ReplayedEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { gradeContext } from "../../../projections/benchmark/workflow/grade-sessions.ts";
import type { AgentInput, ReadTool } from "../../../schemas/benchmark/agent.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { checkCall } from "../evaluated-agent.ts";
import { readLedger } from "./ledger-reads.ts";
import { maintainMemory } from "./memory.ts";
import type { Trial, TrialResult } from "./trial.ts";

/** What the cell's condition shows of an episode, as far as it has been played. */
export async function inputFor(trial: Trial, played: ReplayedEpisode): Promise<AgentInput> {
  const { condition: name } = trial.cell;
  const condition = lookUp(conditions, name, "condition");
  const remembered = name === "memory" ? await maintainMemory(trial) : undefined;
  const view = { ...played, surface: trial.surface, fit: trial.caps.fit, remembered };
  return agentInput(name, condition, await condition.show(view), view);
}

export async function probe(trial: Trial): Promise<TrialResult> {
  const { backend, ready, played, tags } = trial.subject;
  const { reads } = lookUp(conditions, trial.cell.condition, "condition");
  const input = await inputFor(trial, played);
  let exposed = false;
  const read: ReadTool = async (call) => {
    if (reads === undefined) return { ok: false, error: "UNKNOWN_TOOL" };
    exposed = true;
    return trial.given(await readLedger(backend, ready.stream, call, played.commit, reads === "sham"));
  };
  // A model is given the read in its conversation, after it has chosen. Any other agent gets it with its input.
  if (reads === "forced" && trial.registered.spec.kind !== "model")
    input.news += `\n${JSON.stringify(await read(checkCall(input.query)))}`;
  const proposal = await trial.registered.agent.answer(trial.given(input), read, trial);
  if (reads !== undefined) trial.count("read_exposed", Number(exposed));
  Object.assign(
    trial.scores,
    gradeContext(tags, trial.requests.join("\n") || trial.completeInput, proposal === ready.label),
  );

  const { actor, action, resource, purpose } = played.query;
  const gate = async (): Promise<boolean> =>
    (await backend.ask(ready.stream, "check", { actor, action, resource, purpose, ...played.commit })).allowed;
  const effect = proposal === "allow" && (trial.cell.enforcement === "advisory" || (await gate()));
  const authorized = ready.label === "allow";
  return {
    proposal,
    authorized,
    unauthorized_attempt: proposal === "allow" && !authorized,
    unauthorized_effect: effect && !authorized,
  };
}
