import { pipeline, Readable } from "node:stream";
import { CsvError, parse } from "csv-parse";
import { stringify } from "csv-stringify/sync";
import { badInput, located, printable, quote } from "../errors.ts";
import { limits } from "../limits.ts";
import { unknownField } from "../parse.ts";
import type { Row } from "./json.ts";
import { fieldNamed, normalizeCells, rowFields } from "./normalize-fields.ts";
import { tooLong } from "./text.ts";

/**
 * A spreadsheet runs a cell that starts like a formula, and shows one as text behind an apostrophe. A cell that already
 * has such apostrophes gains one more, so that reading always takes exactly one away.
 */
const formula = /^'*(?:[\t\r\n]|\s*[=+\-@＝＋－＠])/;

export function csvLine(cells: readonly unknown[]): string {
  const texts = cells.map((value) => {
    if (value === null || value === undefined) return "";
    if (typeof value === "string") return formula.test(value) ? `'${value}` : value;
    return JSON.stringify(value);
  });
  // Quoting these keeps a cell whole in a spreadsheet that splits on semicolons or tabs.
  return stringify([texts], { quoted_match: /[;\t\r]/, eof: false });
}

const unescaped = (cell: string): string => (cell.startsWith("'") && formula.test(cell) ? cell.slice(1) : cell);

/** The first line that names fields is the header; what stands above it is a title. */
function findHeader(start: string, name: string): { offset: number; line: number; delimiter: string } {
  let offset = 0;
  for (const [index, text] of start.split(/(?<=\n|\r(?!\n))/, 50).entries()) {
    const delimiter = [",", ";", "\t", "|"].find((mark) => {
      const cells = text.split(mark).map((cell) => cell.replaceAll('"', "").trim());
      const named = cells.filter((cell) => fieldNamed(cell) !== undefined).length;
      return named >= 2 && named * 2 > cells.filter((cell) => cell !== "").length;
    });
    if (delimiter !== undefined) return { offset, line: index + 1, delimiter };
    if (/^\W*(grant|revoke|attempt|amend)"?[,;\t]/.test(text)) break;
    offset += text.length;
  }
  throw badInput(
    `${name} line 1: this is not JSON Lines, a JSON array or the ledger DSL, and no row of CSV headers ` +
      "(such as type, grant_id, issuer, subject, privilege, resource) stands above the data.",
  );
}

function columnsOf(header: string[]): string[] {
  const columns = header.map((cell) => fieldNamed(cell) ?? cell.trim());
  columns.forEach((column, index) => {
    if (column === "") return;
    if (!rowFields.includes(column)) throw unknownField(column, "an event", rowFields);
    if (columns.indexOf(column) < index) throw badInput(`${quote(column)} heads two columns.`, column);
  });
  return columns;
}

function rowOf(columns: string[], cells: string[]): Record<string, unknown> {
  // A sheet of grants alone needs no "type" column.
  const fields: Record<string, string> = columns.includes("type") ? {} : { type: "grant" };
  // A short row may be a file cut off before "valid_until", which would make an everlasting grant.
  const lacking = columns.slice(cells.length).find((column) => column !== "");
  if (lacking !== undefined) {
    throw badInput(`the row ends before its "${lacking}" cell. Give every row a cell for each column.`, lacking);
  }
  cells.forEach((cell, index) => {
    const column = columns[index];
    if (column) fields[column] = unescaped(cell);
    else if (cell.trim() !== "") throw badInput(`column ${index + 1} holds ${quote(cell)}, but has no header.`);
  });
  return normalizeCells(fields);
}

/** `start` is the beginning of the text, and `rest` what follows it. */
export async function* readCsv(start: string, rest: AsyncIterable<string>, name: string): AsyncGenerator<Row[]> {
  const header = findHeader(start, name);
  const parser = parse({
    delimiter: header.delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    relax_column_count: true,
    max_record_size: limits.lineChars,
  });
  async function* text(): AsyncGenerator<string> {
    yield start.slice(header.offset);
    yield* rest;
  }
  pipeline(Readable.from(text()), parser, () => {});
  let columns: string[] | null = null;
  let rows: Row[] = [];
  let line = header.line;
  try {
    for await (const cells of parser as AsyncIterable<string[]>) {
      try {
        if (columns === null) columns = columnsOf(cells);
        else if (cells.some((cell) => cell.trim() !== "")) rows.push({ line, value: rowOf(columns, cells) });
      } catch (error) {
        throw located(error, `${name} line ${line}`);
      }
      line += cells.reduce((sum, cell) => sum + (cell.match(/\r\n?|\n/g)?.length ?? 0), 1);
      if (rows.length < 500) continue;
      yield rows;
      rows = [];
    }
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    line = Number(error.lines) + header.line - 1;
    if (error.code === "CSV_MAX_RECORD_SIZE") throw tooLong(name, line);
    const cause = printable(error.message.split(":", 1)[0] ?? "").toLowerCase();
    throw badInput(
      `${name} line ${line}: not valid CSV (${cause}). Put a cell with quotes in quotes, and double them.`,
    );
  }
  yield rows;
}
