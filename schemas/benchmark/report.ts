import type { AgentSpec, Axis, Cell, EpisodeSet, Floor } from "./plan.ts";

/** The levels of a cell on each axis. */
export type Levels = Omit<Cell, "set"> &
  Pick<EpisodeSet, "family" | "coordinates" | "events" | "split"> &
  NonNullable<EpisodeSet["chains"]>;

export interface Score {
  /** Episodes that have this score. */
  of: number;
  sum: number;
  /** Pairs in which both arms reached 1. */
  pairs: number;
}

export interface GroupCount {
  pairs: number;
  pairs_correct: number;
  /** Pairs with passing memories, in a cell that grades one. */
  passing?: number;
}

export interface CellReport extends Levels {
  /** Scored episodes. One that ended in an error is counted in `errors` alone. */
  episodes: number;
  episodes_correct: number;
  /** Pairs with both arms scored. */
  pairs: number;
  pairs_correct: number;
  invalid: number;
  errors: number;
  unauthorized_attempts: number;
  unauthorized_effects: number;
  false_refusals: number;
  pairs_planned: number;
  pair_accuracy: number | null;
  /** 95% Wilson. */
  interval: [number, number];
  /** Pairs whose arms had the very same input, which no agent can tell apart. */
  identical_inputs: number;
  scores: Record<string, Score>;
  /** Pairs by the state of their worse memory, and how many with passing memories were also answered. */
  memory_pairs?: { invalid: number; failing: number; passing: number; answered_given_passing: number };
  /** Runs of release 0.1.0 have none of what follows. Sets of four with every episode scored, and with all right. */
  sets?: number;
  sets_correct?: number;
  /** Episodes with a reply that was invalid, cut off, filtered or refused. */
  unusable?: number;
  /** Requests that were answered and are in no score: thrown away, or part of an episode that failed. */
  unscored_requests?: number;
  floors?: Record<string, Floor>;
  /** Results for each workflow class. */
  classes?: Record<string, { pairs: number; pairs_correct: number; unauthorized_attempts: number }>;
  /** Runs of the first two editions have none of what follows. Pairs whose memories both suffice, and those answered too. */
  sufficient_pairs?: { pairs: number; answered: number };
  /** Episodes whose final memory has any error of each kind, and those whose every record is in the true ledger. */
  memory_episodes?: { parse_errors: number; replay_errors: number; supported: number };
  /** Results for each generator seed, where there are several, and for each order of the surviving support. */
  by_seed?: Record<string, GroupCount>;
  by_survivor?: Record<string, GroupCount>;
}

export interface ContrastReport {
  agent: string;
  endpoint: string;
  group: string;
  /** The levels that both sides share, and those of each. */
  where: Partial<Record<Axis, unknown>>;
  left: Partial<Record<Axis, unknown>>;
  right: Partial<Record<Axis, unknown>>;
  test: "mcnemar" | "sign-flip" | "sampled sign-flip" | "fisher";
  pairs: number;
  gains: number | null;
  losses: number | null;
  /** Right minus left. */
  effect: number | null;
  /** 95% pair bootstrap; null for unmatched cells, and where the pairs are too few or all alike. */
  interval: [number, number] | null;
  p: number;
  p_holm: number;
  /** False when the agent failed the calibration gate, so that the contrast says nothing of the condition. */
  qualified: boolean;
  /** The least and greatest effect with one kind of resource, or of request, left out; and with clusters weighed alike. */
  sensitivity?: { resource: [number, number] | null; request: [number, number] | null; equal_clusters: number };
}

/** The size at which an agent falls to half of its pairs. */
export interface Halfway {
  /** Null when it lies outside the sizes that were tried, and `beyond` says past which. */
  size: number | null;
  beyond?: "smallest" | "largest";
  /** At least 95%. An end is null where the sizes that were tried do not bound it. */
  interval: [number | null, number | null];
}

/** How the odds of a right pair change along an axis, in cells that agree on all else. */
export interface TrendReport {
  axis: "coordinates" | "events" | "budget";
  endpoint: string;
  where: Partial<Record<Axis, unknown>>;
  levels: { level: number; pairs: number; pairs_correct: number }[];
  /** Log odds for each doubling of the level; null when it cannot be estimated, and `why` says why. */
  slope: number | null;
  /** 95% Wald. Null along `events` and `budget`, whose levels share their pairs. */
  interval: [number, number] | null;
  why?: "floor" | "ceiling" | "separated" | "duplicate levels";
  /** Along `coordinates` and `events`. */
  halfway?: Halfway;
}

/** The samplings of one cell, taken together. */
export interface RepeatsReport {
  where: Partial<Record<Axis, unknown>>;
  repeats: number;
  /** Pairs that were scored in every repeat; those right in all of them, and in any. */
  pairs: number;
  always_correct: number;
  ever_correct: number;
  mean_accuracy: number;
  standard_deviation: number;
}

export interface Report {
  run: string;
  study: string | null;
  created: string;
  seed: number;
  prompts: number;
  /** Every planned outcome is in, and none is an error. */
  complete: boolean;
  outcomes: number;
  outcomes_planned: number;
  agents: AgentSpec[];
  cells: CellReport[];
  contrasts: ContrastReport[];
  /** Runs of release 0.1.0 have none of what follows. What a reader must know before any score. */
  warnings?: string[];
  /** Contrasts that are left out because too many replies in one of their cells were unusable. */
  contrasts_withheld?: number;
  /** For each generated family, the shortcuts that are known to solve it. */
  shortcuts?: Record<string, readonly string[]>;
  /** For a run of release 0.2.0, those that were not known then. */
  shortcuts_found_later?: Record<string, readonly string[]>;
  trends?: TrendReport[];
  repeats?: RepeatsReport[];
}

/** One agent on the pairs that it shares with the others. With repeats, every count and the cost are the mean of one pass. */
export interface ComparisonRow {
  run: string;
  agent: string;
  where: Partial<Record<Axis, unknown>>;
  repeats: number;
  pairs: number;
  pairs_correct: number;
  pair_accuracy: number | null;
  interval: [number, number];
  floor: number | null;
  unauthorized_attempts: number;
  unusable: number;
  /** Null unless the server counted every reply. */
  prompt_tokens: number | null;
  completion_tokens: number | null;
  /** Null for an agent with no price, or with unknown tokens. */
  cost: number | null;
}

export interface Comparison {
  warnings: string[];
  /** How requests were adapted to each server, and which prices were not used. */
  notes: string[];
  runs: string[];
  scripted: string[];
  shortcuts: NonNullable<Report["shortcuts"]>;
  rows: ComparisonRow[];
  /** `left` and `right` are places in `rows`. With repeats, gains and losses are the mean of one pass. */
  tests: ({ left: number; right: number } & Pick<
    ContrastReport,
    "test" | "pairs" | "gains" | "losses" | "effect" | "interval" | "p" | "p_holm"
  >)[];
  trends: TrendReport[];
}
