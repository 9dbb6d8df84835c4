/** The thread that a `DiffRunner` starts: one diff, one message. */
import { parentPort, workerData } from "node:worker_threads";
import { diff, type Side } from "../../../projections/ledger/diff/diff.ts";
import { finish } from "../../../projections/ledger/steps.ts";
import { must, ResidualAuthError } from "../../../schemas/errors.ts";
import { problemOf } from "../../../schemas/http-problem.ts";
import { HistoryIndex } from "../projection/history-index.ts";
import { deserializeState } from "../projection/serialize-state.ts";
import type { ThreadInput, ThreadOutput } from "./diff-runner.ts";

function compared({ sides, index: options }: ThreadInput): ThreadOutput {
  const index = options && new HistoryIndex(options);
  try {
    const [left, right] = sides.map(({ stream, bytes, moment }): Side => {
      const loaded = finish(deserializeState(Buffer.from(bytes.buffer), index?.archiveOf(stream) ?? null));
      return { state: must(loaded).state, moment };
    });
    return { comparison: diff(must(left), must(right)) };
  } catch (error) {
    if (error instanceof ResidualAuthError) return { problem: problemOf(error) };
    throw error;
  } finally {
    index?.close();
  }
}

parentPort?.postMessage(compared(workerData as ThreadInput));
