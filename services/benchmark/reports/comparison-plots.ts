import * as Plot from "@observablehq/plot";
import type { Comparison, ComparisonRow } from "../../../schemas/benchmark/report.ts";
import { must } from "../../../schemas/errors.ts";
import { namesOf } from "./comparison-tables.ts";
import { blue, type Figure, finished, orange, type PlotOptions, plotStyle, room } from "./plots.ts";

/** Names differ at their ends, so a long one is broken into lines and never cut. */
const linesOf = (label: string): string[] =>
  (label.match(/.{1,44}(?: |$)|.{1,44}/gsu) ?? []).map((line) => line.trim());
const wrapped = (label: string): string => linesOf(label).join("\n");

export function comparisonFigures(comparison: Comparison, options: Pick<PlotOptions, "document" | "width">): Figure[] {
  const names = namesOf(comparison);
  const nameOf = (row: ComparisonRow): string => [names.agent(row), names.cell(row)].filter(Boolean).join(", ");
  const rows = comparison.rows.filter(({ pairs }) => pairs > 0);
  const tests = comparison.tests.filter(({ effect }) => effect !== null);
  const listing = (labels: string[]): PlotOptions => ({
    ...options,
    ...plotStyle,
    marginLeft: room(labels.flatMap(linesOf)),
    marginBottom: 40,
    height: 70 + (11 + 13 * Math.max(...labels.map((label) => linesOf(label).length))) * labels.length,
    y: {
      type: "point",
      domain: [...labels.keys()],
      label: null,
      tickFormat: (place: number) => wrapped(labels[place] ?? ""),
    },
  });
  const y = (_: unknown, place: number): number => place;
  const ends = {
    x1: ({ interval }: { interval: number[] | null }) => interval?.[0],
    x2: ({ interval }: { interval: number[] | null }) => interval?.[1],
  };
  const share = { domain: [0, 1], tickFormat: "%", grid: true, label: "pairs correct" };
  const figures: Figure[] = [];
  if (rows.length > 0) {
    const marks = [
      Plot.ruleY(rows, { y, ...ends, stroke: blue, strokeWidth: 2 }),
      Plot.dot(rows, { y, x: "floor", stroke: orange, symbol: "times", r: 4 }),
      Plot.dot(rows, { y, x: "pair_accuracy", fill: blue, r: 4.5 }),
    ];
    const title = "Pair accuracy, with 95% Wilson intervals and the floor (cross)";
    figures.push({ title, svg: Plot.plot({ ...listing(rows.map(nameOf)), x: share, marks }) });
  }
  if (tests.length > 0) {
    const labels = tests.map(
      ({ left, right }) => `${names.agent(must(comparison.rows[left]))} to ${nameOf(must(comparison.rows[right]))}`,
    );
    const marks = [
      Plot.ruleX([0]),
      Plot.ruleY(tests, { y, ...ends, stroke: blue, strokeWidth: 2 }),
      Plot.dot(tests, { y, x: "effect", fill: blue, r: 4.5 }),
    ];
    const x = { ...share, domain: [-1, 1], label: "change in pairs correct" };
    figures.push({
      title: "Paired differences, with 95% bootstrap intervals",
      svg: Plot.plot({ ...listing(labels), x, marks }),
    });
  }
  const spenders = rows.filter(({ prompt_tokens }) => prompt_tokens);
  const priced = spenders.every(({ cost }) => cost !== null);
  if (spenders.length > 0) {
    const spent = (row: ComparisonRow): number =>
      (priced ? 1_000 * (row.cost ?? 0) : must(row.prompt_tokens) + must(row.completion_tokens)) / row.pairs;
    const at = { x: spent, y: "pair_accuracy" };
    const label = priced ? "cost of 1,000 pairs" : "tokens for each pair";
    const svg = Plot.plot({
      ...options,
      ...plotStyle,
      height: 360,
      marginTop: 30,
      marginLeft: 50,
      marginBottom: 40,
      marginRight: room(spenders.map(nameOf).flatMap(linesOf)),
      x: { zero: true, nice: true, grid: true, label },
      y: share,
      marks: [
        Plot.dot(spenders, { ...at, fill: blue, r: 4.5 }),
        Plot.text(spenders, {
          ...at,
          text: (row: ComparisonRow) => wrapped(nameOf(row)),
          textAnchor: "start",
          dx: 9,
        }),
      ],
    });
    figures.push({ title: `Pair accuracy against the ${label}`, svg });
  }
  return finished(figures);
}
