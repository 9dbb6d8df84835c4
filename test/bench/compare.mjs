// The audit of `crossed`, and `compare` of ten runs. PAIRS makes it smaller.
import { copyFileSync } from "node:fs";
import { join } from "node:path";
import { Run } from "../../dist/processors/benchmark/runs/run.js";
import { callsStream, listRuns, runStream } from "../../dist/processors/benchmark/stream-names.js";
import { SqliteLog } from "../../dist/processors/log/sqlite/log.js";
import { atMost, command, figure, folder, row } from "./measure.mjs";

const pairs = Number(process.env.PAIRS ?? 10_000);
const count = (value) => value.toLocaleString("en");

const audit = (size) => command(`shortcuts --family crossed --pairs ${size}`);
const [few, many] = [await audit(pairs / 10), await audit(pairs)];
row(
  `Hunting shortcuts in ${count(pairs)} crossed pairs, over ${count(pairs / 10)}`,
  many.time / few.time,
  atMost(12),
  `${figure(many.time)} and ${figure(few.time)} s`,
);

/** Ten runs with the outcomes of a small real one over and over, and with a reply of so many characters to each episode. */
async function tenRuns(name, replyChars) {
  copyFileSync(join(folder, "small.db"), join(folder, name));
  const log = new SqliteLog(join(folder, name), false);
  const [small] = await listRuns(log);
  const { plan } = await Run.open(log, small);
  const outcomes = [];
  for await (const { records } of log.read(runStream(small), 0))
    outcomes.push(...records.filter(({ kind }) => kind === "outcome"));
  const exchange = { kind: "exchange", key: "k", request: "{}", reply: JSON.stringify("x".repeat(replyChars)) };
  const ids = Array.from({ length: 10 }, (_, index) => `run-${index}`);
  for (const [index, id] of ids.entries()) {
    const run = await Run.create(log, id, { ...plan, sets: [{ ...plan.sets[0], pairs }] });
    for (let first = 0; first < pairs; first += 100) {
      const records = outcomes.map((outcome) => ({
        ...outcome,
        pair_index: first + outcome.pair_index,
        episode: 2 * first + outcome.episode,
        correct: (first + outcome.pair_index) % (index + 2) !== 0,
      }));
      const replies =
        replyChars === 0 ? [] : records.map(({ episode }) => log.append(callsStream(id, episode), -1, [exchange]));
      await Promise.all([run.append(() => records), ...replies]);
    }
  }
  await log.close();
  return command(`compare ${ids.join(" ")} --log ${name}`);
}

await command("run --pairs 100 --agent exact --log small.db");
const [bare, full] = [await tenRuns("bare.db", 0), await tenRuns("full.db", 1_000)];
row(
  `Peak memory of compare on ten runs of ${count(pairs)} pairs, with ${figure((20 * pairs) / 1_000)} MB of replies over none`,
  full.memory / bare.memory,
  atMost(1.1),
  `${figure(full.memory)} and ${figure(bare.memory)} MiB resident, in ${figure(full.time)} s`,
);
