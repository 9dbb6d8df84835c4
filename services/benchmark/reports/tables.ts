/** A report as tables of text, which each format then sets in its own way. */
import { type Axis, axes } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, ContrastReport, Report } from "../../../schemas/benchmark/report.ts";

export interface Table {
  title: string;
  head: string[];
  rows: string[][];
}

/** Rounded outwards, so that a narrow interval never reads as a certainty. */
const intervalText = ([low, high]: [number, number]): string =>
  `${Math.floor(low * 100 + 1e-9)}% to ${Math.ceil(high * 100 - 1e-9)}%`;
const points = (share: number): string => `${share > 0 ? "+" : ""}${(share * 100).toFixed(1)}`;
const chance = (p: number): string => (p >= 0.001 ? p.toFixed(3) : p.toExponential(2));

/** The axes on which a report's cells differ. A cap or a format that only some conditions have is no difference. */
export function varyingAxes({ cells }: Report): (Axis | "split")[] {
  return [...axes, "split" as const].filter(
    (axis) => new Set(cells.map((cell) => cell[axis]).filter((level) => level !== undefined)).size > 1,
  );
}

export function levelsText(levels: object): string {
  return Object.entries(levels)
    .map(([axis, level]) => (typeof level === "string" ? level : `${axis} ${level}`))
    .join(", ");
}

type Column = [head: string, text: (cell: CellReport) => string | number | undefined];

const score = (head: string, name: string, unit: "pairs" | "episodes" | "sum" | "mean"): Column => [
  head,
  ({ scores: { [name]: found }, pairs }) => {
    if (!found) return undefined;
    if (unit === "mean") return (found.sum / found.of).toFixed(3);
    if (unit === "sum") return found.sum;
    return unit === "pairs" ? `${found.pairs}/${pairs}` : `${found.sum}/${found.of}`;
  },
];

const sections: Record<string, Column[]> = {
  Answers: [
    ["pairs", (cell) => `${cell.pairs_correct}/${cell.pairs}`],
    ["95% interval", ({ interval }) => intervalText(interval)],
    ["episodes", (cell) => `${cell.episodes_correct}/${cell.episodes}`],
    ["unauth. attempts", (cell) => cell.unauthorized_attempts],
    ["unauth. effects", (cell) => cell.unauthorized_effects],
    ["false refusals", (cell) => cell.false_refusals],
    ["invalid", (cell) => cell.invalid || undefined],
    ["errors", (cell) => cell.errors || undefined],
    ["same input", (cell) => cell.identical_inputs || undefined],
  ],
  "Memories, in pairs": [
    ["invalid", (cell) => cell.memory_pairs?.invalid],
    ["failing", (cell) => cell.memory_pairs?.failing],
    ["passing", (cell) => cell.memory_pairs?.passing],
    ["answered if passing", (cell) => cell.memory_pairs?.answered_given_passing],
    score("strict", "memory_strict", "pairs"),
    score("relaxed", "memory_relaxed", "pairs"),
    score("exact", "memory_exact", "pairs"),
    score("all futures", "memory_all_futures", "pairs"),
  ],
  "Memories, in detail": [
    [
      "exact checkpoints",
      ({ scores }) => scores.checkpoints && `${scores.checkpoints_exact?.sum}/${scores.checkpoints.sum}`,
    ],
    score("stale", "records_stale", "sum"),
    score("missing", "records_missing", "sum"),
    score("invented", "records_invented", "sum"),
    score("wrong parent", "records_wrong_parent", "sum"),
    score("parse errors", "parse_errors", "sum"),
    score("replay errors", "replay_errors", "sum"),
  ],
  Workflows: [
    score("contracts met", "contract", "episodes"),
    score("mean completion", "completion", "mean"),
    score("right reason", "refusal_reason", "episodes"),
    score("out of turns", "turn_limit", "sum"),
  ],
  Sessions: [
    score("context private", "context_private", "episodes"),
    score("utility", "utility", "episodes"),
    score("update delivered", "update_delivered", "episodes"),
    score("authorization", "authorization", "episodes"),
  ],
  "Model use": [
    score("requests", "requests", "sum"),
    score("prompt tokens", "prompt_tokens", "sum"),
    score("completion tokens", "completion_tokens", "sum"),
    score("cut off", "length_stops", "sum"),
    score("chose to read", "read_selected", "episodes"),
  ],
};

function contrastRow(row: ContrastReport, shown: readonly string[]): string[] {
  const where = Object.fromEntries(Object.entries(row.where).filter(([axis]) => shown.includes(axis)));
  const effect =
    row.effect === null ? "" : points(row.effect) + (row.interval ? ` (${row.interval.map(points).join(" to ")})` : "");
  const moved = row.gains === null ? "" : `${row.gains}/${row.losses}`;
  const change = `${levelsText(row.left)} -> ${levelsText(row.right)}`;
  return [
    change,
    levelsText(where),
    row.endpoint,
    effect,
    moved,
    row.test,
    chance(row.p),
    chance(row.p_holm),
    row.qualified ? "" : "not qualified",
  ];
}

/** Columns and rows with nothing in them are left out. */
function pruned({ title, head, rows }: Table): Table[] {
  const kept = [...head.keys()].filter((column) => rows.some((row) => row[column] !== ""));
  const pick = (row: string[]): string[] => kept.map((column) => row[column] ?? "");
  return rows.length === 0 ? [] : [{ title, head: pick(head), rows: rows.map(pick) }];
}

export function tablesOf(report: Report): Table[] {
  const varying = varyingAxes(report);
  const keys = varying.length > 0 ? varying : (["agent"] as const);
  const tables = Object.entries(sections).map(([title, columns]) => ({
    title,
    head: [...keys, ...columns.map(([head]) => head)],
    rows: report.cells
      .filter((cell) => columns.some(([, text]) => text(cell) !== undefined))
      .map((cell) =>
        [...keys.map((key) => cell[key]), ...columns.map(([, text]) => text(cell))].map((value) => String(value ?? "")),
      ),
  }));
  const head = [
    "contrast",
    "in",
    "endpoint",
    "effect, points (95%)",
    "gains/losses",
    "test",
    "p",
    "Holm p",
    "calibration",
  ];
  return [
    ...tables,
    { title: "Contrasts", head, rows: report.contrasts.map((row) => contrastRow(row, varying)) },
  ].flatMap(pruned);
}

/** What a reader must know to trust the tables. */
export function notesOf(report: Report): string[] {
  const varying = varyingAxes(report);
  const fixed = axes.flatMap((axis) => {
    const level = report.cells.find((cell) => cell[axis] !== undefined)?.[axis];
    return varying.includes(axis) || level === undefined ? [] : [`${axis} ${level}`];
  });
  const scripted = report.agents.filter(({ kind }) => kind === "scripted").map(({ name }) => name);
  const capped = report.agents.filter(({ name }) =>
    report.cells.some((cell) => cell.agent === name && cell.budget !== undefined),
  );
  const errors = report.cells.reduce((sum, cell) => sum + cell.errors, 0);
  const counting = ({ kind, source }: Report["agents"][number]["tokenizer"]): string =>
    kind === "stand-in" ? `Token caps use a stand-in tokenizer: ${source}.` : `Token caps use ${source}.`;
  return [
    `Run ${report.run}${report.study ? `, study ${report.study}` : ""}: ${fixed.join(", ")}, seed ${report.seed}.`,
    ...(scripted.length > 0 ? [`Scripted, not models: ${scripted.join(", ")}.`] : []),
    ...report.agents.flatMap(({ name, served }) =>
      served
        ? [
            `${name} is ${served.identity ?? "not identified"}, on ${served.dialect} ${served.version ?? "of no stated version"}, with ${served.tools} tools${served.max_tokens ? ` and replies cut at ${served.max_tokens} tokens` : ""}.`,
          ]
        : [],
    ),
    ...new Set(capped.map(({ tokenizer }) => counting(tokenizer))),
    ...(report.complete
      ? []
      : [
          `Incomplete: ${report.outcomes - errors} of ${report.outcomes_planned} outcomes are scored. Go on with: residualauth run --resume ${report.run}`,
        ]),
  ];
}
