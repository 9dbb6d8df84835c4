/** A stream as the lines of a file that reads back to the same events. */

import { type EventInput, timeFields } from "../ledger/event.ts";
import type { Policy } from "../ledger/policy.ts";
import { type Clock, showTime } from "../ledger/time.ts";
import { csvLine } from "./csv.ts";
import { toDsl } from "./dsl.ts";
import { plainRowFields, rowFields } from "./normalize-fields.ts";
import type { FileFormat } from "./read.ts";

type Item = EventInput | ({ type: "policy" } & Policy);

interface Writer {
  start: string;
  item(item: Item, first: boolean, clock: Clock): string;
  end: string;
}

/** A spreadsheet would round Unix milliseconds to 1.76E+12, and leaves ISO 8601 alone. */
function cellOf(item: Record<string, unknown>, field: string, clock: Clock): unknown {
  const value = item[field];
  return typeof value === "number" && timeFields.some((name) => name === field) ? showTime(value, clock) : value;
}

function csvWriter(columns: readonly string[]): Writer {
  return {
    start: `${csvLine(columns)}\n`,
    item: (item, _first, clock) => `${csvLine(columns.map((field) => cellOf(item, field, clock)))}\n`,
    end: "",
  };
}

const writers: Record<FileFormat, Writer> = {
  jsonl: { start: "", item: (item) => `${JSON.stringify(item)}\n`, end: "" },
  json: { start: "[\n", item: (item, first) => `${first ? "" : ",\n"}${JSON.stringify(item)}`, end: "\n]\n" },
  dsl: { start: "", item: (item) => `${toDsl(item)}\n`, end: "" },
  csv: csvWriter(rowFields),
};

/** Whether a sheet needs columns for terms to hold this event. */
export const needsTermColumns = (event: EventInput): boolean =>
  Object.keys(event).some((field) => rowFields.includes(field) && !plainRowFields.includes(field));

/** With `termColumns` false, a sheet has only the columns of a stream with no terms. */
export async function* writeStream(
  format: FileFormat,
  policy: Policy,
  pages: AsyncIterable<readonly EventInput[]> | Iterable<readonly EventInput[]>,
  termColumns = true,
): AsyncGenerator<string> {
  const writer = format === "csv" && !termColumns ? csvWriter(plainRowFields) : writers[format];
  yield writer.start + writer.item({ type: "policy", ...policy }, true, policy.clock);
  for await (const events of pages) yield events.map((event) => writer.item(event, false, policy.clock)).join("");
  yield writer.end;
}
