import type { AgentSpec, Axis, Cell, EpisodeSet } from "./plan.ts";

/** The levels of a cell on each axis. */
export type Levels = Omit<Cell, "set"> & Pick<EpisodeSet, "family" | "coordinates" | "events" | "split">;

export interface Score {
  /** Episodes that have this score. */
  of: number;
  sum: number;
  /** Pairs in which both arms reached 1. */
  pairs: number;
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
  /** 95% pair bootstrap; null for unmatched cells. */
  interval: [number, number] | null;
  p: number;
  p_holm: number;
  /** False when the agent failed the calibration gate, so that the contrast says nothing of the condition. */
  qualified: boolean;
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
}
