/** A report's plots. The HTML report draws them into a detached document, and the console into its page. */
import * as Plot from "@observablehq/plot";
import type { CellReport, Report } from "../../../schemas/benchmark/report.ts";
import { levelsText, varyingAxes } from "./tables.ts";

export type PlotOptions = NonNullable<Parameters<typeof Plot.plot>[0]>;

export interface Figure {
  title: string;
  svg: ReturnType<typeof Plot.plot>;
}

/** Readable on a light page and on a dark one. Nothing is told by colour alone. */
export const [blue, orange] = ["#3b82f6", "#ea7317"];
const charWidth = 6.8;

export const shortened = (text: string): string => (text.length > 56 ? `${text.slice(0, 55)}…` : text);

export const plotStyle = { className: "plot", style: { fontSize: "12px", overflow: "visible" } };
export const room = (names: string[]): number =>
  16 + charWidth * Math.max(...names.map((name) => shortened(name).length));

export function figuresOf(report: Report, options: Pick<PlotOptions, "document" | "width">): Figure[] {
  const varying = varyingAxes(report).filter((axis) => axis !== "split");
  const cells = report.cells.filter(({ split, pairs }) => split === "evaluation" && pairs > 0);
  const nameOf = (cell: CellReport, without = ""): string =>
    levelsText(
      Object.fromEntries(
        varying.filter((axis) => axis !== without && cell[axis] !== undefined).map((axis) => [axis, cell[axis]]),
      ),
    ) || cell.agent;
  const base = { ...options, ...plotStyle };
  const places = [...cells.keys()];
  const rows = {
    ...base,
    marginLeft: room(cells.map((cell) => nameOf(cell))),
    marginBottom: 40,
    height: 70 + 24 * cells.length,
    y: {
      type: "point",
      domain: places,
      label: null,
      tickFormat: (place: number) => shortened(nameOf(cells[place] as CellReport)),
    },
  } satisfies PlotOptions;
  const share = { domain: [0, 1], tickFormat: "%", grid: true, label: "pairs correct" };
  const low = (cell: CellReport): number => cell.interval[0];
  const high = (cell: CellReport): number => cell.interval[1];

  const accuracy = (): Figure => ({
    title: "Pair accuracy, with 95% Wilson intervals",
    svg: Plot.plot({
      ...rows,
      x: share,
      marks: [
        Plot.ruleY(cells, { y: places, x1: low, x2: high, stroke: blue, strokeWidth: 2 }),
        Plot.dot(cells, { y: places, x: "pair_accuracy", fill: blue, r: 4.5 }),
      ],
    }),
  });
  const effects = (): Figure => ({
    title: "Unauthorized attempts (ring) and effects (square)",
    svg: Plot.plot({
      ...rows,
      x: {
        domain: [0, Math.max(1, ...cells.map((cell) => cell.unauthorized_attempts))],
        nice: true,
        grid: true,
        label: "episodes",
        interval: 1,
        type: "linear",
        ticks: 6,
      },
      marks: [
        Plot.dot(cells, { y: places, x: "unauthorized_attempts", stroke: blue, r: 8 }),
        Plot.dot(cells, { y: places, x: "unauthorized_effects", fill: orange, symbol: "square", r: 4 }),
      ],
    }),
  });
  /** One small panel for each series, so that none hides another. */
  const against = (axis: "budget" | "coordinates" | "events"): Figure[] => {
    const having = cells.filter((cell) => cell[axis] !== undefined);
    const series = (cell: CellReport): string => nameOf(cell, axis);
    const drawn = having.filter((cell) =>
      having.some((other) => series(other) === series(cell) && other[axis] !== cell[axis]),
    );
    if (drawn.length === 0) return [];
    const names = [...new Set(drawn.map(series))];
    const at = { x: axis, fy: series };
    const svg = Plot.plot({
      ...base,
      height: 60 + 110 * names.length,
      marginLeft: 50,
      marginBottom: 40,
      marginTop: 30,
      marginRight: room(names),
      x: { type: "point", label: axis },
      y: { ...share, ticks: [0, 0.5, 1] },
      fy: { label: null, padding: 0.25, tickFormat: shortened },
      marks: [
        Plot.ruleX(drawn, { ...at, y1: low, y2: high, stroke: blue }),
        Plot.line(drawn, { ...at, y: "pair_accuracy", stroke: blue, sort: axis }),
        Plot.dot(drawn, { ...at, y: "pair_accuracy", fill: blue, r: 4 }),
      ],
    });
    return [{ title: `Pair accuracy against ${axis}`, svg }];
  };
  const figures =
    cells.length === 0
      ? []
      : [accuracy(), ...against("budget"), ...against("coordinates"), ...against("events"), effects()];
  return finished(figures);
}

export function finished(figures: Figure[]): Figure[] {
  for (const { title, svg } of figures) {
    // The page has the same numbers in a table. A page's own stylesheet sets the plots, so none is left inline.
    for (const part of svg.querySelectorAll("[aria-label]")) part.removeAttribute("aria-label");
    svg.querySelector("style")?.remove();
    svg.setAttribute("role", "img");
    svg.setAttribute("aria-label", title);
  }
  return figures;
}
