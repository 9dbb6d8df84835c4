/** A large run's statistics take seconds, so they are computed on another thread while checks go on. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import type { Run } from "../../../processors/benchmark/runs/run.ts";
import { Semaphore, singleFlight } from "../../../processors/concurrency.ts";
import { reportOf } from "../../../projections/benchmark/report/report.ts";
import type { Report } from "../../../schemas/benchmark/report.ts";

/** With fewer outcomes, a report ends sooner than a thread starts. */
const outcomesForThread = 200;

async function onThread({ id, board }: Run): Promise<Report> {
  const thread = new Worker(new URL("./report-thread.js", import.meta.url), { workerData: { id, board } });
  try {
    return ((await once(thread, "message")) as [Report])[0];
  } finally {
    await thread.terminate();
  }
}

export class ReportRunner {
  private readonly lock = new Semaphore();
  private readonly reporters = new WeakMap<Run, () => Promise<Report>>();

  /** Those who ask of one run at once share a report, so that a console that polls piles nothing up. */
  async reportOf(run: Run): Promise<Report> {
    if (run.board.settled < outcomesForThread) return reportOf(run.id, run.board);
    const report = this.reporters.get(run) ?? singleFlight(() => this.lock.run(() => onThread(run)));
    this.reporters.set(run, report);
    return report();
  }
}
