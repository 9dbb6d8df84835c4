/** Results go to standard output, and all else to standard error. */
import { once } from "node:events";
import picocolors from "picocolors";
import stringWidth from "string-width";
import { printable } from "../../schemas/errors.ts";
import { count } from "../../schemas/limits.ts";

export const colour = picocolors.createColors(
  process.stdout.isTTY === true && !process.env.NO_COLOR && process.env.TERM !== "dumb",
);

export async function write(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

export async function print(lines: string | Iterable<string>): Promise<void> {
  let pending = "";
  for (const line of typeof lines === "string" ? [lines] : lines) {
    pending += `${line}\n`;
    if (pending.length < 65_536) continue;
    await write(pending);
    pending = "";
  }
  if (pending !== "") await write(pending);
}

/** One line of JSON. Its long lists are written in pieces, since a string has a greatest length. */
export async function printJson(value: object): Promise<void> {
  const fields = Object.entries(value).filter(([, field]) => field !== undefined);
  if (!fields.some(([, field]) => Array.isArray(field) && field.length > 1_000)) return print(JSON.stringify(value));
  for (const [place, [name, field]] of fields.entries()) {
    await write(
      `${place === 0 ? "{" : ","}${JSON.stringify(name)}:${Array.isArray(field) ? "[" : JSON.stringify(field)}`,
    );
    if (!Array.isArray(field)) continue;
    for (let start = 0; start < field.length; start += 1_000) {
      await write((start === 0 ? "" : ",") + JSON.stringify(field.slice(start, start + 1_000)).slice(1, -1));
    }
    await write("]");
  }
  await write("}\n");
}

export function note(message: string): void {
  process.stderr.write(`${process.stderr.isTTY ? "\r\x1b[K" : ""}${printable(message)}\n`);
}

const tints = new Map<string, (text: string) => string>([
  ...["allow", "accepted", "effective"].map((word) => [word, colour.green] as const),
  ...["deny", "rejected", "revoked", "cascade_revoked"].map((word) => [word, colour.red] as const),
  ...["ignored", "expired", "pending"].map((word) => [word, colour.yellow] as const),
]);
export const tinted = (word: string): string => tints.get(word)?.(word) ?? word;

const widthOf = (text: string): number => (/^[ -~]*$/.test(text) ? text.length : stringWidth(text));

/** Columns lined up. Every cell is shown as text. */
export function* table(head: readonly string[], rows: readonly (readonly unknown[])[]): Generator<string> {
  const textOf = (cell: unknown): string => printable(String(cell ?? ""));
  const widths = head.map((title, column) =>
    rows.reduce((most, row) => Math.max(most, widthOf(textOf(row[column]))), title.length),
  );
  const line = (row: readonly unknown[]): string =>
    row
      .map((cell, column) => tinted(textOf(cell)) + " ".repeat((widths[column] ?? 0) - widthOf(textOf(cell))))
      .join("  ")
      .trimEnd();
  yield colour.bold(line(head));
  for (const row of rows) yield line(row);
}

/** A bar on a terminal; elsewhere a line now and then. Short work shows nothing. */
export class Progress {
  private readonly what: string;
  private readonly startedMs = performance.now();
  private shownMs = this.startedMs;
  private first: number | null = null;

  constructor(what: string) {
    this.what = what;
  }

  update(done: number, total?: number): void {
    const nowMs = performance.now();
    this.first ??= done;
    if (nowMs - this.shownMs < (process.stderr.isTTY ? 200 : 10_000)) return;
    this.shownMs = nowMs;
    let text = `${count(done)} ${this.what}`;
    if (total !== undefined) {
      const filled = Math.round((20 * done) / Math.max(1, total));
      const leftS = Math.ceil(((nowMs - this.startedMs) * (total - done)) / (done - this.first) / 1000);
      const left = durationText(leftS);
      text = `[${"#".repeat(filled).padEnd(20, ".")}] ${count(done)} of ${count(total)} ${this.what}${Number.isFinite(leftS) ? `, ${left} left` : ""}`;
    }
    process.stderr.write(process.stderr.isTTY ? `\r\x1b[K${text}` : `${text}\n`);
  }

  end(): void {
    if (process.stderr.isTTY) process.stderr.write("\r\x1b[K");
  }
}

function durationText(seconds: number): string {
  if (seconds < 90) return `${seconds} s`;
  return seconds < 5_400 ? `${Math.round(seconds / 60)} min` : `${(seconds / 3600).toFixed(1)} h`;
}
