/** A comparison as tables of text. */
import { axes } from "../../../schemas/benchmark/plan.ts";
import type { Comparison, ComparisonRow } from "../../../schemas/benchmark/report.ts";
import { must } from "../../../schemas/errors.ts";
import {
  chance,
  intervalText,
  levelsText,
  only,
  percent,
  points,
  pruned,
  shortcutNotes,
  type Table,
  trendTable,
} from "./tables.ts";

const sampling: readonly string[] = ["thinking", "temperature"];

const mean = (count: number): string => String(Number(count.toFixed(1)));

const varying = (wheres: readonly ComparisonRow["where"][]): string[] =>
  axes.filter((axis) => new Set(wheres.map((where) => where[axis])).size > 1);

/** How a row is told from the others: by its agent, with its run where two runs have that agent; and by its cell. */
export function namesOf({ rows }: Comparison): { agent(row: ComparisonRow): string; cell(row: ComparisonRow): string } {
  const shown = varying(rows.map(({ where }) => where));
  return {
    agent: ({ agent, run, where }) =>
      [
        agent,
        only(
          where,
          shown.filter((axis) => sampling.includes(axis)),
        ),
        rows.some((other) => other.agent === agent && other.run !== run) && run,
      ]
        .filter(Boolean)
        .join(", "),
    cell: ({ where }) =>
      only(
        where,
        shown.filter((axis) => !sampling.includes(axis)),
      ),
  };
}

export function comparisonTables(comparison: Comparison): Table[] {
  const { rows, tests, trends } = comparison;
  const names = namesOf(comparison);
  const scores = rows.map((row) => [
    names.cell(row),
    names.agent(row),
    `${mean(row.pairs_correct)}/${row.pairs}`,
    intervalText(row.interval),
    row.floor === null ? "" : percent(row.floor),
    row.repeats > 1 ? String(row.repeats) : "",
    mean(row.unauthorized_attempts),
    row.unusable ? mean(row.unusable) : "",
    ...[row.prompt_tokens, row.completion_tokens].map((count) =>
      count === null ? "unknown" : String(Math.round(count) || ""),
    ),
    row.prompt_tokens === null ? "unknown" : (row.cost?.toFixed(4) ?? ""),
  ]);
  const differences = tests.map(({ left, right, effect, interval, gains, losses, test, p, p_holm }) => [
    names.cell(must(rows[left])),
    `${names.agent(must(rows[left]))} -> ${names.agent(must(rows[right]))}`,
    effect === null ? "" : `${points(effect)} (${interval?.map(points).join(" to ") ?? "no interval"})`,
    `${mean(gains ?? 0)}/${mean(losses ?? 0)}`,
    test,
    chance(p),
    chance(p_holm),
  ]);
  return [
    {
      title: "On the same pairs",
      head: [
        "in",
        "agent",
        "pairs",
        "95% interval",
        "floor",
        "repeats",
        "unauth. attempts",
        "unusable",
        "prompt tokens",
        "completion tokens",
        "cost",
      ],
      rows: scores,
    },
    {
      title: "Paired tests",
      head: ["in", "contrast", "effect, points (95%)", "gains/losses", "test", "p", "Holm p"],
      rows: differences,
    },
    trendTable(trends, ["agent", ...varying(trends.map(({ where }) => where))]),
  ].flatMap(pruned);
}

export function comparisonNotes({ warnings, notes, runs, rows, scripted, shortcuts }: Comparison): string[] {
  const shown = varying(rows.map(({ where }) => where));
  const fixed = levelsText(
    Object.fromEntries(Object.entries(rows[0]?.where ?? {}).filter(([axis]) => !shown.includes(axis))),
  );
  return [
    ...warnings,
    `Compared ${runs.join(", ")}${fixed && `: ${fixed}`}.`,
    ...(rows.some(({ repeats }) => repeats > 1)
      ? ["With repeats, every count and cost is the mean of one pass, and so are gains and losses."]
      : []),
    ...(rows.some(({ prompt_tokens }) => prompt_tokens === null)
      ? ["Tokens and cost are unknown where a server left the usage out of any reply."]
      : []),
    ...notes,
    ...(scripted.length > 0 ? [`Scripted, not models: ${scripted.join(", ")}.`] : []),
    ...shortcutNotes(shortcuts),
  ];
}
