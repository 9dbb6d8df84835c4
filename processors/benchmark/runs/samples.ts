import { levelsOf } from "../../../projections/benchmark/report/report.ts";
import { placeOf } from "../../../projections/benchmark/report/scoreboard.ts";
import { must } from "../../../schemas/errors.ts";
import { runStream } from "../stream-names.ts";
import { episodeDetail } from "./episode-detail.ts";
import type { Run } from "./run.ts";

/** Each outcome that the run's report counts, one at a time, with every request and reply behind it. */
export async function* samplesOf(run: Run): AsyncGenerator<object> {
  const given = run.board.tallies.map(({ pairs }) => new Uint8Array(2 * pairs));
  for await (const { records } of run.log.read(runStream(run.id), 0)) {
    for (const record of records) {
      if (record.kind !== "outcome") continue;
      const [tally, seen, place] = [must(run.board.tallies[record.cell]), must(given[record.cell]), placeOf(record)];
      // An error that a later try made good is no sample.
      if (seen[place] || (record.status === "error" && tally.isScored(place))) continue;
      seen[place] = 1;
      const { outcome, ...detail } = await episodeDetail(run, record);
      const { kind: _kind, ...result } = outcome;
      const { memory: memory_format, ...levels } = levelsOf(run.plan, must(run.plan.cells[record.cell]));
      yield { run: run.id, ...levels, memory_format, ...result, ...detail };
    }
  }
}
