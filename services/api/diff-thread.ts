/** The thread that a `DiffRunner` starts: one diff, one message. */
import { parentPort, workerData } from "node:worker_threads";
import { deserializeWhole } from "../../processors/ledger/projection/piecewise.ts";
import { diff } from "../../projections/ledger/diff/diff.ts";
import { LedgerState, type SavedState } from "../../projections/ledger/state.ts";
import { must, ResidualAuthError } from "../../schemas/errors.ts";
import { problemOf } from "../../schemas/http-problem.ts";
import type { ThreadInput, ThreadOutput } from "./diff-runner.ts";

function compared({ states: saved, moments: [left, right] }: ThreadInput): ThreadOutput {
  const states = saved.map(({ buffer }) => {
    const state = deserializeWhole(Buffer.from(buffer)) as SavedState;
    return new LedgerState(state.policy, state.seed, state);
  });
  try {
    return {
      comparison: diff({ state: must(states[0]), moment: left }, { state: must(states.at(-1)), moment: right }),
    };
  } catch (error) {
    if (error instanceof ResidualAuthError) return { problem: problemOf(error) };
    throw error;
  }
}

parentPort?.postMessage(compared(workerData as ThreadInput));
