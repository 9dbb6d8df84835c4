import { mkdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { AgentRegistry } from "../../../../processors/benchmark/agents/agent-registry.ts";
import { Run } from "../../../../processors/benchmark/runs/run.ts";
import { samplesOf } from "../../../../processors/benchmark/runs/samples.ts";
import { regrade } from "../../../../processors/benchmark/runs/work.ts";
import { listRuns } from "../../../../processors/benchmark/stream-names.ts";
import type { Log } from "../../../../processors/log/port.ts";
import { reportOf } from "../../../../projections/benchmark/report/report.ts";
import type { Report } from "../../../../schemas/benchmark/report.ts";
import { lookUp } from "../../../../schemas/did-you-mean.ts";
import { badInput, messageOf, printable } from "../../../../schemas/errors.ts";
import { reportFormats } from "../../../benchmark/reports/formats.ts";
import { notesOf, type Table, tablesOf } from "../../../benchmark/reports/tables.ts";
import type { Exit, Globals } from "../../context.ts";
import { colour, note, print, table } from "../../output.ts";
import { withRunLog } from "../run-log.ts";

export type ReportFlags = Globals & { format?: string };

/** A run's episodes are many and small, and each is needed once. */
export const episodesInMemory = { maxStreams: 512 };

export async function printReport(
  { json, format = json ? "json" : "table" }: ReportFlags,
  report: Report,
): Promise<void> {
  const { warnings = [] } = report;
  // These two have no place for a sentence that a reader would see.
  if (format === "csv" || format === "latex") for (const warning of warnings) note(printable(warning));
  if (format !== "table") return print(await lookUp(reportFormats, format, "format")(report));
  await printTables(tablesOf(report), notesOf(report), warnings.length);
}

/** The first `warnings` of the notes come before the tables, and the rest after. */
export async function printTables(tables: Table[], notes: string[], warnings: number): Promise<void> {
  await print([
    ...notes.slice(0, warnings).flatMap((warning) => [printable(warning), ""]),
    ...tables.flatMap(({ title, head, rows }) => [colour.bold(title), ...table(head, rows), ""]),
    ...notes.slice(warnings).map(printable),
  ]);
}

export async function openRun(log: Log, id: string): Promise<Run> {
  if (id !== "last") return (await Run.open(log, id)).sync();
  // Ids tell the second, and plans the millisecond.
  const ids = await listRuns(log);
  const second = (run: string): string => run.slice(0, run.lastIndexOf("-"));
  const latest = await Promise.all(
    ids.filter((run) => second(run) === second(ids.at(-1) ?? "")).map((run) => Run.open(log, run)),
  );
  return (
    latest.sort((a, b) => a.plan.created.localeCompare(b.plan.created)).at(-1) ?? (await Run.open(log, id))
  ).sync();
}

async function writePaper(report: Report, folder = `${report.run}-paper`): Promise<void> {
  const files = (await import("../../../benchmark/paper/paper.ts")).paperFiles(report);
  for (const warning of report.warnings ?? []) note(printable(warning));
  try {
    await mkdir(folder, { recursive: true });
    for (const [name, text] of files) await writeFile(join(folder, name), text);
  } catch (error) {
    throw badInput(`The folder ${folder} cannot be written: ${messageOf(error)}`, "out");
  }
  await print([...files.keys()].map((name) => join(folder, name)));
}

export async function report(flags: ReportFlags & { out?: string }, id: string): Exit {
  if (flags.out !== undefined && flags.format !== "paper")
    throw badInput("--out has no effect without --format paper.", "out");
  const run = await withRunLog(flags, ({ log }) => openRun(log, id));
  const made = reportOf(run.id, run.board);
  await (flags.format === "paper" ? writePaper(made, flags.out) : printReport(flags, made));
  return 0;
}

export function regradeRun(flags: ReportFlags, id: string): Exit {
  return withRunLog<0>(
    flags,
    async ({ backend, log }) => {
      const run = await openRun(log, id);
      await printReport(
        flags,
        reportOf(run.id, await regrade(run, backend, new AgentRegistry({ concurrency: 1, timeoutMs: 0, retries: 0 }))),
      );
      return 0;
    },
    episodesInMemory,
  );
}

export function samples(flags: Globals, id: string): Exit {
  return withRunLog<0>(flags, async ({ log }) => {
    for await (const sample of samplesOf(await openRun(log, id))) await print(JSON.stringify(sample));
    return 0;
  });
}

export function runs(flags: Globals): Exit {
  return withRunLog<0>(flags, async ({ log }) => {
    const rows: {
      run: string;
      study: string | null;
      agents: string[];
      outcomes: number;
      outcomes_planned: number;
      errors?: number;
    }[] = [];
    for (const id of await listRuns(log)) {
      const { plan, board } = await openRun(log, id);
      const errors = board.tallies.reduce((sum, tally) => sum + tally.errors, 0);
      rows.push({
        run: id,
        study: plan.study,
        agents: plan.agents.map(({ name }) => name),
        outcomes: board.settled,
        outcomes_planned: board.total,
        ...(errors > 0 && { errors }),
      });
    }
    const cells = rows.map((row) => [
      row.run,
      row.study,
      row.agents.join(", "),
      `${row.outcomes - (row.errors ?? 0)}/${row.outcomes_planned}${row.errors ? `, ${row.errors} failed` : ""}`,
    ]);
    await print(
      flags.json ? rows.map((row) => JSON.stringify(row)) : table(["run", "study", "agents", "outcomes"], cells),
    );
    return 0;
  });
}
