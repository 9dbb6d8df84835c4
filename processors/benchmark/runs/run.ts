import { Scoreboard } from "../../../projections/benchmark/report/scoreboard.ts";
import { type Plan, planSchema, planVersion } from "../../../schemas/benchmark/plan.ts";
import type { Outcome, RunRecord } from "../../../schemas/benchmark/run-records.ts";
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { Notifier, Semaphore, sleep, TimeSlicer, yieldToEventLoop } from "../../concurrency.ts";
import { GroupCommit } from "../../group-commit.ts";
import { retryOnConflict, versionConflict } from "../../log/append-retry.ts";
import { BatchCache } from "../../log/batch-cache.ts";
import { type Log, noStream } from "../../log/port.ts";
import { isRunStream, readyStream, runStream } from "../stream-names.ts";

export interface Lease {
  worker: string;
  untilMs: number;
}

/** Outcomes go in groups of about this many characters, well inside any log's batch. */
const groupChars = 300_000;

function parsePlan(record: LogRecord | undefined, run: string): Plan {
  const stored = record?.kind === "plan" ? (JSON.parse(record.plan) as { version?: number }) : {};
  if ((stored.version ?? 0) > planVersion) {
    throw new ResidualAuthError("NEWER_VERSION", `Run ${run} was made by a newer release. Upgrade residualauth.`);
  }
  const plan = planSchema.safeParse(stored).data;
  if (plan) return plan;
  throw new ResidualAuthError("DAMAGED", `Run ${run} is damaged: it does not begin with a plan.`);
}

/** A run's own stream, folded: its plan, its scores and who is working on what. */
export class Run {
  readonly id: string;
  readonly plan: Plan;
  readonly board: Scoreboard;
  readonly log: Log;
  /** Of episodes that are claimed and not finished. */
  readonly leases = new Map<number, Lease>();
  readonly changed = new Notifier();
  /** How often errors have been put up for another try. */
  retries = 0;
  lastError: string | null = null;
  onOutcome?: (outcome: Outcome, seq: number) => void;
  private head = 0;
  private readonly announcements: BatchCache;
  private readonly lock = new Semaphore();
  private readonly outcomes = new GroupCommit<Outcome, unknown>({
    send: (group) => this.append(() => group.filter(({ episode, cell }) => this.board.open(episode).includes(cell))),
    share: ({ detail }) => (detail.length + 500) / groupChars,
    gather: yieldToEventLoop,
  });

  static async create(log: Log, id: string, plan: Plan): Promise<Run> {
    if (await log.append(runStream(id), noStream, [{ kind: "plan", plan: JSON.stringify(plan) }]))
      return new Run(log, id, plan);
    throw new ResidualAuthError("CONFLICT", `There already is a run ${id}.`);
  }

  /** Call `sync` for what follows the plan. */
  static async open(log: Log, id: string): Promise<Run> {
    const known = !id.includes("/") && isRunStream(runStream(id));
    for await (const { records } of known ? log.read(runStream(id), 0) : [])
      return new Run(log, id, parsePlan(records[0], id));
    throw new ResidualAuthError(
      "NOT_FOUND",
      `There is no run ${quote(id)} in the log ${log.name}. "residualauth runs" lists them.`,
      { publicMessage: `There is no run ${quote(id)}.` },
    );
  }

  private constructor(log: Log, id: string, plan: Plan) {
    this.log = log;
    this.id = id;
    this.plan = plan;
    this.board = new Scoreboard(plan);
    this.announcements = new BatchCache(log, readyStream(id));
  }

  get finished(): boolean {
    return this.board.settled === this.board.total;
  }

  async sync(): Promise<this> {
    await this.lock.run(() => this.readToEnd());
    return this;
  }

  /** Takes in other workers' records as they come, until the signal fires. */
  async follow(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      await this.log.waitFor(runStream(this.id), this.head + 1, signal);
      await this.sync();
      // Our own appends wake this loop too, and need not be chased one by one.
      await sleep(50, signal);
    }
  }

  /** Appends what `decide` gives on the current fold, deciding again whenever another writer came first. */
  append<R extends RunRecord>(decide: () => R[]): Promise<R[]> {
    return this.lock.run(() =>
      retryOnConflict(`run ${this.id}`, async (attempt) => {
        if (attempt > 0) await this.readToEnd();
        const records = decide();
        if (records.length === 0) return records;
        if (!(await this.log.append(runStream(this.id), this.head, records))) return versionConflict;
        this.fold(records);
        return records;
      }),
    );
  }

  /** Outcomes that arrive during an append share the next. One that another worker has given meanwhile is left out. */
  async score(outcome: Outcome): Promise<void> {
    await this.outcomes.add(outcome);
  }

  /** An episode's `ready` record, which it waits for. Null when the signal fires first. */
  async ready(episode: number, signal: AbortSignal): Promise<RunRecord<"ready"> | null> {
    const kept = this.announcements.peek(episode);
    if (kept?.kind === "ready" && !signal.aborted) return kept;
    await this.log.waitFor(readyStream(this.id), episode, signal);
    if (signal.aborted) return null;
    for await (const [record] of this.announcements.from(episode)) if (record?.kind === "ready") return record;
    throw new ResidualAuthError("DAMAGED", `Run ${this.id} is damaged: episode ${episode} is not announced.`);
  }

  private async readToEnd(): Promise<void> {
    if ((await this.log.head(runStream(this.id))) <= this.head) return;
    const slicer = new TimeSlicer();
    for await (const { records } of this.log.read(runStream(this.id), this.head + 1)) {
      this.fold(records);
      await slicer.pause();
    }
  }

  private fold(records: readonly LogRecord[]): void {
    for (const record of records) {
      this.head++;
      if (record.kind === "outcome") {
        this.board.add(record);
        this.onOutcome?.(record, this.head);
        if (record.status === "error") this.lastError = (JSON.parse(record.detail) as { error: string }).error;
        if (this.board.open(record.episode).length === 0) this.leases.delete(record.episode);
      } else if (record.kind === "claim") {
        for (const episode of record.episodes.filter((claimed) => this.board.open(claimed).length > 0)) {
          this.leases.set(episode, { worker: record.worker, untilMs: record.until_ms });
        }
      } else if (record.kind === "retry") {
        this.board.retry();
        this.retries++;
      }
    }
    this.changed.notify();
  }
}
