/** The header and the rows of a sheet, whether it came as CSV or in a workbook. */
import { didYouMean } from "../did-you-mean.ts";
import { badInput, quote } from "../errors.ts";
import { fieldNamed, normalizeCells, rowFields, squash } from "./normalize-fields.ts";

export interface ColumnOptions {
  /** Their header, and our field. */
  columns?: [theirs: string, ours: string][];
  ignoreColumns?: string[];
}

/** Stands for a column that is ignored. */
const ignored = null;
type Column = string | typeof ignored;

/** What each header means: the user's word first, and then ours. */
export class Headers {
  private readonly given = new Map<string, Column>();
  private readonly spelling = new Map<string, string>();

  constructor({ columns = [], ignoreColumns = [] }: ColumnOptions = {}) {
    const mapped = columns.map(([theirs, ours]): [string, Column] => {
      const field = fieldNamed(ours);
      if (field !== undefined) return [theirs, field];
      throw badInput(
        `--columns maps to ${quote(ours)}, which is not a field.${didYouMean(ours, rowFields)}`,
        "columns",
      );
    });
    for (const [header, column] of [...mapped, ...ignoreColumns.map((name): [string, Column] => [name, ignored])]) {
      if (this.given.has(squash(header)))
        throw badInput(`The column ${quote(header)} is named twice by the flags.`, "columns");
      this.given.set(squash(header), column);
      this.spelling.set(squash(header), header);
    }
  }

  private meaningOf(header: string): Column | undefined {
    return this.given.has(squash(header)) ? this.given.get(squash(header)) : fieldNamed(header);
  }

  /** Whether so many of these cells name fields that the row must be the header. What stands above that is a title. */
  isHeader(cells: readonly string[], isSure = false): boolean {
    const named = cells.filter((cell) => this.meaningOf(cell) !== undefined).length;
    return named >= 2 && (isSure || named * 2 > cells.filter((cell) => cell.trim() !== "").length);
  }

  /** The field of each column: "" where it has no header. */
  columnsOf(header: readonly string[]): Column[] {
    for (const [key, column] of this.given) {
      if (column === ignored || header.some((cell) => squash(cell) === key)) continue;
      const theirs = this.spelling.get(key) ?? key;
      throw badInput(
        `--columns names ${quote(theirs)}, and no column has that header.${didYouMean(theirs, header)}`,
        "columns",
      );
    }
    const columns = header.map((cell) => (cell.trim() === "" ? "" : this.known(cell.trim())));
    const twice = columns.find((column, index) => column && columns.indexOf(column) < index);
    if (twice) throw badInput(`${quote(twice)} heads two columns.`, twice);
    return columns;
  }

  /** The same for the keys of a JSON object. */
  renamed(row: Record<string, unknown>): Record<string, unknown> {
    const fields = new Map<string, unknown>();
    for (const [key, value] of Object.entries(row)) {
      const field = this.given.has(squash(key)) ? this.given.get(squash(key)) : key;
      if (field === ignored || field === undefined) continue;
      if (fields.has(field)) throw badInput(`${quote(field)} is given twice.`, field);
      fields.set(field, value);
    }
    return { type: "grant", ...Object.fromEntries(fields) };
  }

  private known(header: string): Column {
    const column = this.meaningOf(header);
    if (column !== undefined) return column;
    const advice = `Name its field with --columns ${quote(`${header}=FIELD`)}, or leave it out with --ignore-columns ${quote(header)}.`;
    throw badInput(`${quote(header)} is not a field of an event.${didYouMean(header, rowFields)} ${advice}`, header);
  }
}

export const noHeaderAdvice =
  "no row of headers (such as type, grant_id, issuer, subject, privilege, resource) stands above the data. " +
  "If it has headers of its own, map them with --columns THEIRS=OURS.";

export function rowOf(columns: readonly Column[], cells: readonly string[]): Record<string, unknown> {
  // A sheet of grants alone needs no "type" column.
  const fields: Record<string, string> = columns.includes("type") ? {} : { type: "grant" };
  // A short row may be a file cut off before "valid_until", which would make an everlasting grant.
  const lacking = columns.slice(cells.length).find(Boolean);
  if (lacking) {
    throw badInput(`the row ends before its "${lacking}" cell. Give every row a cell for each column.`, lacking);
  }
  cells.forEach((cell, index) => {
    const column = columns[index];
    if (column) fields[column] = cell;
    else if (column !== ignored && cell.trim() !== "")
      throw badInput(`column ${index + 1} holds ${quote(cell)}, but has no header.`);
  });
  return normalizeCells(fields);
}
