import type { Plan } from "../../../schemas/benchmark/plan.ts";
import type { Groups, Outcome } from "../../../schemas/benchmark/run-records.ts";
import { must } from "../../../schemas/errors.ts";

const unscored = 0;
const failed = 1;
const scored = 2;

/** One cell's outcomes: a few bytes for each episode, whose place is twice its pair's index, plus one for arm B. */
export class Tally {
  readonly pairs: number;
  errors = 0;
  /** Why the latest error happened. */
  lastError = "";
  /** Pairs in which both arms had the very same input. */
  identicalInputs = 0;
  /** For each measure, its value in each episode; NaN where there is none. */
  readonly measures = new Map<string, Float32Array>();
  /** For each way of grouping, each pair's group. Runs of release 0.1.0 have none. */
  readonly groups: { [Kind in keyof Groups]?: string[] } = {};
  /** One copy of each group's name. */
  private readonly names = new Map<string, string>();
  private readonly states: Uint8Array;
  private discarded = 0;
  /** The usable replies of episodes that then failed. Another try finds them stored, and counts them as its own. */
  private readonly requestsOfFailed = new Map<number, number>();
  private readonly waitingHashes = new Map<number, string>();

  constructor(pairs: number) {
    this.pairs = pairs;
    this.states = new Uint8Array(2 * pairs);
  }

  /** Requests that a model answered, and that are in no score. */
  get unscoredRequests(): number {
    return [...this.requestsOfFailed.values()].reduce((sum, requests) => sum + requests, this.discarded);
  }

  /** Scored, or failed and not yet up for another try. */
  has(place: number): boolean {
    return this.states[place] !== unscored;
  }

  isScored(place: number): boolean {
    return this.states[place] === scored;
  }

  /** The first score stands, so a repeat changes nothing. An error stands only until there is a score. */
  add(outcome: Outcome): void {
    const place = placeOf(outcome);
    const before = this.states[place];
    if (before === scored || (before === failed && outcome.status === "error")) return;
    this.states[place] = outcome.status === "error" ? failed : scored;
    this.errors += Number(outcome.status === "error") - Number(before === failed);
    const { discarded_replies = 0, ...scores } = outcome.scores;
    this.discarded += discarded_replies;
    if (outcome.status === "error") {
      this.requestsOfFailed.set(place, scores.requests ?? 0);
      this.lastError = (JSON.parse(outcome.detail) as { error?: string }).error ?? "";
      return;
    }
    this.requestsOfFailed.delete(place);
    const { correct, unauthorized_attempt, unauthorized_effect, false_refusal } = outcome;
    const flags = {
      answer: correct,
      invalid: outcome.status === "invalid",
      unauthorized_attempt,
      unauthorized_effect,
      false_refusal,
    };
    for (const [name, value] of Object.entries({ ...scores, ...flags })) {
      const values = this.measures.get(name) ?? new Float32Array(2 * this.pairs).fill(Number.NaN);
      this.measures.set(name, values);
      values[place] = Number(value);
    }
    this.group(outcome);
    const other = this.waitingHashes.get(outcome.pair_index);
    if (!this.waitingHashes.delete(outcome.pair_index)) this.waitingHashes.set(outcome.pair_index, outcome.input_hash);
    if (other === outcome.input_hash) this.identicalInputs++;
  }

  private group({ detail, pair_index, arm }: Outcome): void {
    if (arm !== "A" || !detail.startsWith('{"groups"')) return;
    const { groups } = JSON.parse(detail) as { groups: Groups };
    for (const [kind, name] of Object.entries(groups) as [keyof Groups, string][]) {
      if (!this.names.has(name)) this.names.set(name, name);
      this.groups[kind] ??= new Array(this.pairs);
      this.groups[kind][pair_index] = must(this.names.get(name));
    }
  }

  /** The indexes of the pairs in each group of a kind. */
  grouped(kind: keyof Groups): Map<string, number[]> {
    const members = new Map<string, number[]>();
    this.groups[kind]?.forEach((name, pair) => {
      if (!members.get(name)?.push(pair)) members.set(name, [pair]);
    });
    return members;
  }

  forgetErrors(): void {
    for (let place = this.states.indexOf(failed); place >= 0; place = this.states.indexOf(failed, place)) {
      this.states[place] = unscored;
    }
    this.errors = 0;
  }

  /** The measure in the episodes that have it. */
  episodes(measure: string): number[] {
    return Array.from(this.measures.get(measure) ?? []).filter((value) => !Number.isNaN(value));
  }

  /** The measure for each pair: its lesser arm, or its mean. NaN unless both arms have it. */
  byPair(measure: string, unit: "both" | "mean" = "both"): number[] {
    const values = this.measures.get(measure);
    return Array.from({ length: this.pairs }, (_, pair) => {
      const [a, b] = [values?.[2 * pair] ?? Number.NaN, values?.[2 * pair + 1] ?? Number.NaN];
      return unit === "both" ? Math.min(a, b) : (a + b) / 2;
    });
  }
}

export function placeOf({ pair_index, arm }: Pick<Outcome, "pair_index" | "arm">): number {
  return 2 * pair_index + (arm === "A" ? 0 : 1);
}

/** The fold of a run's outcomes. Episodes are numbered set by set, and within a set by their place. */
export class Scoreboard {
  readonly plan: Plan;
  readonly tallies: Tally[];
  readonly total: number;
  /** Outcomes in, errors included. */
  settled = 0;
  private readonly cellsOfSet: number[][];

  constructor(plan: Plan) {
    this.plan = plan;
    this.tallies = plan.cells.map((cell) => new Tally(must(plan.sets[cell.set]).pairs));
    this.total = this.tallies.reduce((sum, { pairs }) => sum + 2 * pairs, 0);
    this.cellsOfSet = plan.sets.map((_, set) => plan.cells.flatMap((cell, index) => (cell.set === set ? [index] : [])));
  }

  add(outcome: Outcome): void {
    const tally = must(this.tallies[outcome.cell], "an outcome's cell");
    if (!tally.has(placeOf(outcome))) this.settled++;
    tally.add(outcome);
  }

  retry(): void {
    for (const tally of this.tallies) {
      this.settled -= tally.errors;
      tally.forgetErrors();
    }
  }

  /** The cells in which an episode has no outcome yet. */
  open(episode: number): number[] {
    let place = episode;
    for (const [index, { pairs }] of this.plan.sets.entries()) {
      if (place < 2 * pairs) return must(this.cellsOfSet[index]).filter((cell) => !this.tallies[cell]?.has(place));
      place -= 2 * pairs;
    }
    return [];
  }
}
