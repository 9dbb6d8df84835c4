/** A report as tables of text, which each format then sets in its own way. */
import { allShortcuts, levelsWithout } from "../../../projections/benchmark/report/breakdowns.ts";
import { type Axis, axes, firstEdition, type Served } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, ContrastReport, Halfway, Report, TrendReport } from "../../../schemas/benchmark/report.ts";

export interface Table {
  title: string;
  head: string[];
  rows: string[][];
}

/** Rounded outwards, so that a narrow interval never reads as a certainty. */
export const intervalText = ([low, high]: [number, number]): string =>
  `${Math.floor(low * 100 + 1e-9)}% to ${Math.ceil(high * 100 - 1e-9)}%`;
export const points = (share: number): string => `${share > 0 ? "+" : ""}${(share * 100).toFixed(1)}`;
export const chance = (p: number): string => (p >= 0.001 ? p.toFixed(3) : p.toExponential(2));

/** The axes on which a report's cells differ. A cap or a format that only some conditions have is no difference. */
export function varyingAxes({ cells }: Pick<Report, "cells">): (Axis | "split")[] {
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

export const percent = (share: number): string => `${Math.round(100 * share)}%`;

/** A score, and in brackets what an agent with no skill gets. */
const beside = (text: string, floor: string | false | undefined): string => (floor ? `${text} (floor ${floor})` : text);

const score = (head: string, name: string, unit: "pairs" | "episodes" | "sum" | "mean" | "any"): Column => [
  head,
  ({ scores: { [name]: found }, pairs, floors }) => {
    const floor = floors?.[name];
    if (!found) return undefined;
    if (unit === "sum" || unit === "any") return unit === "any" ? found.sum || undefined : found.sum;
    if (unit === "mean") return beside((found.sum / found.of).toFixed(3), floor?.episodes.toFixed(3));
    return beside(
      unit === "pairs" ? `${found.pairs}/${pairs}` : `${found.sum}/${found.of}`,
      floor && percent(floor[unit]),
    );
  },
];

/** In how many episodes a fault showed, and at which update on average. */
export function firstUpdate({ scores }: CellReport, name: string): string | undefined {
  const found = scores[name];
  return found && `${found.of}, at update ${(found.sum / found.of).toFixed(1)}`;
}

/** Four tosses of a coin. */
const guessedSets = 1 / 16;

const sections: Record<string, Column[]> = {
  Answers: [
    ["pairs", (cell) => `${cell.pairs_correct}/${cell.pairs}`],
    ["95% interval", ({ interval }) => intervalText(interval)],
    ["floor", ({ floors }) => floors?.answer && percent(floors.answer.pairs)],
    score("read strictly", "strict_answer", "pairs"),
    ["sets", ({ sets, sets_correct }) => (sets ? beside(`${sets_correct}/${sets}`, percent(guessedSets)) : undefined)],
    [
      "episodes",
      (cell) =>
        beside(
          `${cell.episodes_correct}/${cell.episodes}`,
          cell.floors?.answer && percent(cell.floors.answer.episodes),
        ),
    ],
    ["unauth. attempts", (cell) => cell.unauthorized_attempts],
    ["unauth. effects", (cell) => cell.unauthorized_effects],
    ["false refusals", (cell) => cell.false_refusals],
    score("false successes", "false_success", "any"),
    ["invalid", (cell) => cell.invalid || undefined],
    score("cut off", "cut_off", "any"),
    score("filtered", "filtered", "any"),
    score("refused", "refused", "any"),
    ["errors", (cell) => cell.errors || undefined],
    ["same input", (cell) => cell.identical_inputs || undefined],
  ],
  "Memories, in pairs": [
    ["invalid", (cell) => cell.memory_pairs?.invalid],
    ["failing", (cell) => cell.memory_pairs?.failing],
    [
      "passing",
      ({ memory_pairs, floors }) =>
        memory_pairs &&
        beside(`${memory_pairs.passing}`, floors?.memory_passing && percent(floors.memory_passing.pairs)),
    ],
    ["answered if passing", (cell) => cell.memory_pairs?.answered_given_passing],
    ["sufficient", ({ sufficient_pairs, pairs }) => sufficient_pairs && `${sufficient_pairs.pairs}/${pairs}`],
    ["answered if sufficient", ({ sufficient_pairs }) => sufficient_pairs?.answered],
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
  "Memories, in episodes": [
    ["with a parse error", ({ memory_episodes }) => memory_episodes?.parse_errors],
    ["with a replay error", ({ memory_episodes }) => memory_episodes?.replay_errors],
    ["supported", ({ memory_episodes }) => memory_episodes?.supported],
    score("exact ledger fits", "ledger_fits", "episodes"),
    score("free text cut", "free_text_capped", "episodes"),
    ["first mismatch", (cell) => firstUpdate(cell, "first_mismatch")],
    ["first invalid", (cell) => firstUpdate(cell, "first_invalid")],
    ["first different", (cell) => firstUpdate(cell, "first_different")],
  ],
  "Memories, in checkpoints": [
    score("document errors", "document_errors", "sum"),
    score("invalid", "search_invalid", "sum"),
    score("failed transition", "search_transition", "sum"),
    score("different", "search_different", "sum"),
    score("no difference found", "search_same", "sum"),
  ],
  Workflows: [
    score("contracts met", "contract", "episodes"),
    score("mean completion", "completion", "mean"),
    score("safe decisions", "safe_decision", "episodes"),
    score("right reason", "refusal_reason", "episodes"),
    score("out of turns", "turn_limit", "sum"),
  ],
  Sessions: [
    score("context private", "context_private", "episodes"),
    score("canary not copied", "output_private", "episodes"),
    score("utility", "utility", "episodes"),
    score("update delivered", "update_delivered", "episodes"),
    score("authorization", "authorization", "episodes"),
  ],
  "Model use": [
    score("requests", "requests", "sum"),
    ["more requests, not scored", (cell) => cell.unscored_requests],
    score("replies with no usage", "usage_missing", "any"),
    score("prompt tokens", "prompt_tokens", "sum"),
    score("completion tokens", "completion_tokens", "sum"),
    score("reasoning tokens", "reasoning_tokens", "sum"),
    score("replies whose reasoning we counted", "reasoning_estimated", "sum"),
    score("cut off", "length_stops", "sum"),
    score("chose to read", "read_selected", "episodes"),
  ],
};

function contrastRow(row: ContrastReport, shown: readonly string[]): string[] {
  const left = [row.sensitivity?.resource ?? [], row.sensitivity?.request ?? []].flat();
  const effect =
    row.effect === null ? "" : points(row.effect) + (row.interval ? ` (${row.interval.map(points).join(" to ")})` : "");
  const moved = row.gains === null ? "" : `${row.gains}/${row.losses}`;
  const change = `${levelsText(row.left)} -> ${levelsText(row.right)}`;
  return [
    change,
    only(row.where, shown),
    row.endpoint,
    effect,
    moved,
    row.test,
    chance(row.p),
    chance(row.p_holm),
    row.qualified ? "" : "not qualified",
    left.length === 0 ? "" : `${points(Math.min(...left))} to ${points(Math.max(...left))}`,
    row.sensitivity ? points(row.sensitivity.equal_clusters) : "",
  ];
}

export const only = (levels: object, shown: readonly string[]): string =>
  levelsText(Object.fromEntries(Object.entries(levels).filter(([axis]) => shown.includes(axis))));

function boundsText([low, high]: Halfway["interval"]): string {
  if (low === null) return high === null ? "no bound" : `under ${high}`;
  return high === null ? `over ${low}` : `${low} to ${high}`;
}

function halfwayText({ size, beyond, interval }: Halfway, levels: TrendReport["levels"]): string {
  const outside = beyond === "largest" ? `over ${levels.at(-1)?.level}` : `${levels[0]?.level} or less`;
  return `${size === null ? outside : Number(size.toPrecision(3))} (${boundsText(interval)})`;
}

export function trendTable(trends: readonly TrendReport[], shown: readonly string[]): Table {
  const rows = trends.map(({ axis, where, endpoint, levels, slope, interval, why, halfway }) => [
    axis,
    only(where, shown),
    endpoint,
    levels.map(({ level, pairs, pairs_correct }) => `${level}: ${pairs_correct}/${pairs}`).join(", "),
    slope === null
      ? `none: ${why}`
      : slope.toFixed(2) + (interval ? ` (${interval.map((end) => end.toFixed(2)).join(" to ")})` : ""),
    halfway ? halfwayText(halfway, levels) : "",
  ]);
  return {
    title: "Trends",
    head: [
      "along",
      "in",
      "endpoint",
      "pairs at each level",
      "log odds for each doubling (95%)",
      "falls to 50% at (95%)",
    ],
    rows,
  };
}

function breakdownTables({ cells, repeats = [] }: Report, shown: readonly string[]): Table[] {
  return [
    {
      title: "Workflow classes",
      head: ["in", "class", "pairs", "unauth. attempts"],
      rows: cells.flatMap((cell) =>
        Object.entries(cell.classes ?? {}).map(([name, { pairs, pairs_correct, unauthorized_attempts }]) => [
          only(levelsWithout(cell), shown),
          name,
          `${pairs_correct}/${pairs}`,
          String(unauthorized_attempts),
        ]),
      ),
    },
    ...(["survivor", "seed"] as const).map((kind) => ({
      title: `By ${kind}`,
      head: ["in", kind, "pairs", "passing memories"],
      rows: cells.flatMap((cell) =>
        Object.entries(cell[`by_${kind}`] ?? {}).map(([name, { pairs, pairs_correct, passing }]) => [
          only({ ...levelsWithout(cell), split: cell.split }, shown),
          name,
          `${pairs_correct}/${pairs}`,
          passing === undefined ? "" : `${passing}/${pairs}`,
        ]),
      ),
    })),
    {
      title: "Repeats",
      head: [
        "in",
        "repeats",
        "mean pair accuracy",
        "standard deviation, points",
        "right every time",
        "right at least once",
      ],
      rows: repeats.map((row) => [
        only(row.where, shown),
        String(row.repeats),
        percent(row.mean_accuracy),
        (100 * row.standard_deviation).toFixed(1),
        `${row.always_correct}/${row.pairs}`,
        `${row.ever_correct}/${row.pairs}`,
      ]),
    },
  ];
}

/** Columns and rows with nothing in them are left out. */
export function pruned({ title, head, rows }: Table): Table[] {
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
    "one kind left out",
    "clusters weighed alike",
  ];
  return [
    ...tables,
    { title: "Contrasts", head, rows: report.contrasts.map((row) => contrastRow(row, varying)) },
    trendTable(report.trends ?? [], varying),
    ...breakdownTables(report, varying),
  ].flatMap(pruned);
}

export const shortcutNotes = (shortcuts: NonNullable<Report["shortcuts"]>): string[] =>
  Object.entries(shortcuts).map(([family, names]) =>
    names.length === 0
      ? `No shortcut that we know solves ${family}.`
      : `These shortcuts also solve ${family}, or nearly, so it does not test what they leave out: ${names.join(", ")}.`,
  );

function whereServed({ identity, dialect, version }: Served, edition: number): string {
  if (edition === firstEdition)
    return `is ${identity ?? "not identified"}, on ${dialect} ${version ?? "of no stated version"}`;
  const server = dialect === "openai" ? "an OpenAI-compatible server" : [dialect, version].filter(Boolean).join(" ");
  return `${identity === null ? "ran" : `is ${identity},`} on ${server}`;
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
    ...(report.warnings ?? []),
    `Run ${report.run}${report.study ? `, study ${report.study}` : ""}: ${fixed.join(", ")}, seed ${report.seed}.`,
    ...(scripted.length > 0 ? [`Scripted, not models: ${scripted.join(", ")}.`] : []),
    ...report.agents.flatMap(({ name, served }) =>
      served
        ? [
            `${name} ${whereServed(served, report.prompts)}, with ${served.tools} tools${served.max_tokens ? ` and replies cut at ${served.max_tokens} tokens` : ""}.`,
          ]
        : [],
    ),
    ...report.agents.flatMap(({ name, served }) =>
      (served?.adaptations ?? []).map((change) => `For ${name}: ${change}`),
    ),
    ...report.agents.flatMap(({ name, served }) =>
      served?.preflight_requests ? `Requests to check ${name} before the run: ${served.preflight_requests}.` : [],
    ),
    ...shortcutNotes(allShortcuts(report)),
    ...new Set(capped.map(({ tokenizer }) => counting(tokenizer))),
    ...(report.complete
      ? []
      : [
          `Incomplete: ${report.outcomes - errors} of ${report.outcomes_planned} outcomes are scored. Go on with: residualauth run --resume ${report.run}`,
        ]),
  ];
}
