import QuickLRU from "quick-lru";
import type { Outcome } from "../../../schemas/benchmark/run-records.ts";
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Log } from "../../log/port.ts";
import { runStream } from "../stream-names.ts";
import { Run } from "./run.ts";

const runsKept = 4;
const pageOutcomes = 50;

export type OutcomeRow = Omit<Outcome, "detail" | "kind">;

/** A run, and where each of its outcomes stands in the log. */
export class IndexedRun {
  readonly run: Run;
  /** For each cell, by episode. */
  private readonly places: Map<number, { seq: number; correct: boolean; final: boolean }>[];

  constructor(run: Run) {
    this.run = run;
    this.places = run.plan.cells.map(() => new Map());
    run.onOutcome = ({ cell, episode, correct, status }, seq) => {
      if (!this.places[cell]?.get(episode)?.final)
        this.places[cell]?.set(episode, { seq, correct, final: status !== "error" });
    };
  }

  async outcome(cell: number, episode: number): Promise<Outcome> {
    const seq = this.places[cell]?.get(episode)?.seq;
    for await (const { records } of seq === undefined ? [] : this.run.log.read(runStream(this.run.id), seq))
      return records[0] as Outcome;
    throw new ResidualAuthError(
      "NOT_FOUND",
      `Run ${quote(this.run.id)} has no outcome for episode ${episode} in cell ${cell}.`,
    );
  }

  async outcomes(
    cell: number,
    failedOnly: boolean,
    after: number,
  ): Promise<{ outcomes: OutcomeRow[]; total: number; next: number | null }> {
    const episodes = [...(this.places[cell] ?? [])].flatMap(([episode, { correct }]) =>
      failedOnly && correct ? [] : [episode],
    );
    const page = episodes.sort((a, b) => a - b).slice(after, after + pageOutcomes);
    const found = await Promise.all(page.map((episode) => this.outcome(cell, episode)));
    const outcomes = found.map(({ detail: _detail, kind: _kind, ...row }) => row);
    return {
      outcomes,
      total: episodes.length,
      next: after + pageOutcomes < episodes.length ? after + pageOutcomes : null,
    };
  }
}

/** The runs that were last looked at, so that watching one reads only its new records. */
export class RunCache {
  private readonly kept = new QuickLRU<string, IndexedRun>({ maxSize: runsKept });

  async get(log: Log, id: string): Promise<IndexedRun> {
    const indexed = this.kept.get(id) ?? new IndexedRun(await Run.open(log, id));
    this.kept.set(id, indexed);
    await indexed.run.sync();
    return indexed;
  }
}
