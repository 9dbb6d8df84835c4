/** Draws one panel of a figure as an SVG that stands alone: its legend is inside it, and it has no stylesheet. */
import * as Plot from "@observablehq/plot";
import { parseHTML } from "linkedom";
import { wilson } from "../../../projections/benchmark/stats/estimates.ts";
import { finished, type PlotOptions, room, shortened } from "../reports/plots.ts";
import type { PaperPanel, Point } from "./layout.ts";

/** Okabe and Ito's colours, which stay apart for colour-blind readers. */
const palette = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00"];
const legendRow = 16;

const share = ({ count, of }: Point): number => count / of;
const counted = ({ count, of }: Point): string => `${count}/${of}`;
const end =
  (side: 0 | 1) =>
  ({ count, of }: Point): number =>
    wilson(count, of)[side];
const distinct = (points: Point[], field: "group" | "series"): string[] => [
  ...new Set(points.map((each) => each[field])),
];
const shareAxis = (label: string | undefined) => ({
  domain: [0, 1],
  tickFormat: "%",
  grid: true,
  label,
  labelAnchor: "center" as const,
});

/** A row for each group, with shares running across. */
function inRows({ points, axis }: PaperPanel, rowHeight: number, marks: Plot.Markish[]): PlotOptions {
  const groups = distinct(points, "group");
  return {
    height: groups.length * rowHeight,
    marginLeft: room(groups),
    marginRight: 70,
    x: shareAxis(axis),
    y: { axis: null, domain: distinct(points, "series") },
    fy: { domain: groups, label: null, tickFormat: shortened, padding: 0.2 },
    marks,
  };
}

function withIntervals(panel: PaperPanel, mark: Plot.Markish): PlotOptions {
  const { points } = panel;
  const at = { fy: "group", y: "series" };
  return inRows(panel, 20 * distinct(points, "series").length, [
    mark,
    Plot.ruleY(points, { ...at, x1: end(0), x2: end(1) }),
    Plot.text(points, { ...at, x: 1, dx: 8, textAnchor: "start", text: counted }),
  ]);
}

const bySeries = { fy: "group", y: "series", x: share, fill: "series" };

/** `height` is that of the data alone. */
const kinds: Record<PaperPanel["kind"], (panel: PaperPanel) => PlotOptions> = {
  bars: (panel) => withIntervals(panel, Plot.barX(panel.points, bySeries)),
  dots: (panel) => withIntervals(panel, Plot.dot(panel.points, { ...bySeries, r: 5 })),
  stack(panel) {
    const stacked = { fy: "group", x: share, z: "series" };
    const label = ({ count }: Point): string => (count > 0 ? String(count) : "");
    const marks = [
      Plot.barX(panel.points, Plot.stackX({ ...stacked, fill: "series" })),
      Plot.text(panel.points, Plot.stackX({ ...stacked, text: label, fill: "white" })),
    ];
    return { ...inRows(panel, 28, marks), y: { axis: null } };
  },
  curves({ points, axis, across }) {
    const [solid] = distinct(points, "series");
    const line = (isSolid: boolean): Plot.Markish =>
      Plot.line(
        points.filter(({ series }) => (series === solid) === isSolid),
        { x: "x", y: share, stroke: "group", sort: "x", marker: "dot", strokeDasharray: isSolid ? undefined : "5,4" },
      );
    return {
      height: 240,
      x: { type: "point", label: across, tickFormat: String },
      y: shareAxis(axis),
      marks: [line(true), line(false)],
    };
  },
  scatter: ({ points, axis, across }) => ({
    height: 240,
    x: shareAxis(across),
    y: shareAxis(axis),
    marks: [
      Plot.dot(points, { x: "x", y: share, fill: "series", r: 5 }),
      Plot.text(points, { x: "x", y: share, dy: 14, text: counted }),
    ],
  }),
};

export function panelSvg(panel: PaperPanel): string {
  const { points, kind, caption } = panel;
  const coloured = distinct(points, kind === "curves" ? "group" : "series");
  const [solid, dashed] = distinct(points, "series");
  const keys = [
    ...coloured.map((name) => ({ text: `■ ${shortened(name)}`, fill: name })),
    ...(kind === "curves" ? [{ text: `Solid: ${solid}.${dashed ? ` Dashed: ${dashed}.` : ""}`, fill: "black" }] : []),
  ];
  const { height = 0, marks = [], ...options } = kinds[kind](panel);
  const [marginTop, marginBottom] = [legendRow * keys.length + 36, 44];
  const legend = keys.map(({ text, fill }, place) =>
    Plot.text([text], {
      frameAnchor: "top-left",
      dy: legendRow * place + 6 - marginTop,
      fill: fill === "black" ? fill : palette[place % palette.length],
      facet: "super",
    }),
  );
  const svg = Plot.plot({
    document: parseHTML("<html></html>").document,
    width: 640,
    height: height + marginTop + marginBottom,
    marginTop,
    marginBottom,
    marginLeft: 64,
    marginRight: 40,
    color: { domain: coloured, range: palette },
    ...options,
    marks: [...marks, ...legend],
  });
  finished([{ title: caption, svg }]);
  const attributes = { xmlns: "http://www.w3.org/2000/svg", "font-size": "12", color: "black" };
  for (const [name, value] of Object.entries(attributes)) svg.setAttribute(name, value);
  return svg.outerHTML;
}
