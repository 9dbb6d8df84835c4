/** A run's outcomes for a subscriber: those in the log, and then each new one. */
import { levelsOf } from "../../../projections/benchmark/report/report.ts";
import type { Levels } from "../../../schemas/benchmark/report.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import { yieldToEventLoop } from "../../concurrency.ts";
import { runStream } from "../stream-names.ts";
import type { Run } from "./run.ts";
import type { OutcomeRow } from "./run-cache.ts";

/** `cursor` is the outcome's place in the run's stream, which holds other records between the outcomes. */
export type OutcomeMessage = { cursor: string; run: string } & Levels & OutcomeRow;

async function* pagesAfter(
  { id, plan, log }: Run,
  after: number,
  signal: AbortSignal,
): AsyncGenerator<OutcomeMessage[]> {
  for (let next = after + 1; !signal.aborted; await log.waitFor(runStream(id), next, signal)) {
    for await (const { first, records } of log.read(runStream(id), next)) {
      if (signal.aborted) return;
      next = first + records.length;
      yield records.flatMap((record, place) => {
        if (record.kind !== "outcome") return [];
        const { kind: _kind, detail: _detail, ...row } = record;
        return { cursor: String(first + place), run: id, ...levelsOf(plan, must(plan.cells[row.cell])), ...row };
      });
      await yieldToEventLoop();
    }
  }
}

/** It stays open when the run is finished, since a resume may still make errors good. */
export async function outcomeChannel(
  run: Run,
  after: number,
  signal: AbortSignal,
): Promise<AsyncIterable<OutcomeMessage[]>> {
  const head = await run.log.head(runStream(run.id));
  if (after > head) throw badInput(`"after" is ${after}, which is past the run's last cursor, ${head}.`, "after");
  return pagesAfter(run, after, signal);
}
