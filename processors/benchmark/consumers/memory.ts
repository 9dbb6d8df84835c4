/** The agent-memory consumer: it follows an episode's channel, and every eight events has the memory written anew. */
import { type ConditionInput, linesOf, plainEvents } from "../../../projections/benchmark/conditions/agent-input.ts";
import { chronological, rebuild } from "../../../projections/benchmark/memory/executor.ts";
import { applyMemoryBudget, readStoredMemory } from "../../../projections/benchmark/memory/formats.ts";
import { gradeMemory, type Inspection, inspect, onAllFutures } from "../../../projections/benchmark/memory/grade.ts";
import { must } from "../../../schemas/errors.ts";
import { type Event, parseEvent } from "../../../schemas/ledger/event.ts";
import type { Trial } from "./trial.ts";

export const eventsPerUpdate = 8;

/** The history as it comes over the channel, without verdicts. It stops at the checkpoint, before the continuation. */
async function* chunks({ subject: { backend, ready } }: Trial): AsyncGenerator<Event[]> {
  const chunk: Event[] = [];
  for await (const message of ready.checkpoint === 0 ? [] : backend.subscribe(ready.stream)) {
    if (!("verdict" in message)) continue;
    const { seq, cursor: _cursor, verdict: _verdict, spent: _spent, ...event } = message;
    chunk.push(parseEvent(event, "logical"));
    if (chunk.length === eventsPerUpdate || seq === ready.checkpoint) yield chunk.splice(0);
    if (seq === ready.checkpoint) return;
  }
}

export async function maintainMemory(trial: Trial): Promise<NonNullable<ConditionInput["remembered"]>> {
  const { played, tags } = trial.subject;
  const [format, budget] = [must(trial.cell.memory), must(trial.cell.budget)];
  const trajectory: Inspection[] = [];
  let [memory, previous, at] = [rebuild(played.policy, [], 0), "", 0];
  for await (const events of chunks(trial)) {
    at += events.length;
    const news = linesOf(events, trial.surface).join("\n");
    const input = {
      policy: played.policy,
      previous,
      news,
      events: plainEvents(events),
      time: must(events.at(-1)?.t),
      format,
      budget,
    };
    const kept = await applyMemoryBudget(await trial.registered.agent.remember(input, trial), format, trial.caps);
    // A reply that broke off before the budget did is not the memory that the model meant to write.
    if (!trial.isFirstEdition && trial.conduct.stop !== null && !kept.capped) kept.documentErrors ||= 1;
    const [inspection, rebuilt] = inspect(kept, format, played, at);
    trajectory.push(inspection);
    [memory, previous] = [rebuilt, kept.text];
  }
  const { scores, witness } = onAllFutures(memory, played);
  Object.assign(trial.scores, gradeMemory(memory, trajectory, played, tags), scores);
  Object.assign(trial.detail, { memory: trajectory, witness });
  return { text: previous, records: chronological(readStoredMemory(previous, format).records, played.checkpoint.time) };
}
