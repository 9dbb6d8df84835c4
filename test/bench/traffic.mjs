// What stays flat as guarded calls pile up. CALLS=1000000 runs a tenth of it.

import assert from "node:assert/strict";
import { readFileSync, statSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Random } from "../../dist/projections/benchmark/random.js";
import { newIdempotencyKey } from "../../dist/services/client/idempotency-key.js";
import { Client } from "../../dist/services/client/index.js";
import { open } from "../../dist/services/library/index.js";
import { listening } from "./load.mjs";
import { atMost, command, figure, folder, liveBytes, main, median, row, seconds } from "./measure.mjs";
import { batches } from "./workload.mjs";

const calls = Number(process.env.CALLS ?? 10_000_000);
const need = (actor) => ({ actor, action: "edit_doc", resource: "docs/plan" });

/** Every other call is charged to a budget, and each has a key, as a client's calls do. 50 are a rare actor's. */
async function fill(name, stops) {
  const log = await open(join(folder, name));
  const stream = await log.create("s", { owner: "org", clock: "wall" });
  const grant = { issuer: "org", privilege: "Operate", resource: "docs/*" };
  await stream.grant({ ...grant, grant_id: "free", subject: "free" });
  await stream.grant({ ...grant, grant_id: "metered", subject: "metered", budget: { calls: 2 ** 40 } });
  const weights = [];
  for (let done = 1_000; done <= stops.at(-1); done += 1_000) {
    const isRare = (n) => (done + n) % (stops.at(-1) / 50) === 0;
    const actorOf = (n) => (isRare(n) ? "rare" : ["metered", "free"][n % 2]);
    const thousand = Array.from({ length: 1_000 }, (_, n) => ({
      type: "attempt",
      id: newIdempotencyKey(),
      ...need(actorOf(n)),
    }));
    for (const batch of batches(thousand, 100)) await stream.append(batch);
    if (stops.includes(done)) weights.push(await liveBytes());
  }
  await log.close();
  return weights;
}

await fill("young.db", [10_000]);
const [before, after] = await fill("old.db", [100_000, calls]);
row(
  `Bytes of live memory for each guarded call, from 100,000 to ${figure(calls)}, half of them budgeted`,
  (after - before) / (calls - 100_000),
  atMost(2),
  `${figure(before / 2 ** 20)} and ${figure(after / 2 ** 20)} MiB`,
);

const runs = { old: [], young: [] };
for (let round = 0; round < 5; round++) {
  for (const [name, results] of Object.entries(runs))
    results.push(await command(`check --log ${name}.db --stream s metered edit_doc docs/plan`));
}
for (const [what, bound, unit] of [
  ["time", 2, "s"],
  ["memory", 1.5, "MiB"],
]) {
  const [old, young] = Object.values(runs).map((results) => median(results.map((result) => result[what])));
  const measure = `A fresh \`check\` process after ${figure(calls)} calls, over 10,000: ${what}`;
  row(measure, old / young, atMost(bound), `${figure(old)} and ${figure(young)} ${unit}`);
}

const token = "the-administrator-of-this-benchmark";
const service = await listening([main, "serve", "--log", "old.db", "--port", "0", "--log-level", "error"], {
  RESIDUALAUTH_ADMIN_TOKEN: token,
});
const stream = new Client({ url: service.url, token }).stream("s");
const random = new Random("checkpoints");
const waits = [[], []];
for (let round = 0; round < 2_000; round++) {
  for (const [side, at] of [random.between(2, calls), undefined].entries())
    waits[side].push(await seconds(async () => assert.ok((await stream.check({ ...need("metered"), at })).allowed)));
}
const [past, head] = waits.map((times) => 1_000 * median(times));
row(
  "A check over HTTP at a random old checkpoint of that stream, over one at the head",
  past / head,
  atMost(10),
  `${figure(past)} and ${figure(head)} ms`,
);

let [took, longest] = [null, 0];
const reviewing = seconds(() => stream.review()).then((time) => {
  took = time;
});
while (took === null) {
  longest = Math.max(longest, await seconds(() => stream.check(need("free"))));
  await sleep(5);
}
await reviewing;
const peak = Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${service.child.pid}/status`, "utf8"))[1]) / 1024;
row(
  "Longest wait of a check, in ms, during the first `review` of that stream",
  1_000 * longest,
  atMost(50),
  `which fills the index of calls in ${figure(took)} s, with ${figure(peak)} MiB resident at most`,
);

const young = await listening([main, "serve", "--log", "young.db", "--port", "0", "--log-level", "error"], {
  RESIDUALAUTH_ADMIN_TOKEN: token,
});
const sides = [stream, new Client({ url: young.url, token }).stream("s")];
const pages = [[], []];
for (let round = 0; round < 31; round++) {
  for (const [side, each] of sides.entries())
    pages[side].push(
      await seconds(async () => assert.equal((await each.activity({ actor: "rare" })).events.length, 50)),
    );
}
const [long, short] = pages.map((times) => 1_000 * median(times));
row(
  `The first page of \`activity\` for a rare actor, at ${figure(calls)} events, over 10,000`,
  long / short,
  atMost(3),
  `${figure(long)} and ${figure(short)} ms`,
);
const [log, index, ofCalls] = ["", "-index", "-index-calls"].map(
  (end) => statSync(join(folder, `old.db${end}`)).size / calls,
);
row(
  "Bytes on disk for each call",
  log + index + ofCalls,
  null,
  `log ${figure(log)}, index ${figure(index)}, index of calls ${figure(ofCalls)}`,
);
process.exit();
