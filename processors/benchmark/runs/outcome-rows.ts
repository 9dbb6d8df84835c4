import { levelsOf } from "../../../projections/benchmark/report/report.ts";
import type { Plan } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import type { OutcomeRows } from "../../ledger/kafka-topics/publisher.ts";
import { Run } from "./run.ts";

/** An outcome as other systems read it: flat, with its run and its cell's levels. */
export const outcomeRows: OutcomeRows = (log) => {
  const plans = new Map<string, Plan>();
  return async (stream, outcome) => {
    const run = stream.slice("run/".length);
    const plan = plans.get(run) ?? (await Run.open(log, run)).plan;
    plans.set(run, plan);
    return { run, ...levelsOf(plan, must(plan.cells[outcome.cell])), ...outcome };
  };
};
