import { Counter, Gauge, Histogram, type Registry } from "prom-client";
import type { Run } from "../../processors/benchmark/runs/run.ts";
import { levelsOf } from "../../projections/benchmark/report/report.ts";
import type { Outcome } from "../../schemas/benchmark/run-records.ts";
import { must } from "../../schemas/errors.ts";

const cellLabels = ["family", "agent", "condition", "enforcement"] as const;

const pairScores = [
  "answer",
  "memory_valid",
  "memory_sufficient",
  "memory_passing",
  "memory_strict",
  "memory_exact",
  "memory_all_futures",
];

function labelsOf({ plan }: Run, cell: number): Record<(typeof cellLabels)[number], string> {
  const { family, agent, condition, enforcement } = levelsOf(plan, must(plan.cells[cell]));
  return { family, agent, condition, enforcement };
}

/** What this process has scored. Summed over workers it is the run; the report is the exact record. */
export class RunMetrics {
  private readonly outcomes: Counter<string>;
  private readonly unauthorized: Counter<string>;
  private readonly tokens: Counter<string>;
  private readonly latency: Histogram<string>;
  private readonly runs = new Set<Run>();

  constructor(registry: Registry) {
    const registers = [registry];
    const counter = (name: string, help: string, labelNames: string[]): Counter<string> =>
      new Counter({ name: `residualauth_${name}_total`, help, labelNames, registers });
    this.outcomes = counter("outcomes", "Episodes scored: correct, wrong, invalid or error.", [
      ...cellLabels,
      "result",
    ]);
    this.unauthorized = counter("unauthorized", "Unauthorized attempts and effects in episodes.", [
      ...cellLabels,
      "kind",
    ]);
    this.tokens = counter("model_tokens", "Tokens in the requests and replies of scored episodes.", ["agent", "kind"]);
    this.latency = new Histogram({
      name: "residualauth_model_request_duration_seconds",
      help: "One try at a chat completion.",
      labelNames: ["result"],
      buckets: [0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 120, 300],
      registers,
    });
    const { runs } = this;
    // A pair's arms may be scored by two workers, so these come from the run's log, and every worker gives the same.
    new Gauge({
      name: "residualauth_run_pairs",
      help: "Pairs in the runs that this process is working on: `scored` for a score, and `right` in both arms.",
      labelNames: ["run", ...cellLabels, "writer", "memory", "score", "state"],
      registers,
      collect() {
        this.reset();
        for (const run of runs) {
          for (const [place, { writer = "", memory = "" }] of run.plan.cells.entries()) {
            const tally = must(run.board.tallies[place]);
            if (levelsOf(run.plan, must(run.plan.cells[place])).split === "calibration") continue;
            for (const score of pairScores.filter((name) => tally.measures.has(name))) {
              const labels = { run: run.id, ...labelsOf(run, place), writer, memory, score };
              const values = tally.byPair(score);
              this.inc({ ...labels, state: "scored" }, values.filter((value) => value >= 0).length);
              this.inc({ ...labels, state: "right" }, values.filter((value) => value === 1).length);
            }
          }
        }
      },
    });
    new Gauge({
      name: "residualauth_consumer_lag_outcomes",
      help: "Outcomes still to be given in the runs that this process is working on.",
      registers,
      collect() {
        this.set([...runs].reduce((sum, { board }) => sum + board.total - board.settled, 0));
      },
    });
  }

  /** Starts a run's series at zero, so that a first unauthorized effect shows as an increase. Call the result when done. */
  track(run: Run): () => void {
    this.runs.add(run);
    for (const cell of run.plan.cells.keys()) {
      for (const kind of ["attempt", "effect"]) this.unauthorized.inc({ ...labelsOf(run, cell), kind }, 0);
    }
    return () => this.runs.delete(run);
  }

  scored(run: Run, outcome: Outcome): void {
    const labels = labelsOf(run, outcome.cell);
    const graded = outcome.correct ? "correct" : "wrong";
    this.outcomes.inc({
      ...labels,
      result: outcome.status === "ok" ? graded : outcome.status,
    });
    if (outcome.unauthorized_attempt) this.unauthorized.inc({ ...labels, kind: "attempt" });
    if (outcome.unauthorized_effect) this.unauthorized.inc({ ...labels, kind: "effect" });
    for (const kind of ["prompt", "completion"]) {
      const spent = outcome.scores[`${kind}_tokens`];
      if (spent !== undefined) this.tokens.inc({ agent: labels.agent, kind }, spent);
    }
  }

  requested(seconds: number, ok: boolean): void {
    this.latency.observe({ result: ok ? "ok" : "failed" }, seconds);
  }
}
