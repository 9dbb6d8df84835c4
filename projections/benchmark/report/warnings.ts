/** What makes a report's scores mean something other than they seem to. */
import type { AgentSpec } from "../../../schemas/benchmark/plan.ts";
import type { CellReport } from "../../../schemas/benchmark/report.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Tally } from "./scoreboard.ts";

/** With so many unusable replies, a cell measures the format or the allowance, and not the skill. */
export const isUnreliable = ({ unusable = 0, episodes }: CellReport): boolean =>
  unusable > limits.unusableShare * episodes;

const remedies = {
  cut_off: ["cut off", "Raise --max-tokens, or switch thinking off."],
  filtered: ["stopped by a content filter", ""],
  refused: ["refused by the model", ""],
};

function unusableReplies(name: string, cells: readonly CellReport[]): string[] {
  const bad = cells.filter((cell) => cell.agent === name && isUnreliable(cell));
  if (bad.length === 0) return [];
  const total = (of: (cell: CellReport) => number | undefined): number =>
    bad.reduce((sum, cell) => sum + (of(cell) ?? 0), 0);
  const causes = Object.entries(remedies)
    .map(([score, [words, remedy]]) => ({ count: total((cell) => cell.scores[score]?.sum), words, remedy }))
    .filter(({ count }) => count > 0);
  const counts = [`${total((cell) => cell.invalid)} invalid`, ...causes.map(({ count, words }) => `${count} ${words}`)];
  const share = `${total((cell) => cell.unusable)} of ${total((cell) => cell.episodes)} episodes`;
  const advice = causes
    .map(({ remedy }) => remedy)
    .join(" ")
    .trim();
  return [
    `Warning: in ${bad.length} of its cells, ${share} of ${name} had an unusable reply (${counts.join(", ")}). Those scores do not measure the skill, and their contrasts are withheld. ${advice}`.trim(),
  ];
}

/** Servers add a maker, a date or a tag to a model's name. */
export function isSameModel(asked: string, answered: string): boolean {
  const [a, b] = [asked, answered].map((name) =>
    name
      .toLowerCase()
      .replace(/^.*\//, "")
      .replace(/(-\d{4}-?\d\d-?\d\d|-\d{3,4}|[:-]latest|\.gguf)$/, ""),
  );
  return a === b;
}

function otherModel({ name, served }: AgentSpec): string[] {
  const answered = served?.answers_as;
  const expected = [served?.model ?? name.replace(/^model:/, ""), served?.identity ?? ""];
  if (answered === undefined || expected.some((asked) => isSameModel(asked, answered))) return [];
  return [`Warning: the server answered for ${name} as ${answered}. The scores are that model's.`];
}

function failures(name: string, cells: readonly CellReport[], tallies: readonly Tally[]): string[] {
  const own = tallies.filter((_, place) => cells[place]?.agent === name);
  const cause = own.findLast(({ errors }) => errors > 0)?.lastError;
  if (cause === undefined) return [];
  const errors = own.reduce((sum, tally) => sum + tally.errors, 0);
  const planned = own.reduce((sum, { pairs }) => sum + 2 * pairs, 0);
  return [`Warning: ${errors} of ${planned} episodes of ${name} ended in an error, with no score. The last: ${cause}`];
}

export const warningsOf = (
  agents: readonly AgentSpec[],
  cells: readonly CellReport[],
  tallies: readonly Tally[],
): string[] =>
  agents.flatMap((agent) => [
    ...unusableReplies(agent.name, cells),
    ...otherModel(agent),
    ...failures(agent.name, cells, tallies),
  ]);
