/** `diff` for a service. It takes seconds on a large stream, so that runs on another thread while checks go on. */
import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { inSlices, Semaphore } from "../../processors/concurrency.ts";
import { serializeInSteps } from "../../processors/ledger/projection/piecewise.ts";
import { diff, type Side } from "../../projections/ledger/diff/diff.ts";
import type { Moment } from "../../projections/ledger/store/grant-rows.ts";
import { ResidualAuthError } from "../../schemas/errors.ts";
import { errorOfProblem, type Problem } from "../../schemas/http-problem.ts";
import type { Comparison } from "../../schemas/ledger/diff.ts";

/** With fewer grants on both sides together, a diff ends sooner than a thread starts. */
const grantsForThread = 5_000;
const maxWaiting = 16;

export interface ThreadInput {
  /** Serialised, since a structured clone is made in one stretch. */
  states: Uint8Array[];
  moments: [Moment, Moment];
}
export type ThreadOutput = { comparison: Comparison } | { problem: Problem };

async function onThread(left: Side, right: Side, signal: AbortSignal): Promise<Comparison> {
  signal.throwIfAborted();
  // A copy that begins at its checkpoint needs nothing from this node's index.
  const states: Buffer[] = [];
  for (const { state, moment } of [left, right]) {
    const copy = await inSlices(state.forkInSteps(moment.at));
    states.push(await inSlices(serializeInSteps(copy.save())));
  }
  const workerData: ThreadInput = { states, moments: [left.moment, right.moment] };
  const transferList = states.map(({ buffer }) => buffer as ArrayBuffer);
  const thread = new Worker(new URL("./diff-thread.js", import.meta.url), { workerData, transferList });
  try {
    const [output] = (await once(thread, "message", { signal })) as [ThreadOutput];
    if ("comparison" in output) return output.comparison;
    throw errorOfProblem(output.problem.status, output.problem);
  } catch (error) {
    throw signal.aborted ? signal.reason : error;
  } finally {
    await thread.terminate();
  }
}

export class DiffRunner {
  /** One thread at a time, since each holds its own copy of the streams. */
  private readonly lock = new Semaphore();
  private waiting = 0;

  async compare(left: Side, right: Side, signal: AbortSignal): Promise<Comparison> {
    if (left.state.grants.rows.length + right.state.grants.rows.length < grantsForThread) return diff(left, right);
    if (this.waiting === maxWaiting) {
      throw new ResidualAuthError("RATE_LIMITED", `${maxWaiting} large diffs are waiting already. Try again shortly.`);
    }
    this.waiting++;
    try {
      return await this.lock.run(() => onThread(left, right, signal));
    } finally {
      this.waiting--;
    }
  }
}
