/** Runs in this process, on a log in memory. */

import { AgentRegistry } from "../../processors/benchmark/agents/agent-registry.ts";
import { generated } from "../../processors/benchmark/runs/episode-sources.ts";
import { floorsOf } from "../../processors/benchmark/runs/floors.ts";
import { requestShapes } from "../../processors/benchmark/runs/request-shapes.ts";
import { Run } from "../../processors/benchmark/runs/run.ts";
import { work } from "../../processors/benchmark/runs/work.ts";
import { Authority } from "../../processors/ledger/authority/authority.ts";
import { MemoryLog } from "../../processors/log/memory.ts";
import { reportOf } from "../../projections/benchmark/report/report.ts";
import { studySchema } from "../../schemas/benchmark/plan.ts";
import { planOf } from "../../services/benchmark/load-plan.ts";

/**
 * `study` is a whole study or one grid. `wrap` may stand between the consumers and an agent. `asCommand` adds what `run`
 * does first: the preflight and the floors. `edition` plays it as an earlier release would.
 */
export async function scored(study, agents, { wrap = (agent) => agent, asCommand = false, edition, ...options } = {}) {
  const agentRegistry = new AgentRegistry({ concurrency: 8, retries: 0, timeoutMs: 5_000, ...options });
  const specs = await Promise.all(agents.map((name) => agentRegistry.describe(name)));
  const plan = planOf(studySchema.parse({ name: "test", ...(study.cells ? study : { cells: [study] }) }), true, specs);
  plan.prompts = edition ?? plan.prompts;
  if (asCommand) {
    const check = (spec) => agentRegistry.preflight(spec, plan.cells, requestShapes(plan, generated(plan), spec));
    plan.agents = await Promise.all(specs.map(check));
    plan.floors = await floorsOf(plan, generated(plan));
  }
  const authority = new Authority(new MemoryLog());
  const run = await Run.create(authority.log, "test", plan);
  const outcomes = [];
  const enter = (spec) => {
    const registered = agentRegistry.enter(spec);
    return { ...registered, agent: wrap(registered.agent) };
  };
  await work(
    run,
    authority,
    { enter },
    { concurrency: 8, source: generated(plan), onScored: (outcome) => outcomes.push(outcome) },
  );
  agentRegistry.close();
  await authority.close();
  const report = reportOf(run.id, run.board);
  const cell = (levels) =>
    report.cells.find((each) => Object.entries(levels).every(([axis, level]) => each[axis] === level));
  return { report, outcomes, cell, board: run.board };
}

export const setOf = (family, pairs, more = {}) => ({ family, pairs, split: "evaluation", seeds: [41], ...more });
