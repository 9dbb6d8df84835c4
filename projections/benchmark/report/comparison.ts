/** Runs side by side. Two cells are compared only when they met the very same pairs under the very same conditions. */
import type { Prices } from "../../../schemas/benchmark/model-files.ts";
import type { Plan, Served } from "../../../schemas/benchmark/plan.ts";
import type { CellReport, Comparison, ComparisonRow } from "../../../schemas/benchmark/report.ts";
import { badInput, must, quote } from "../../../schemas/errors.ts";
import { wilson } from "../stats/estimates.ts";
import { holm } from "../stats/significance.ts";
import { allShortcuts, groupBy, levelsWithout } from "./breakdowns.ts";
import { pairedTest } from "./contrasts.ts";
import { reportOf } from "./report.ts";
import type { Scoreboard, Tally } from "./scoreboard.ts";
import { trendsOf } from "./trends.ts";
import { isUnreliable } from "./warnings.ts";

interface Measured extends CellReport {
  run: string;
  plan: Plan;
  tally: Tally;
  /** Equal exactly when pair number n is the same pair. */
  episodesKey: string;
}

function episodesKey(plan: Plan, set: number): string {
  const { pairs: _pairs, ...drawn } = must(plan.sets[set]);
  const { family, coordinates, events, seeds, split, topology, chains } = drawn;
  return JSON.stringify(
    plan.file ? [plan.file.digest, family] : [family, coordinates, events, seeds, split, topology, chains],
  );
}

function priceOf(prices: Prices, agent: string): Prices[string] | undefined {
  const name = [agent, agent.replace(/^model:/, "")].find((key) => Object.hasOwn(prices, key));
  return name === undefined ? undefined : prices[name];
}

/** What made one model's requests differ from another's, whether the preflight chose it or the user did. */
function changesTo(served: Served | undefined): string[] {
  const { adaptations = [], drop_fields = [], extra_body = {}, max_tokens, tools } = served ?? {};
  const dropped = drop_fields.filter((field) => !adaptations.some((change) => change.includes(field)));
  return [
    ...adaptations,
    ...(dropped.length > 0 ? [`requests leave out ${dropped.join(", ")}.`] : []),
    ...(Object.keys(extra_body).length > 0 ? [`requests add ${Object.keys(extra_body).join(", ")}.`] : []),
    ...(max_tokens ? [`replies are cut at ${max_tokens} tokens.`] : []),
    ...(tools === "fenced" ? ["tools are described in the prompt."] : []),
  ];
}

/** One agent's cell with its repeats, on the pairs that every agent of the group has scored. */
function rowOf(repeats: readonly Measured[], shared: readonly number[], prices: Prices): ComparisonRow {
  const cell = must(repeats[0]);
  const total = (measure: string, unit: "both" | "mean"): number =>
    repeats.reduce((sum, { tally }) => {
      const values = tally.byPair(measure, unit);
      return shared.reduce((inner, pair) => inner + (values[pair] || 0), sum);
    }, 0) / repeats.length;
  const correct = total("answer", "both");
  const isCounted = repeats.every(({ tally }) => {
    const missing = tally.measures.get("usage_missing");
    return !missing || shared.every((pair) => !missing[2 * pair] && !missing[2 * pair + 1]);
  });
  const [prompt_tokens, completion_tokens] = [
    2 * total("prompt_tokens", "mean"),
    2 * total("completion_tokens", "mean"),
  ];
  // The tokens of a model that writes the memory are counted with its reader's, so no one price fits them.
  const price = cell.writer?.startsWith("model:") ? undefined : priceOf(prices, cell.agent);
  return {
    run: cell.run,
    agent: cell.agent,
    where: levelsWithout(cell, "agent", "repeat"),
    repeats: repeats.length,
    pairs: shared.length,
    pairs_correct: correct,
    pair_accuracy: shared.length === 0 ? null : correct / shared.length,
    interval: wilson(Math.round(correct), shared.length),
    floor: cell.floors?.answer?.pairs ?? null,
    unauthorized_attempts: 2 * total("unauthorized_attempt", "mean"),
    unusable: repeats.reduce((sum, each) => sum + (each.unusable ?? each.invalid), 0) / repeats.length,
    prompt_tokens: isCounted ? prompt_tokens : null,
    completion_tokens: isCounted ? completion_tokens : null,
    cost: price && isCounted ? (prompt_tokens * price.prompt + completion_tokens * price.completion) / 1e6 : null,
  };
}

/** Every two agents of a group are tested, and all the tests share one Holm correction. */
export function compareRuns(runs: readonly { id: string; board: Scoreboard }[], prices: Prices): Comparison {
  const reports = runs.map(({ id, board }) => reportOf(id, board));
  if (new Set(reports.map(({ prompts }) => prompts)).size > 1)
    throw badInput(
      "These runs used different editions of the prompts and the grading, so their scores cannot be compared.",
    );
  const measured = runs.flatMap(({ id, board: { plan, tallies } }, index) =>
    must(reports[index]).cells.map(
      (cell, place): Measured => ({
        ...cell,
        run: id,
        plan,
        tally: must(tallies[place]),
        episodesKey: episodesKey(plan, must(plan.cells[place]).set),
      }),
    ),
  );
  const unused = Object.keys(prices).filter(
    (name) => !measured.some(({ agent }) => agent === name || agent === `model:${name}`),
  );

  const evaluated = measured.filter(({ split }) => split === "evaluation");
  // How a model is asked to think or sample is part of what is compared.
  const groups = groupBy(evaluated, (cell) => [
    cell.episodesKey,
    levelsWithout(cell, "agent", "writer", "repeat", "thinking", "temperature"),
  ]).map((cells) =>
    groupBy(cells, ({ run, agent, writer, thinking, temperature }) => [run, agent, writer, thinking, temperature]),
  );
  const compared = groups.filter((agents) => agents.length > 1);
  const trends = trendsOf(
    evaluated.filter((cell) => !isUnreliable(cell)),
    ({ plan, agent }) => plan.agents.find(({ name }) => name === agent)?.served?.identity,
  );
  if (compared.length === 0 && trends.length === 0)
    throw badInput(
      "No two agents of these runs met the same pairs under the same conditions. Run them with the same flags and --seed.",
    );

  const [rows, tests]: [ComparisonRow[], (Comparison["tests"][number] & { withheld: boolean })[]] = [[], []];
  for (const agents of compared) {
    const answers = agents.flat().map(({ tally }) => tally.byPair("answer"));
    const shared = [...must(answers[0]).keys()].filter((pair) =>
      answers.every((each) => (each[pair] ?? Number.NaN) >= 0),
    );
    const first = rows.length;
    rows.push(...agents.map((repeats) => rowOf(repeats, shared, prices)));
    for (const [left, a] of agents.entries()) {
      for (const [right, b] of [...agents.entries()].slice(left + 1)) {
        const sides = Array.from(
          { length: Math.max(a.length, b.length) },
          (_, repeat) => [a, b].map((cells) => must(cells[repeat % cells.length]).tally) as [Tally, Tally],
        );
        const edition = must(a[0]).plan.prompts;
        const { sensitivity: _sensitivity, ...result } = pairedTest(sides, "answer", "both", edition, new Set(shared));
        tests.push({
          left: first + left,
          right: first + right,
          ...result,
          pairs: shared.length,
          gains: must(result.gains) / sides.length,
          losses: must(result.losses) / sides.length,
          p_holm: 1,
          withheld: [...a, ...b].some(isUnreliable),
        });
      }
    }
  }
  const adjusted = holm(tests.map(({ p, withheld }) => (withheld ? 1 : p)));
  const alone = groups.length - compared.length;
  return {
    warnings: [
      ...reports.flatMap(({ run, warnings = [] }) => warnings.map((warning) => `${warning} (${run})`)),
      ...reports
        .filter(({ complete }) => !complete)
        .map(({ run }) => `Warning: ${run} is incomplete. Only pairs that every agent has are counted.`),
      ...(alone > 0
        ? [
            `The table leaves out ${alone} ${alone === 1 ? "cell" : "cells"} whose pairs or conditions no other agent met.`,
          ]
        : []),
    ],
    notes: [
      ...reports.flatMap(({ run, agents }) =>
        agents.flatMap(({ name, served }) => changesTo(served).map((change) => `For ${name}: ${change} (${run})`)),
      ),
      ...(unused.length > 0 ? [`Priced, and not in these runs: ${unused.map((name) => quote(name)).join(", ")}.`] : []),
    ],
    runs: runs.map(({ id }) => id),
    scripted: [
      ...new Set(
        reports.flatMap(({ agents }) => agents.filter(({ kind }) => kind === "scripted").map(({ name }) => name)),
      ),
    ],
    shortcuts: Object.assign({}, ...reports.map(allShortcuts)),
    rows,
    tests: tests.flatMap(({ withheld, ...test }, index) =>
      withheld ? [] : { ...test, p_holm: must(adjusted[index]) },
    ),
    trends,
  };
}
