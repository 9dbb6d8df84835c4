import type { Report } from "../../../schemas/benchmark/report.ts";
import { printable } from "../../../schemas/errors.ts";
import { csvLine } from "../../../schemas/files/csv.ts";
import { notesOf, type Table, tablesOf } from "./tables.ts";

/** One row for each cell. Scores are flattened, as in `memory_strict_pairs`. */
function csv(report: Report): string {
  const rows = report.cells.map(
    ({
      interval: [interval_low, interval_high],
      scores,
      memory_pairs: _derived,
      classes: _classes,
      by_seed: _seeds,
      by_survivor: _survivors,
      sufficient_pairs = {},
      memory_episodes = {},
      floors = {},
      ...cell
    }): Record<string, unknown> => {
      const named = [
        ...Object.entries({ ...scores, sufficient: sufficient_pairs, episodes_with: memory_episodes }),
        ...Object.entries(floors).map(([name, floor]) => [`${name}_floor`, floor] as const),
      ];
      const flat = named.flatMap(([name, score]) =>
        Object.entries(score).map(([part, value]) => [`${name}_${part}`, value]),
      );
      return { run: report.run, ...cell, interval_low, interval_high, ...Object.fromEntries(flat) };
    },
  );
  const head = [...new Set(rows.flatMap((row) => Object.keys(row)))];
  return [head, ...rows.map((row) => head.map((column) => row[column]))].map(csvLine).join("\n");
}

export function markdown(notes: string[], shown: Table[]): string {
  const text = (raw: string): string => printable(raw).replace(/[\\`*_[\]<|&~$]/g, "\\$&");
  const row = (cells: string[]): string => `| ${cells.map(text).join(" | ")} |`;
  const tables = shown.map(({ title, head, rows }) =>
    [`## ${title}\n`, row(head), row(head.map(() => "---")), ...rows.map(row)].join("\n"),
  );
  return [...notes.map(text), ...tables].join("\n\n");
}

const latexWords: Record<string, string> = {
  "\\": "textbackslash",
  "~": "textasciitilde",
  "^": "textasciicircum",
  "<": "textless",
  ">": "textgreater",
  "|": "textbar",
};

export const latexText = (raw: string): string =>
  printable(raw).replace(/[\\~^<>|&%$#_{}]/g, (char) => (latexWords[char] ? `\\${latexWords[char]}{}` : `\\${char}`));

/** It needs the booktabs package. */
function latex(report: Report): string {
  const row = (cells: string[]): string => `${cells.map(latexText).join(" & ")} \\\\`;
  const tables = tablesOf(report).map(({ title, head, rows }) =>
    [
      `\\begin{table}\\centering\\small\\caption{${latexText(title)}}`,
      `\\begin{tabular}{${"l".repeat(head.length)}}\\toprule`,
      `${row(head)} \\midrule`,
      ...rows.map(row),
      "\\bottomrule\\end{tabular}\\end{table}",
    ].join("\n"),
  );
  return [...notesOf(report).map((note) => `% ${printable(note)}`), ...tables].join("\n");
}

const asMarkdown = (report: Report): string => markdown(notesOf(report), tablesOf(report));

export const reportFormats: Record<string, (report: Report) => string | Promise<string>> = {
  json: (report) => JSON.stringify(report),
  csv,
  markdown: asMarkdown,
  md: asMarkdown,
  latex,
  html: async (report) => (await import("./html.ts")).reportHtml(report),
};
