/** The one way in for files: any of the four formats, in any encoding, as rows. */

import { badInput, isInputError, located, ResidualAuthError } from "../errors.ts";
import { authorityChannel, type Event, parseEvent, timeFields } from "../ledger/event.ts";
import { type Clock, isoToMs } from "../ledger/time.ts";
import { count, limits } from "../limits.ts";
import { isObject } from "../parse.ts";
import { type DateOptions, readDate } from "./dates.ts";
import { fromDsl, looksLikeDsl } from "./dsl.ts";
import { parseJson, type Row, readJsonArray, readJsonLines } from "./json.ts";
import { normalizeCells, normalizeFields } from "./normalize-fields.ts";
import { type ColumnOptions, Headers } from "./sheet.ts";
import { decodeText, type Source, splitLines } from "./text.ts";

export const fileFormats = ["jsonl", "json", "csv", "dsl"] as const;
export type FileFormat = (typeof fileFormats)[number];

function formatOf(start: string, name: string): FileFormat {
  const first = start.trimStart().charAt(0);
  if (/\.[ct]sv$/i.test(name) && !/^\s*(\{"|\[\s*\{)/.test(start)) return "csv";
  if (first === "[") return "json";
  if (first === "{" || first === "" || /\.(jsonl|ndjson|json)$/i.test(name)) return "jsonl";
  return /\.dsl$/i.test(name) || looksLikeDsl(start.replace(/^(\s*#.*)+/, "")) ? "dsl" : "csv";
}

async function* readDsl(chunks: AsyncIterable<string>, name: string): AsyncGenerator<Row[]> {
  for await (const lines of splitLines(chunks, name)) {
    yield lines
      .filter(({ text }) => !text.trimStart().startsWith("#"))
      .map(({ line, text }) => {
        try {
          return { line, value: normalizeCells(fromDsl(text)) };
        } catch (error) {
          throw located(error, `${name} line ${line}`);
        }
      });
  }
}

export interface ReadOptions extends ColumnOptions {
  /** Which sheet of a workbook. */
  sheet?: string;
  /** Told when the file is a sheet, whose rows people sort as they like. */
  onSheet?: () => void;
}

/** The first four bytes, and the same source with nothing taken from it. */
async function peek(source: Source): Promise<[Buffer, Source]> {
  const chunks = (async function* () {
    yield* source.bytes;
  })();
  let start = Buffer.alloc(0);
  while (start.length < 4) {
    const chunk = await chunks.next();
    if (chunk.done) break;
    start = Buffer.concat([start, chunk.value]);
  }
  async function* bytes(): AsyncGenerator<Uint8Array> {
    yield start;
    yield* chunks;
  }
  return [start.subarray(0, 4), { ...source, bytes: bytes() }];
}

/** The format is told from the first characters unless it is given. */
export async function* readRows(given: Source, format?: FileFormat, options: ReadOptions = {}): AsyncGenerator<Row[]> {
  const headers = new Headers(options);
  const [mark, source] = await peek(given);
  if (mark.toString("latin1") === "PK\x03\x04") {
    options.onSheet?.();
    return yield* (await import("./workbook.ts")).readWorkbookRows(source, headers, options.sheet);
  }
  if (mark.toString("hex") === "d0cf11e0")
    throw badInput(`${source.name} is an old .xls workbook, or has a password. Save it as .xlsx or CSV, with none.`);
  if (options.sheet !== undefined) throw badInput(`--sheet is for a workbook, and ${source.name} is none.`, "sheet");
  const rest = decodeText(source);
  let start = "";
  while (start.length < 16_384) {
    const chunk = await rest.next();
    if (chunk.done) break;
    start += chunk.value;
  }
  async function* all(): AsyncGenerator<string> {
    yield start;
    yield* rest;
  }
  const chosen = format ?? formatOf(start, source.name);
  if (chosen === "csv") {
    options.onSheet?.();
    return yield* (await import("./csv.ts")).readCsv(start, rest, source.name, headers);
  }
  const pages = { jsonl: readJsonLines, json: readJsonArray, dsl: readDsl }[chosen](
    all(),
    source.name,
    source.maxChars,
  );
  if (!(options.columns || options.ignoreColumns)) return yield* pages;
  const renamed = ({ line, value }: Row): Row => {
    try {
      return { line, value: isObject(value) ? headers.renamed(value) : value };
    } catch (error) {
      throw located(error, `${source.name} line ${line}`);
    }
  };
  for await (const rows of pages) yield rows.map(renamed);
}

/** A small file that is one JSON document, such as a study or a tool map. */
export async function readDocument(source: Source, maxChars: number = limits.lineChars): Promise<unknown> {
  let text = "";
  for await (const chunk of decodeText(source)) {
    text += chunk;
    if (text.length > maxChars)
      throw new ResidualAuthError(
        "TOO_LARGE",
        `${source.name} is longer than the limit of ${count(maxChars)} characters.`,
      );
  }
  if (text.trim() === "") throw badInput(`${source.name} is empty.`);
  return parseJson(text, source.name);
}

/** The row as a policy's fields, or null when it is no policy. */
export function policyOfRow(value: unknown): Record<string, unknown> | null {
  const fields = isObject(value) ? normalizeFields(value) : null;
  return fields?.type === "policy" ? fields : null;
}

export function eventOfRow(value: unknown, clock: Clock, dates: DateOptions = {}): Event {
  const event = tidiedEvent(value, clock, dates);
  const from = event.type === "grant" && event.t === null && clock === "wall" ? (event.valid_from ?? 0) : 0;
  if (from < 1e9 || from >= 1e10) return event;
  // Read as milliseconds it lies in 1970, and a grant meant for next month would open at once.
  throw badInput(
    `"valid_from" is ${from}, which looks like Unix seconds. Give milliseconds or ISO 8601.`,
    "valid_from",
  );
}

/** A clean row is parsed as it is; only one that fails pays for tidying. */
function tidiedEvent(value: unknown, clock: Clock, dates: DateOptions): Event {
  if (!isObject(value)) return parseEvent(value, clock);
  try {
    const event = parseEvent(value, clock);
    if (event.channel === authorityChannel) return event;
  } catch (error) {
    if (!isInputError(error)) throw error;
  }
  const fields = normalizeFields(value);
  for (const field of clock === "wall" ? timeFields : []) {
    const text = fields[field];
    if (typeof text === "string") fields[field] = isoToMs(text) ?? readDate(text, field, dates) ?? text;
  }
  return parseEvent(fields, clock);
}
