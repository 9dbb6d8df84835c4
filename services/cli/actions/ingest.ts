import { existsSync } from "node:fs";
import { type IngestOptions, ingest } from "../../../processors/ledger/ingest/ingest.ts";
import { fileOf } from "../../../processors/log/open.ts";
import { printable } from "../../../schemas/errors.ts";
import { readDate } from "../../../schemas/files/dates.ts";
import { parseStreamName } from "../../../schemas/ledger/names.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { count } from "../../../schemas/limits.ts";
import { type Exit, type Globals, sourceOf, withLog } from "../context.ts";
import { note, Progress, print } from "../output.ts";
import { verdictText } from "../verdict-text.ts";
import { type PolicyFlags, policyOf } from "./write.ts";

const rejectionsShown = 20;

type Flags = Globals &
  PolicyFlags &
  Pick<IngestOptions, "resume" | "format" | "zone" | "dateOrder" | "columns" | "ignoreColumns" | "sheet" | "dryRun"> & {
    stream: string;
    encoding?: string;
  };

function isNewFile(log: string): boolean {
  const file = fileOf(log);
  return file !== null && !existsSync(file);
}

export async function ingestFile(flags: Flags, path: string): Exit {
  const { resume, format, zone, dateOrder, columns, ignoreColumns, sheet, dryRun } = flags;
  // A zone that does not exist is refused whether or not this file needs one.
  if (zone !== undefined) readDate("2030-01-15 12:00", "zone", { zone });
  const [stream, source] = [parseStreamName(flags.stream), sourceOf(path, flags.encoding)];
  const checking = new Progress("events checked");
  const options = {
    resume,
    format,
    zone,
    dateOrder,
    columns,
    ignoreColumns,
    sheet,
    dryRun,
    policy: policyOf(flags),
    onChecked: (events: number) => checking.update(events),
  };
  const totals = new Map<Verdict["outcome"], number>();
  const rejections: string[] = [];
  let recording: Progress | undefined;
  await withLog(
    // A dry run must not leave a new log behind.
    dryRun && isNewFile(flags.log) ? { ...flags, log: ":memory:" } : flags,
    async ({ backend }) => {
      for await (const { verdicts, lines, done, total } of ingest(backend, stream, source, options)) {
        verdicts.forEach((verdict, index) => {
          totals.set(verdict.outcome, (totals.get(verdict.outcome) ?? 0) + 1);
          if (verdict.outcome !== "rejected" || (!dryRun && rejections.length === rejectionsShown)) return;
          rejections.push(`${printable(source.name)} line ${lines[index]}: ${verdictText(verdict)}`);
        });
        if (flags.json) await print(verdicts.map((verdict) => JSON.stringify(verdict)));
        recording ??= new Progress("events recorded");
        recording.update(done, total);
      }
    },
    { create: true },
  );
  checking.end();
  const rejected = totals.get("rejected") ?? 0;
  const summary = [...totals].map(([outcome, total]) => `${count(total)} ${outcome}`).join(", ") || "nothing to add";
  const more =
    rejected > rejections.length
      ? [`…and ${count(rejected - rejections.length)} more rejections. --json prints every verdict.`]
      : [];
  if (!flags.json) await print([...rejections, ...more, `${stream}: ${summary}.`]);
  if (dryRun) note("This was a dry run. Nothing was recorded.");
  return rejected > 0 ? 1 : 0;
}
