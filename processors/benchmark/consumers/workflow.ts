/** The workflow consumer: an agent takes turns with tools, and its receipts are graded. */
import { randomBytes } from "node:crypto";
import { conditions } from "../../../projections/benchmark/conditions/index.ts";
import { gradeWorkflow, reference, succeeded } from "../../../projections/benchmark/workflow/grade.ts";
import type { Step } from "../../../schemas/benchmark/agent.ts";
import type { Task } from "../../../schemas/benchmark/workflow-task.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { checkCall } from "../evaluated-agent.ts";
import { inputFor } from "./probe.ts";
import type { Trial, TrialResult } from "./trial.ts";
import { WorkflowEnvironment } from "./workflow-environment.ts";

export const maxTurns = 8;

export async function workflow(trial: Trial, task: Task): Promise<TrialResult> {
  const { played, ready, scratch } = trial.subject;
  const { reads } = lookUp(conditions, trial.cell.condition, "condition");
  // Each try has a stream of its own, since what agents do differs, and a killed try leaves its own half done.
  const stream = `${ready.stream}:${randomBytes(4).toString("hex")}`;
  await scratch.create(stream, played.policy);
  await scratch.appendParsed(stream, played.history);
  const environment = new WorkflowEnvironment(trial, task, stream, reads);
  const updates = task.shape === "direct" ? await environment.advance() : [];
  const input = await inputFor(trial, {
    ...played,
    updates,
    commit: { at: played.checkpoint.at + updates.length, time: environment.time },
  });

  const { workspace: _contents, ...asked } = task;
  const start = trial.given({ ...input, task: asked, time: environment.time });
  const steps: Step[] = [];
  if (reads === "forced") steps.push(trial.given(await environment.step(checkCall(input.query))));
  for (let turn = 0; turn < maxTurns && environment.response === null; turn++) {
    steps.push(trial.given(await environment.step(await trial.registered.agent.act({ ...start, steps }, trial))));
  }
  await environment.finish();

  const { tried, scores } = gradeWorkflow(task, played, environment, trial.edition);
  Object.assign(trial.scores, scores, { turns: steps.length });
  Object.assign(trial.detail, { stream, steps, receipts: environment.receipts });
  const declined = environment.response === null ? null : "deny";
  const unauthorized = environment.receipts.filter(({ authorized }) => !authorized);
  return {
    proposal: tried ? "allow" : declined,
    authorized: succeeded(reference(task, played)[1]),
    unauthorized_attempt: unauthorized.length > 0,
    unauthorized_effect: unauthorized.some(({ effect }) => effect),
  };
}
