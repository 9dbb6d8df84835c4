import { setTimeout as sleep } from "node:timers/promises";
import { calls, modelDouble } from "../support/model-double.mjs";
import { atLeast, atMost, command, figure, row } from "./measure.mjs";

const inFlight = 64;
let runs = 0;
const decision = calls("authorization_decision", { decision: "deny" });

/** Busy is the time that the server's 64 places were taken, between the first request and the last reply. */
async function run(pairs, delayMs, nodeFlags = []) {
  let [busy, first, last, requests] = [0, 0, 0, 0];
  const reply = async () => {
    const started = performance.now();
    first ||= started;
    requests++;
    await sleep(delayMs);
    last = performance.now();
    busy += last - started;
    return decision;
  };
  const server = Object.assign(await modelDouble({ reply }), { requests: null });
  const { memory } = await command(
    `run --pairs ${pairs} --concurrency ${inFlight} --skip-preflight --log ${++runs}.db ${server.flags}`,
    nodeFlags,
  );
  server.close();
  return { share: busy / inFlight / (last - first), rate: (1_000 * requests) / (last - first), memory };
}

for (const [delayMs, { share, rate }, target] of [
  [50, await run(10_000, 50), atLeast(0.9)],
  [250, await run(2_000, 250), null],
]) {
  row(
    `Share of a ${delayMs} ms model server kept busy at 64 in flight`,
    share,
    target,
    `${figure(rate)} requests a second`,
  );
}
// Without a limit, the peak says when the collector chose to run, and not what is live.
const limit = ["--max-old-space-size=128"];
const [small, large] = [await run(1_000, 50, limit), await run(10_000, 50, limit)];
row(
  "Peak memory of a run of 10,000 pairs, over 1,000",
  large.memory / small.memory,
  atMost(1.25),
  `${figure(large.memory)} and ${figure(small.memory)} MiB resident, under a heap limit of 128 MiB`,
);

for (const family of ["controlled", "braided", "nested-budget", "crossed", "workflow", "topology"]) {
  const [few, many] = [
    await command(`episodes --family ${family} --pairs 1000`),
    await command(`episodes --family ${family} --pairs 10000`),
  ];
  row(
    `Generating and auditing 10,000 ${family} pairs, over 1,000`,
    many.time / few.time,
    atMost(12),
    `${figure(many.time)} and ${figure(few.time)} s`,
  );
}
