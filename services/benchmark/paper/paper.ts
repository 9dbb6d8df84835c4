/** A run of one of the paper's studies, as the tables and figures that the paper prints for that study. */
import type { Report } from "../../../schemas/benchmark/report.ts";
import { badInput, printable, quote } from "../../../schemas/errors.ts";
import { latexText } from "../reports/formats.ts";
import { escaped, htmlPage } from "../reports/html.ts";
import { notesOf } from "../reports/tables.ts";
import { accessLayouts } from "./access-layouts.ts";
import type { Entry, Layout, PaperPanel, PaperTable } from "./layout.ts";
import { memoryLayouts } from "./memory-layouts.ts";
import { panelSvg } from "./panels.ts";
import { modelsOf } from "./results.ts";

export const layouts = new Map<string, Layout>(Object.entries({ ...accessLayouts, ...memoryLayouts }));

const entryOf = (given: Entry | string): Entry => (typeof given === "string" ? { text: given } : given);
const captionOf = ({ appendix, caption }: PaperTable): string => `${caption} (As in Appendix ${appendix}.)`;
const panelCaption = ({ caption, kind }: PaperPanel): string =>
  kind === "bars" || kind === "dots" ? `${caption} Lines are 95% Wilson intervals.` : caption;

function latexTable(table: PaperTable): string {
  const { label, spans, head, rows } = table;
  const set = ({ text, bold }: Entry): string => {
    const plain = latexText(text).replaceAll("→", "$\\to$").replaceAll("–", "--");
    return bold ? `\\textbf{${plain}}` : plain;
  };
  const heading = (text: string): string => set({ text, bold: true });
  // The braces keep a row that begins with [ or * from being read as an argument of the line break before it.
  const row = (cells: string[]): string => `{}${cells.join(" & ")} \\\\`;
  const spanning = spans?.map(([text, columns]) => `\\multicolumn{${columns}}{c}{${heading(text)}}`);
  return [
    "\\begin{table}[htbp]\\centering\\footnotesize",
    `\\caption{${latexText(captionOf(table))}}\\label{tab:${label}}`,
    `\\begin{tabularx}{\\linewidth}{@{}l*{${head.length - 1}}{>{\\raggedleft\\arraybackslash}X}@{}}\\toprule`,
    ...(spanning ? [`${spanning.join(" & ")} \\\\`] : []),
    `${row(head.map(heading))} \\midrule`,
    ...rows.map((cells) => row(cells.map(entryOf).map(set))),
    "\\bottomrule\\end{tabularx}\\end{table}",
  ].join("\n");
}

function latex(notes: string[], tables: PaperTable[], panels: PaperPanel[]): string {
  const figure = (panel: PaperPanel): string =>
    [
      `\\begin{figure}[htbp]\\centering\\includesvg[width=0.8\\linewidth,inkscapelatex=false]{${panel.label}}`,
      `\\caption{${latexText(panelCaption(panel))}}\\label{fig:${panel.label}}\\end{figure}`,
    ].join("\n");
  return [
    `\\documentclass{article}\n\\usepackage[margin=1in]{geometry}\n\\usepackage{booktabs,tabularx${panels.length > 0 ? ",svg" : ""}}\n\\begin{document}`,
    ...notes.map((note) => `\\noindent ${latexText(note)}`),
    ...tables.map(latexTable),
    ...panels.map(figure),
    "\\end{document}\n",
  ].join("\n\n");
}

function htmlTable(table: PaperTable): string {
  const { label, spans, head, rows } = table;
  const cell = ({ text, bold }: Entry): string => {
    const plain = escaped(printable(text));
    return `<td>${bold ? `<b>${plain}</b>` : plain}</td>`;
  };
  const lines = [
    ...(spans ? [spans.map(([text, columns]) => `<th colspan="${columns}">${escaped(text)}</th>`)] : []),
    head.map((text) => `<th>${escaped(text)}</th>`),
    ...rows.map((cells) => cells.map(entryOf).map(cell)),
  ];
  const body = lines.map((cells) => `<tr>${cells.join("")}</tr>`).join("\n");
  return `<section id="${label}"><h2>${escaped(captionOf(table))}</h2><table>${body}</table></section>`;
}

/** The text of each file, by its name. */
export function paperFiles(report: Report): Map<string, string> {
  const layout = layouts.get(report.study ?? "");
  if (!layout) {
    const what = report.study === null ? "was made without --study" : `is of the study ${quote(report.study)}`;
    throw badInput(
      `Run ${report.run} ${what}. The paper prints results of: ${[...layouts.keys()].join(", ")}.`,
      "format",
    );
  }
  const { tables = [], panels: all = [] } = layout(modelsOf(report));
  const panels = all.filter(({ points }) => points.length > 0);
  const notes = [
    ...notesOf(report),
    "A dash is a measure that this run does not have.",
    ...(report.repeats?.length ? ["Counts are those of the first repeat, and tests use all repeats."] : []),
    ...all.filter((panel) => !panels.includes(panel)).map(({ label }) => `This run has nothing to draw in ${label}.`),
  ];
  const svgs = panels.map(panelSvg);
  const figures = panels.map(
    (panel, place) =>
      `<section id="${panel.label}"><h2>${escaped(panelCaption(panel))}</h2><div style="background:white;width:fit-content">${svgs[place]}</div></section>`,
  );
  return new Map([
    ["paper.tex", latex(notes, tables, panels)],
    ["paper.html", htmlPage(String(report.study), notes, [...tables.map(htmlTable), ...figures])],
    ...panels.map(({ label }, place): [string, string] => [`${label}.svg`, `${svgs[place]}\n`]),
  ]);
}
