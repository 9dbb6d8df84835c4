import { compareRuns } from "../../../../projections/benchmark/report/comparison.ts";
import { pricesSchema } from "../../../../schemas/benchmark/model-files.ts";
import { loadFile } from "../../../benchmark/load-file.ts";
import { comparisonNotes, comparisonTables } from "../../../benchmark/reports/comparison-tables.ts";
import { markdown } from "../../../benchmark/reports/formats.ts";
import type { Exit } from "../../context.ts";
import { print, printJson } from "../../output.ts";
import { withRunLog } from "../run-log.ts";
import { openRun, printTables, type ReportFlags } from "./report.ts";

/** It folds each run's outcomes into a few bytes a pair, and never opens a reply. */
export async function compare(flags: ReportFlags & { prices?: string }, ids: string[]): Exit {
  const prices = flags.prices === undefined ? {} : await loadFile(flags.prices, pricesSchema, "a prices file");
  const runs = await withRunLog(flags, async ({ log }) => {
    const boards = new Map<string, Parameters<typeof compareRuns>[0][number]>();
    for (const name of ids) {
      const { id, board } = await openRun(log, name);
      boards.set(id, { id, board });
    }
    return [...boards.values()];
  });
  const comparison = compareRuns(runs, prices);
  const { format = flags.json ? "json" : "table" } = flags;
  const [tables, notes] = [comparisonTables(comparison), comparisonNotes(comparison)];
  if (format === "json") await printJson(comparison);
  else if (format === "html")
    await print((await import("../../../benchmark/reports/html.ts")).comparisonHtml(comparison));
  else if (format === "markdown") await print(markdown(notes, tables));
  else await printTables(tables, notes, comparison.warnings.length);
  return 0;
}
