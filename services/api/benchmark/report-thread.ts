import { parentPort, workerData } from "node:worker_threads";
import { reportOf } from "../../../projections/benchmark/report/report.ts";
import { Scoreboard, Tally } from "../../../projections/benchmark/report/scoreboard.ts";

const { id, board } = workerData as { id: string; board: Scoreboard };
// A copy between threads keeps the fields, and loses the classes.
for (const tally of board.tallies) Object.setPrototypeOf(tally, Tally.prototype);
parentPort?.postMessage(reportOf(id, Object.setPrototypeOf(board, Scoreboard.prototype)));
