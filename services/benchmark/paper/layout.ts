/** The parts that the paper's tables and figures are made of. */
import type { CellReport } from "../../../schemas/benchmark/report.ts";
import { type Measure, type ModelResults, total } from "./results.ts";

export interface Entry {
  text: string;
  bold?: boolean;
  /** What the entries of a row are ranked by. */
  share?: number;
}

export interface PaperTable {
  /** The paper's own label of the table, without `tab:`. */
  label: string;
  appendix: string;
  caption: string;
  /** Headings that stand over several columns. */
  spans?: [text: string, columns: number][];
  head: string[];
  rows: (Entry | string)[][];
}

export interface Point {
  group: string;
  series: string;
  count: number;
  of: number;
  /** For curves, the level; for a scatter, the share along the horizontal axis. */
  x?: number;
}

export interface PaperPanel {
  /** The paper's own label of the figure, without `fig:`, and the panel's letter. */
  label: string;
  caption: string;
  kind: "bars" | "dots" | "stack" | "curves" | "scatter";
  axis: string;
  across?: string;
  points: Point[];
}

export type Layout = (models: ModelResults[]) => { tables?: PaperTable[]; panels?: PaperPanel[] };

export const missing: Entry = { text: "–" };

export function fraction(cells: readonly CellReport[], measure: Measure): Entry {
  const [count = 0, of = 0] = total(cells, measure) ?? [];
  return of === 0 ? missing : { text: `${count}/${of}`, share: count / of };
}

export function countOf(cells: readonly CellReport[], measure: Measure): Entry {
  const found = total(cells, measure);
  return found ? { text: String(found[0]), share: found[0] / found[1] } : missing;
}

/** Two entries in one place, ranked by the second. */
export const joined = (first: Entry, between: string, second: Entry): Entry =>
  first === missing && second === missing ? missing : { ...second, text: first.text + between + second.text };

export const bold = (entry: Entry): Entry => (entry === missing ? entry : { ...entry, bold: true });

/** With the highest in bold, ties included. */
export function ranked(...entries: Entry[]): Entry[] {
  const highest = Math.max(...entries.map(({ share = -1 }) => share));
  return entries.map((entry) => (entry.share === highest ? bold(entry) : entry));
}

export const pValue = (p: number): string => (p < 1e-6 ? p.toExponential(1) : p.toFixed(6));
export const holmEntry = (p: number): Entry => ({ text: pValue(p), bold: p < 0.05 });

export function point(
  group: string,
  series: string,
  cells: readonly CellReport[],
  measure: Measure,
  x?: number,
): Point[] {
  const [count = 0, of = 0] = total(cells, measure) ?? [];
  return of === 0 ? [] : [{ group, series, count, of, x }];
}

/** Each model's pairs under each of some conditions, which are keyed by their headings. */
export function conditionPoints(
  models: ModelResults[],
  conditions: Record<string, string>,
  measure: Measure,
  where: Parameters<ModelResults["at"]>[0] = {},
): Point[] {
  return models.flatMap((model) =>
    Object.entries(conditions).flatMap(([name, condition]) =>
      point(model.name, name, model.at({ ...where, condition }), measure),
    ),
  );
}
