/** An .xlsx file as rows. What a cell shows and does not hold is refused, since an empty `valid_until` means no end. */
import { strFromU8, unzipSync } from "fflate";
import readWorkbook from "read-excel-file/node";
import { badInput, located, messageOf, printable, quote, ResidualAuthError } from "../errors.ts";
import { count, limits } from "../limits.ts";
import type { Row } from "./json.ts";
import { type Headers, noHeaderAdvice, rowOf } from "./sheet.ts";
import type { Source } from "./text.ts";

const headerRows = 50;
const tooLarge = (name: string): ResidualAuthError =>
  new ResidualAuthError(
    "TOO_LARGE",
    `${name} holds more than ${count(limits.workbookBytes >> 20)} MiB unpacked. Save the sheet as CSV.`,
  );

async function bytesOf({ name, bytes }: Source): Promise<Buffer> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  for await (const chunk of bytes) {
    size += chunk.length;
    if (size > limits.workbookBytes) throw tooLarge(name);
    chunks.push(chunk);
  }
  return Buffer.concat(chunks);
}

/** The XML of each sheet, in the workbook's order. */
function sheetsIn(zip: Buffer, name: string): string[] {
  let size = 0;
  const files = unzipSync(zip, {
    filter(file) {
      size += file.originalSize;
      if (size > limits.workbookBytes) throw tooLarge(name);
      return /^xl\/(workbook\.xml|_rels\/workbook\.xml\.rels|worksheets\/[^/]+\.xml)$/.test(file.name);
    },
  });
  const text = (path: string): string => strFromU8(files[path] ?? new Uint8Array());
  const links = text("xl/_rels/workbook.xml.rels").match(/<Relationship\b[^>]*>/g) ?? [];
  return [...text("xl/workbook.xml").matchAll(/<(?:\w+:)?sheet\b[^>]*:id="([^"]+)"/g)].map(([, id]) => {
    const link = links.find((each) => each.includes(` Id="${id}"`)) ?? "";
    return text(`xl/${/Target="[^"]*?(worksheets\/[^"]+)"/.exec(link)?.[1]}`);
  });
}

const columnNumber = (letters: string): number =>
  [...letters].reduce((sum, char) => sum * 26 + char.charCodeAt(0) - 64, 0) - 1;

/** The cells that would read as empty, and are not. */
function* unreadableCells(xml: string): Generator<{ letters: string; row: number; why: string }> {
  for (const [, attributes = "", inside = ""] of xml.matchAll(/<(?:\w+:)?c\b([^>]*[^/>])>(.*?)<\/(?:\w+:)?c>/gs)) {
    const hasNoValue = /<(\w+:)?f\b/.test(inside) && !/<(\w+:)?v>[^<]/.test(inside) && !/\bt="str"/.test(attributes);
    if (!hasNoValue && !/\bt="e"/.test(attributes)) continue;
    const [, letters = "A", row = "0"] = /\br="([A-Z]+)(\d+)"/.exec(attributes) ?? [];
    yield { letters, row: Number(row), why: hasNoValue ? "is a formula that was never calculated" : "holds an error" };
  }
  for (const [, letters = "", row, last] of xml.matchAll(/mergeCell ref="([A-Z]+)(\d+):[A-Z]+(\d+)"/g)) {
    if (row !== last) yield { letters, row: Number(row), why: "is merged over several rows. Give each row its own" };
  }
}

/** A date in a workbook has no zone, and is written without one, so that `--zone` is asked for. */
function cellText(cell: unknown): string {
  if (!(cell instanceof Date)) return String(cell ?? "");
  return new Date(Math.round(cell.getTime() / 1000) * 1000).toISOString().slice(0, 19).replace("T", " ");
}

async function open(source: Source): Promise<{ name: string; rows: string[][]; xml: string }[]> {
  const zip = await bytesOf(source);
  try {
    const xmls = sheetsIn(zip, source.name);
    const sheets = await readWorkbook(zip, { trim: false, parseNumber: String });
    return sheets.map(({ sheet, data }, index) => ({
      name: sheet,
      rows: data.map((row) => row.map(cellText)),
      xml: xmls[index] ?? "",
    }));
  } catch (error) {
    if (error instanceof ResidualAuthError) throw error;
    throw badInput(
      `${source.name} is not an .xlsx workbook that can be read (${printable(messageOf(error))}). Save the sheet as CSV.`,
    );
  }
}

export async function* readWorkbookRows(source: Source, headers: Headers, wanted?: string): AsyncGenerator<Row[]> {
  const headerOf = (rows: string[][]): number => {
    const [mostly, barely] = [false, true].map((isSure) =>
      rows.slice(0, headerRows).findIndex((cells) => headers.isHeader(cells, isSure)),
    );
    return mostly === -1 ? (barely ?? -1) : (mostly ?? -1);
  };
  const all = await open(source);
  const names = (sheets: typeof all): string => sheets.map(({ name }) => quote(name)).join(", ");
  const named = all.filter(({ name }) => wanted === undefined || name.toLowerCase() === wanted.toLowerCase());
  if (named.length === 0) throw badInput(`${source.name} has no sheet ${quote(wanted)}, only ${names(all)}.`, "sheet");
  const [sheet, ...others] = named.filter(({ rows }) => headerOf(rows) >= 0);
  if (sheet === undefined) throw badInput(`${source.name} line 1: ${noHeaderAdvice}`);
  if (others.length > 0)
    throw badInput(
      `${source.name} has several such sheets: ${names([sheet, ...others])}. Choose one with --sheet.`,
      "sheet",
    );
  const header = headerOf(sheet.rows);
  const rows: Row[] = [];
  let line = header + 1;
  try {
    const columns = headers.columnsOf(sheet.rows[header] ?? []);
    for (const { letters, row, why } of unreadableCells(sheet.xml)) {
      const field = columns[columnNumber(letters)];
      if (row <= header + 1 || !field) continue;
      line = row;
      throw badInput(`"${field}", in cell ${letters}${row}, ${why}.`, field);
    }
    for (const cells of sheet.rows.slice(header + 1)) {
      line++;
      if (cells.some((cell) => cell.trim() !== "")) rows.push({ line, value: rowOf(columns, cells) });
    }
  } catch (error) {
    throw located(error, `${source.name} line ${line}`);
  }
  yield rows;
}
