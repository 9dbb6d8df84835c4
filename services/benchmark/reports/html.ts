/** A report as one page that loads nothing and runs nothing. */
import { parseHTML } from "linkedom";
import type { Report } from "../../../schemas/benchmark/report.ts";
import { figuresOf } from "./plots.ts";
import { notesOf, type Table, tablesOf } from "./tables.ts";

const escaped = (text: string): string => text.replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);

const style = `:root{color-scheme:light dark}body{font:15px/1.5 system-ui,sans-serif;max-width:72rem;margin:2rem auto;padding:0 1rem}
section{overflow-x:auto}table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .7rem;text-align:left;border-bottom:1px solid #8884}h2{font-size:1.1rem;margin-top:2rem}`;

function table({ title, head, rows }: Table): string {
  const row = (cells: string[], tag: string): string =>
    `<tr>${cells.map((cell) => `<${tag}>${escaped(cell)}</${tag}>`).join("")}</tr>`;
  return `<section><h2>${escaped(title)}</h2><table>${row(head, "th")}${rows.map((cells) => row(cells, "td")).join("\n")}</table></section>`;
}

export function reportHtml(report: Report): string {
  const { document } = parseHTML("<html></html>");
  const figures = figuresOf(report, { document, width: 960 }).map(
    ({ title, svg }) => `<section><h2>${escaped(title)}</h2>${svg.outerHTML}</section>`,
  );
  const title = escaped(`ResidualAuth: ${report.study ?? report.run}`);
  return [
    `<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">`,
    `<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">`,
    `<title>${title}</title><style>${style}</style><main><h1>${title}</h1>`,
    ...notesOf(report).map((note) => `<p>${escaped(note)}</p>`),
    ...figures,
    ...tablesOf(report).map(table),
    "</main></html>",
  ].join("\n");
}
