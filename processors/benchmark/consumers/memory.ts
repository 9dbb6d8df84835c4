/** The agent-memory consumer: every eight events of an episode's history, it has the memory written anew. */
import { type ConditionInput, plainEvents } from "../../../projections/benchmark/conditions/agent-input.ts";
import { conditions } from "../../../projections/benchmark/conditions/index.ts";
import { linesOf } from "../../../projections/benchmark/conditions/wording.ts";
import { chronological, rebuild } from "../../../projections/benchmark/memory/executor.ts";
import {
  applyMemoryBudget,
  type MemoryReader,
  memoryReader,
  type StoredMemory,
} from "../../../projections/benchmark/memory/formats.ts";
import {
  gradeMemory,
  gradeSearch,
  type Inspection,
  inspect,
  onAllFutures,
  searchResultOf,
} from "../../../projections/benchmark/memory/grade.ts";
import { type MemoryFormat, secondEdition } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import type { Trial } from "./trial.ts";

export const eventsPerUpdate = 8;

/** A memory as it was kept after the first `at` events. */
type Update = StoredMemory & { at: number };

async function writeMemories(trial: Trial, format: MemoryFormat): Promise<Update[]> {
  const { policy, history } = trial.subject.played;
  const namesParents =
    trial.edition > secondEdition && history.some((event) => event.type === "grant" && event.parent !== null);
  const updates: Update[] = [];
  for (let from = 0; from < history.length; from += eventsPerUpdate) {
    const events = history.slice(from, from + eventsPerUpdate);
    const input = {
      policy,
      previous: updates.at(-1)?.text ?? "",
      news: linesOf(events, trial.wording).join("\n"),
      events: plainEvents(events),
      time: must(events.at(-1)?.t),
      format,
      budget: must(trial.cell.budget),
      ...(namesParents && { names_parents: true as const }),
    };
    const kept = await applyMemoryBudget(await trial.writer.remember(input, trial), format, trial.caps);
    // A reply that broke off before the budget did is not the memory that the model meant to write.
    if (!trial.isFirstEdition && trial.conduct.stop !== null && !kept.capped) kept.documentErrors ||= 1;
    updates.push({ ...kept, at: from + events.length });
  }
  return updates;
}

/** The paper's representational ceiling: whether the budget holds the exact ledger, in the reader's own tokens. */
async function ledgerFits({ subject, wording, edition, caps }: Trial, format: MemoryFormat): Promise<boolean> {
  const exact = must(conditions[format === "prose" ? "exact-prose" : "exact-ledger"]);
  const { lines } = await exact.show({ ...subject.played, wording, edition, fit: caps.fit });
  return (await caps.fit(lines)) === lines.length;
}

async function gradeRecords(
  trial: Trial,
  updates: readonly Update[],
  format: MemoryFormat,
  read: MemoryReader,
): Promise<void> {
  const { played, tags } = trial.subject;
  const searches = trial.edition > secondEdition;
  const trajectory: Inspection[] = [];
  let memory = rebuild(played.policy, [], 0);
  for (const update of updates) {
    const [inspection, rebuilt] = inspect(update, read, played, update.at);
    if (searches) inspection.search = searchResultOf(inspection, rebuilt, played);
    trajectory.push(inspection);
    memory = rebuilt;
  }
  const { scores, witness } = onAllFutures(memory, played);
  Object.assign(trial.scores, gradeMemory(memory, trajectory, played, tags), scores);
  Object.assign(trial.detail, { memory: trajectory, witness });
  if (!searches) return;
  Object.assign(trial.scores, gradeSearch(trajectory), {
    document_errors: updates.filter(({ documentErrors }) => documentErrors > 0).length,
    ledger_fits: Number(await ledgerFits(trial, format)),
  });
}

export async function maintainMemory(trial: Trial): Promise<NonNullable<ConditionInput["remembered"]>> {
  const format = must(trial.cell.memory);
  const read = memoryReader(format);
  const updates = await writeMemories(trial, format);
  if (format === "free-text") {
    trial.scores.free_text_capped = Number(updates.some(({ capped }) => capped));
    trial.detail.free_text = updates.map(({ at, text, capped }) => ({ at, text, capped }));
  } else await gradeRecords(trial, updates, format, read);
  const text = updates.at(-1)?.text ?? "";
  return { text, records: chronological(read(text).records, trial.subject.played.checkpoint.time) };
}
