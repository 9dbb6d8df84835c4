import type { Plan } from "../../../schemas/benchmark/plan.ts";
import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";

/** The plan with each memory cell once for each writer. The cell's own agent then only reads the memory and answers. */
export function withWriters(plan: Plan, writers: Plan["agents"]): Plan {
  if (!plan.cells.some(({ memory }) => memory))
    throw badInput("--writer has no effect without --condition memory.", "writer");
  const isScripted = (name: string): boolean =>
    plan.agents.some((spec) => spec.name === name && spec.kind === "scripted");
  const unreadable = plan.cells.find(({ agent, memory }) => memory === "free-text" && isScripted(agent));
  if (unreadable)
    throw badInput(
      `${quote(unreadable.agent)} is scripted, and cannot read free text. Name a model as --agent.`,
      "agent",
    );
  const cells = plan.cells.flatMap((cell) =>
    cell.memory ? writers.map(({ name }) => ({ ...cell, writer: name })) : cell,
  );
  if (cells.length > limits.runCells)
    throw new ResidualAuthError("TOO_LARGE", `A run has at most ${count(limits.runCells)} cells.`);
  const added = writers.filter(({ name }) => !plan.agents.some((spec) => spec.name === name));
  return { ...plan, agents: [...plan.agents, ...added], cells };
}
