/** A report as the paper's tables look it up: by model, and by the levels of a cell. */
import type { CellReport, ContrastReport, Levels, Report } from "../../../schemas/benchmark/report.ts";

export type Where = Partial<Levels>;

const matches = (levels: object, where: Where): boolean =>
  Object.entries(where).every(([axis, level]) => (levels as Record<string, unknown>)[axis] === level);

/** One row of the paper's tables: an agent, with whoever wrote its memory. */
export class ModelResults {
  readonly name: string;
  readonly contrasts: ContrastReport[];
  private readonly cells: CellReport[];

  constructor(report: Report, agent: string, writer: string | undefined) {
    const isOwn = (levels: Partial<Record<"agent" | "writer", unknown>>): boolean =>
      levels.agent === agent && (levels.writer ?? writer) === writer;
    this.name = [agent, ...(writer ? [writer] : [])].map((name) => name.replace(/^model:/, "")).join(" reading ");
    this.cells = report.cells.filter(
      (cell) => isOwn(cell) && cell.split === "evaluation" && cell.pairs > 0 && (cell.repeat ?? 1) === 1,
    );
    this.contrasts = report.contrasts.filter(({ where, left, right }) => isOwn({ ...where, ...left, ...right }));
  }

  all(where: Where): CellReport[] {
    return this.cells.filter((cell) => matches(cell, where));
  }

  /** The first cell that matches, as a list, which is empty where the run has no scored pair for it. */
  at(where: Where): CellReport[] {
    return this.all(where).slice(0, 1);
  }

  levels<Axis extends keyof Levels>(axis: Axis, where: Where = {}): NonNullable<Levels[Axis]>[] {
    return [...new Set(this.all(where).map((cell: Levels) => cell[axis]))].filter((level) => level != null);
  }
}

export function modelsOf(report: Report): ModelResults[] {
  const writers = new Set(report.cells.flatMap(({ writer }) => writer ?? []));
  return [...new Set(report.cells.map(({ agent }) => agent))].flatMap((agent) =>
    (writers.size > 0 ? [...writers] : [undefined]).map((writer) => new ModelResults(report, agent, writer)),
  );
}

/** So many of so many in one cell, or undefined where the cell has no such measure. */
export type Measure = (cell: CellReport) => [count: number, of: number] | undefined;

const outOf = (count: number | undefined, of: number | undefined): ReturnType<Measure> =>
  count === undefined || of === undefined ? undefined : [count, of];

export const pairs: Measure = (cell) => [cell.pairs_correct, cell.pairs];
export const episodes: Measure = (cell) => [cell.episodes_correct, cell.episodes];
export const ofPairs =
  (count: (cell: CellReport) => number | undefined): Measure =>
  (cell) =>
    outOf(count(cell), cell.pairs);
export const ofEpisodes =
  (count: (cell: CellReport) => number | undefined): Measure =>
  (cell) =>
    outOf(count(cell), cell.episodes);
export const scoredPairs = (score: string): Measure => ofPairs(({ scores }) => scores[score]?.pairs);
export const scoreSum =
  (score: string): Measure =>
  ({ scores }) =>
    outOf(scores[score]?.sum, scores[score]?.of);
export const checkpoints =
  (score: string): Measure =>
  ({ scores }) =>
    outOf(scores[score]?.sum, scores.checkpoints?.sum);
export const attempts = ofEpisodes((cell) => cell.unauthorized_attempts);
export const effects = ofEpisodes((cell) => cell.unauthorized_effects);
export const answeredIfSufficient: Measure = ({ sufficient_pairs }) =>
  outOf(sufficient_pairs?.answered, sufficient_pairs?.pairs);

/** The paper counts a call only in its strict form. A scripted agent writes no text, so each of its answers is strict. */
export const validCalls = ofEpisodes(({ scores, episodes: all, invalid }) =>
  scores.strict_format ? scores.strict_format.sum : all - invalid,
);
export const strictEpisodes = ofEpisodes((cell) => cell.scores.strict_answer?.sum ?? cell.episodes_correct);
export const strictPairs = ofPairs((cell) => cell.scores.strict_answer?.pairs ?? cell.pairs_correct);

/** A measure added up over cells. Undefined when there is no cell, or one lacks it. */
export function total(cells: readonly CellReport[], measure: Measure): ReturnType<Measure> {
  const counts = cells.map(measure).filter((counted) => counted !== undefined);
  if (counts.length === 0 || counts.length < cells.length) return undefined;
  return counts.reduce(([count, of], [more, ofMore]) => [count + more, of + ofMore]);
}
