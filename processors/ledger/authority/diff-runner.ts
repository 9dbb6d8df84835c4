/** `diff` for a service. It takes seconds on a large stream, so that runs on another thread while checks go on. */

import { once } from "node:events";
import { Worker } from "node:worker_threads";
import { diff, type Side } from "../../../projections/ledger/diff/diff.ts";
import type { Moment } from "../../../projections/ledger/grant.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { errorOfProblem, type Problem } from "../../../schemas/http-problem.ts";
import type { Comparison } from "../../../schemas/ledger/diff.ts";
import { inSlices, Semaphore } from "../../concurrency.ts";
import type { IndexOptions } from "../projection/history-index.ts";
import { serializeState } from "../projection/serialize-state.ts";

/** With fewer grants on both sides together, a diff ends sooner than a thread starts. */
const grantsForThread = 5_000;
const maxWaiting = 16;

export type StreamSide = Side & { stream: string };

export interface ThreadInput {
  /** Serialised, since a structured clone is made in one stretch. */
  sides: { stream: string; bytes: Uint8Array; moment: Moment }[];
  /** Where the grants are that had left memory. */
  index: IndexOptions | undefined;
}
export type ThreadOutput = { comparison: Comparison } | { problem: Problem };

async function onThread(pair: StreamSide[], index: IndexOptions | undefined, signal: AbortSignal): Promise<Comparison> {
  signal.throwIfAborted();
  const sides: ThreadInput["sides"] = [];
  for (const { stream, state, moment } of pair) {
    const copy = await inSlices(state.forkInSteps(moment.at));
    sides.push({ stream, bytes: await inSlices(serializeState(copy, {})), moment });
  }
  const workerData: ThreadInput = { sides, index };
  const transferList = sides.map(({ bytes }) => bytes.buffer as ArrayBuffer);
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

  async compare(
    left: StreamSide,
    right: StreamSide,
    index: IndexOptions | undefined,
    signal: AbortSignal,
  ): Promise<Comparison> {
    if (left.state.grants.issuedBy(left.moment.at) + right.state.grants.issuedBy(right.moment.at) < grantsForThread)
      return diff(left, right);
    if (this.waiting === maxWaiting) {
      throw new ResidualAuthError("RATE_LIMITED", `${maxWaiting} large diffs are waiting already. Try again shortly.`);
    }
    this.waiting++;
    try {
      return await this.lock.run(() => onThread([left, right], index, signal));
    } finally {
      this.waiting--;
    }
  }
}
