/** A report as one page that loads nothing and runs nothing. */

import { parseHTML } from "linkedom";
import type { Comparison, Report } from "../../../schemas/benchmark/report.ts";
import { comparisonFigures } from "./comparison-plots.ts";
import { comparisonNotes, comparisonTables } from "./comparison-tables.ts";
import { type Figure, figuresOf, type PlotOptions } from "./plots.ts";
import { notesOf, type Table, tablesOf } from "./tables.ts";

export const escaped = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

const style = `:root{color-scheme:light dark}body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem}
section{overflow-x:auto}table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .7rem;text-align:left;border-bottom:1px solid #8884}h2{font-size:1.1rem;margin-top:2rem}`;

function table({ title, head, rows }: Table): string {
  const row = (cells: string[], tag: string): string =>
    `<tr>${cells.map((cell) => `<${tag}>${escaped(cell)}</${tag}>`).join("")}</tr>`;
  return `<section><h2>${escaped(title)}</h2><table>${row(head, "th")}${rows.map((cells) => row(cells, "td")).join("\n")}</table></section>`;
}

const canvas = (): Pick<PlotOptions, "document" | "width"> => ({
  document: parseHTML("<html></html>").document,
  width: 960,
});

export const reportHtml = (report: Report): string =>
  page(report.study ?? report.run, notesOf(report), figuresOf(report, canvas()), tablesOf(report));

export const comparisonHtml = (comparison: Comparison): string =>
  page(
    "comparison",
    comparisonNotes(comparison),
    comparisonFigures(comparison, canvas()),
    comparisonTables(comparison),
  );

function page(name: string, notes: string[], plots: Figure[], tables: Table[]): string {
  const figures = plots.map(({ title, svg }) => `<section><h2>${escaped(title)}</h2>${svg.outerHTML}</section>`);
  return htmlPage(name, notes, [...figures, ...tables.map(table)]);
}

/** `sections` are HTML already. */
export function htmlPage(name: string, notes: string[], sections: string[]): string {
  const title = escaped(`ResidualAuth: ${name}`);
  return [
    `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">`,
    `<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">`,
    `<title>${title}</title><style>${style}</style><main><h1>${title}</h1>`,
    ...notes.map((note) => `<p>${escaped(note)}</p>`),
    ...sections,
    "</main></html>",
  ].join("\n");
}
