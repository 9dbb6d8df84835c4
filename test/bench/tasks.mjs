// What stays flat as finished tasks pile up. TASKS=100000 runs a tenth of it.

import assert from "node:assert/strict";
import { hash } from "node:crypto";
import { statSync } from "node:fs";
import { join } from "node:path";
import { Authority } from "../../dist/processors/ledger/authority/authority.js";
import { openLog } from "../../dist/processors/log/open.js";
import { newIdempotencyKey } from "../../dist/services/client/idempotency-key.js";
import { open } from "../../dist/services/library/index.js";
import { atMost, command, figure, folder, liveBytes, median, microseconds, row, seconds } from "./measure.mjs";
import { asSent } from "./workload.mjs";

const [few, many] = [1_000, Number(process.env.TASKS ?? 1_000_000)];
const [leads, liveTasks, tasksPerBatch] = [20, 200, 20];
const nameOf = (n) => `task-${hash("sha256", `name ${n}`).slice(0, 16)}`;
const termsOf = (n) => ({ where: { cents: { max: 100 + n } }, budget: { cents: 1_000 + n } });
const callOf = (actor, cents = 5) => ({ actor, action: "edit_doc", resource: "orders/17", args: { cents } });

/** The events of a task, with its grant as `delegate` writes it. Every other one is revoked, and the rest expire. */
function task(n) {
  const [grant_id, issuer, subject] = [`sub-${hash("sha256", `id ${n}`).slice(0, 24)}`, `lead${n % leads}`, nameOf(n)];
  const grant = { type: "grant", grant_id, issuer, subject, privilege: "Operate", resource: "orders/*", ...termsOf(n) };
  const calls = Array.from({ length: 5 }, () => ({ type: "attempt", ...callOf(subject) }));
  return {
    grant: { ...grant, parent: issuer, origin: "sub-agent" },
    calls,
    revoke: { type: "revoke", grant_id, by: issuer },
  };
}

async function fill(name, stops) {
  let now = Date.now() - 86_400_000;
  const log = await open(join(folder, name), { clock: () => now });
  const stream = await log.create("s", { owner: "org", clock: "wall" });
  for (let n = 0; n < leads; n++) {
    const terms = { privilege: "Operate", resource: "orders/*", delegable: true, budget: { cents: 2 ** 50 } };
    await stream.grant({ grant_id: `lead${n}`, issuer: "org", subject: `lead${n}`, ...terms });
  }
  await stream.append(Array.from({ length: liveTasks }, (_, n) => task(-1 - n + 1e8).grant));
  const weights = [];
  for (let done = 0; done < stops.at(-1); done += tasksPerBatch) {
    now += 1_000;
    const events = Array.from({ length: tasksPerBatch }, (_, step) => {
      const { grant, calls, revoke } = task(done + step);
      return step % 2 ? [grant, ...calls, revoke] : [{ ...grant, valid_until: now + 500 }, ...calls];
    });
    const verdicts = await stream.append(events.flat().map((event) => ({ ...event, id: newIdempotencyKey() })));
    assert.ok(verdicts.every(({ outcome }) => outcome === "accepted" || outcome === "allow"));
    if (stops.includes(done + tasksPerBatch)) weights.push(await liveBytes());
  }
  await log.close();
  return weights;
}

await fill("warm.db", [5_000]);
await fill("young.db", [few]);
const [before, after] = await fill("old.db", [few, many]);
const over = `after ${figure(many)} tasks, over ${figure(few)}`;
row(
  `Live memory ${over}`,
  after / before,
  atMost(1.1),
  `${figure(after / 2 ** 20)} and ${figure(before / 2 ** 20)} MiB`,
);
row("Bytes of live memory for each task", (after - before) / (many - few), atMost(2), "");
const [log, index] = ["", "-index"].map((end) => statSync(join(folder, `old.db${end}`)).size / many);
row("Bytes on disk for each task", log + index, null, `log ${figure(log)}, index ${figure(index)}`);

const live = nameOf(1e8 - 1);
const runs = { old: [], young: [] };
for (let round = 0; round < 7; round++) {
  for (const [name, results] of Object.entries(runs))
    results.push(await command(`check --log ${name}.db --stream s ${live} edit_doc orders/17 --args {"cents":5}`));
}
for (const [what, bound, unit] of [
  ["time", 1.5, "s"],
  ["memory", 1.25, "MiB"],
]) {
  const [old, young] = Object.values(runs).map((results) => median(results.map((result) => result[what])));
  row(
    `A fresh \`check\` process ${over}: ${what}`,
    old / young,
    atMost(bound),
    `${figure(old)} and ${figure(young)} ${unit}`,
  );
}

/** The decision alone, without the look at the log's head that a fresh check adds to each. */
async function decisions(name, tasks) {
  const path = join(folder, name);
  const authority = new Authority(await openLog(path), { index: { path: `${path}-index` } });
  const { reader } = await authority.fresh("s");
  const draw = (callFor) => asSent(Array.from({ length: 2_000 }, (_, n) => callFor(n)));
  const kinds = {
    allow: [draw((n) => callOf(nameOf(1e8 - 1 - (n % liveTasks)))), undefined],
    denial: [draw((n) => callOf(nameOf(1e8 - 1 - (n % liveTasks)), 1e9)), "ARGUMENT_REFUSED"],
    disk: [draw((n) => callOf(nameOf(1 + 2 * ((n * 7_919) % Math.floor((tasks - 800) / 2))))), "REVOKED"],
  };
  const times = {};
  for (const [kind, [queries, code]] of Object.entries(kinds)) {
    assert.ok(queries.every((query) => reader.check(query).reasons?.[0].code === code));
    times[kind] = microseconds(queries, (query) => reader.check(query));
  }
  await authority.close();
  return times;
}
await decisions("young.db", few);
const [old, young] = [await decisions("old.db", many), await decisions("young.db", few)];
for (const [kind, what] of [
  ["allow", "An allow"],
  ["denial", "A denial by a live grant's rule"],
  ["disk", "A denial that names an old revoke"],
])
  row(`${what} ${over}`, old[kind] / young[kind], atMost(1.25), `${figure(old[kind])} and ${figure(young[kind])} µs`);
row(
  "That denial, which reads the disk, over an allow",
  old.disk / old.allow,
  atMost(50),
  `${figure(old.disk)} and ${figure(old.allow)} µs`,
);

const sides = await Promise.all(["old.db", "young.db"].map((name) => open(join(folder, name))));
const waits = [[], []];
for (let n = 0; n < 400; n++) {
  for (const [side, connection] of sides.entries()) {
    const request = { issuer: `lead${n % leads}`, name: "task", ...termsOf(n) };
    waits[side].push(await seconds(() => connection.stream("s").delegate(request)));
  }
}
const [slow, quick] = waits.map((times) => 1_000 * median(times));
row(`\`delegate\` ${over}`, slow / quick, atMost(1.25), `${figure(slow)} and ${figure(quick)} ms`);
process.exit();
