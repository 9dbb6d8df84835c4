import { pipeline, Readable } from "node:stream";
import { CsvError, parse } from "csv-parse";
import { stringify } from "csv-stringify/sync";
import { badInput, located, printable } from "../errors.ts";
import { limits } from "../limits.ts";
import { withoutQuotePadding } from "./csv-padding.ts";
import type { Row } from "./json.ts";
import { type Headers, noHeaderAdvice, rowOf } from "./sheet.ts";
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

/** The first line that is mostly names of fields; failing that, the first with two, whose other columns will be refused. */
function findHeader(
  start: string,
  name: string,
  headers: Headers,
): { offset: number; line: number; delimiter: string; isSpaced: boolean } {
  for (const isSure of [false, true]) {
    let offset = 0;
    for (const [index, text] of start.split(/(?<=\n|\r(?!\n))/, 50).entries()) {
      const cellsBy = (mark: string): string[] => text.split(mark).map((cell) => cell.replaceAll('"', "").trim());
      const delimiter = [",", ";", "\t", "|"].find((mark) => headers.isHeader(cellsBy(mark), isSure));
      if (delimiter !== undefined) {
        const isSpaced =
          delimiter !== "\t" && text.split(delimiter).every((cell, at) => at === 0 || cell.startsWith(" "));
        return { offset, line: index + 1, delimiter, isSpaced };
      }
      if (/^\W*(grant|revoke|attempt|amend)"?[,;\t]/.test(text)) break;
      offset += text.length;
    }
  }
  throw badInput(
    `${name} line 1: this is not JSON Lines, a JSON array or the ledger DSL, and as CSV ${noHeaderAdvice}`,
  );
}

/** `start` is the beginning of the text, and `rest` what follows it. */
export async function* readCsv(
  start: string,
  rest: AsyncIterable<string>,
  name: string,
  headers: Headers,
): AsyncGenerator<Row[]> {
  const header = findHeader(start, name, headers);
  const parser = parse({
    delimiter: header.delimiter,
    record_delimiter: ["\r\n", "\n", "\r"],
    // Whoever puts a space after each comma of the header does not mean one at the start of a note.
    ltrim: header.isSpaced,
    relax_column_count: true,
    max_record_size: limits.lineChars,
  });
  async function* text(): AsyncGenerator<string> {
    yield start.slice(header.offset);
    yield* rest;
  }
  pipeline(Readable.from(withoutQuotePadding(text(), header.delimiter)), parser, () => {});
  let columns: (string | null)[] | null = null;
  let rows: Row[] = [];
  let line = header.line;
  try {
    for await (const cells of parser as AsyncIterable<string[]>) {
      try {
        if (columns === null) columns = headers.columnsOf(cells);
        else if (cells.some((cell) => cell.trim() !== ""))
          rows.push({ line, value: rowOf(columns, cells.map(unescaped)) });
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
