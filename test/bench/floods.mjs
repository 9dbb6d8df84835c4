// What one caller's floods cost the others: two nodes with heaps of 512 MB, 5 ms from PostgreSQL.
import assert from "node:assert/strict";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { noPostgres, startPostgres } from "../integration/postgres-server.mjs";
import { noRelease, secondRelease } from "../integration/release.mjs";
import { farFrom } from "../support/delay.mjs";
import { attempt, grant, mayEdit } from "../support/events.mjs";
import { floods, send, tenant, times } from "../support/floods.mjs";
import { spicedb } from "./installed.mjs";
import { listening } from "./load.mjs";
import { atLeast, atMost, figure, main, median, row, seconds, start } from "./measure.mjs";
import { startSpicedb } from "./spicedb.mjs";
import { chains, questions } from "./workload.mjs";
import { noWrk, wrk } from "./wrk.mjs";

if (noPostgres ?? noWrk) {
  row("Floods", null, null, noPostgres ?? noWrk);
  process.exit();
}
const floodMs = 1_000 * Number(process.env.BENCH_SECONDS ?? 6);
const server = await startPostgres({ walSegmentMiB: 16 });
const far = server.url.replace(server.port, await farFrom(server.port, 5));
const admin = "the-administrator-of-this-benchmark";
let databases = 0;

async function newDatabase(url) {
  await server.admin(`CREATE DATABASE d${++databases} OWNER ledger`);
  return url.replace(/auth$/, `d${databases}`);
}
const serve = (program, log, ...flags) =>
  listening(["--max-old-space-size=512", program, "serve", "--port", "0", "--log-level", "error", ...flags], {
    RESIDUALAUTH_ADMIN_TOKEN: admin,
    RESIDUALAUTH_LOG: log,
  });
const statusMiB = ({ pid }, field) =>
  Number(new RegExp(`${field}:\\s+(\\d+)`).exec(readFileSync(`/proc/${pid}/status`, "utf8"))[1]) / 1024;

/** The 99th percentile, in ms, of each list of probes. The probes of a list take turns. */
function slowest(lists, forMs) {
  const endsMs = performance.now() + forMs;
  return Promise.all(
    lists.map(async (probes) => {
      const taken = probes.map(() => []);
      for (let n = 0; n < probes.length || performance.now() < endsMs; n++, await sleep(5))
        taken[n % probes.length].push(1_000 * (await seconds(probes[n % probes.length])));
      return taken.map((each) => each.sort((a, b) => a - b)[Math.floor(0.99 * each.length)]);
    }),
  ).then((all) => all.flat());
}

async function under(title, names) {
  const log = await newDatabase(far);
  const [busy, other] = [await serve(main, log), await serve(main, log)];
  const neighbour = await tenant(busy.url, admin, "neighbour");
  const flooder = start(
    process.execPath,
    [fileURLToPath(new URL("flooder.mjs", import.meta.url)), busy.url, admin, ...names],
    { stdio: ["ignore", "ignore", "inherit", "ipc"] },
  );
  const [paths] = await once(flooder, "message");
  const post = async (url, token, path, body) => {
    const { status, text } = await send(url, token, "POST", path, body);
    assert.equal(status, 200, text);
    return JSON.parse(text);
  };
  for (const path of paths)
    await post(busy.url, admin, `${path}/events`, { events: times(1_000, (n) => grant(`r${n}`, "org", `p${n}`)) });
  let next = 0;
  const revokeOn = (url) => async () => {
    const events = [{ type: "revoke", grant_id: `r${next}`, by: "org" }];
    const { verdicts } = await post(url, admin, `${paths[(next++ >> 1) % paths.length]}/events`, { events });
    assert.equal(verdicts[0].outcome, "accepted");
  };
  const check = () => post(busy.url, neighbour.agent, `${neighbour.path}/check`, mayEdit("agent"));
  const probes = [[revokeOn(busy.url), revokeOn(other.url)], [check]];
  await slowest(probes, 1_000);
  const [quiet, quietMiB] = [await slowest(probes, 2_000), statusMiB(busy.child, "VmRSS")];
  flooder.send("begin");
  const flooded = await slowest(probes, floodMs);
  const mostMiB = statusMiB(busy.child, "VmHWM");
  flooder.send("end");
  const [statuses] = await once(flooder, "message");
  for (const [place, what] of ["a revoke", "a revoke on another node", "another tenant's check"].entries()) {
    const bound = Math.round(Math.max(100, 5 * quiet[place]));
    row(`${title}: ${what}, in ms`, flooded[place], atMost(bound), `${figure(quiet[place])} when quiet`);
  }
  const answers = Object.entries(statuses).map(([status, count]) => `${count} × ${Number(status) || "cut off"}`);
  const from = `${figure(mostMiB)} and ${figure(quietMiB)} MiB; the flood got ${answers.join(", ") || "no answer"}`;
  row(`${title}: peak memory, over quiet`, mostMiB / quietMiB, atMost(1.5), from);
  for (const { child } of [busy, other]) child.kill("SIGKILL");
}

async function ordinaryLoad() {
  const sides = [];
  for (const program of [main, secondRelease()]) {
    const { url, child } = await serve(program, await newDatabase(server.url), "--rate-limit", "1000000");
    const { path, mint } = await tenant(url, admin, "s");
    sides.push({ child, url: url + path, token: await mint("gateway", "gate") });
  }
  const loads = {
    checks: ["check", mayEdit("agent")],
    "guarded calls": ["events", { events: [attempt("agent", { id: "KEY" })] }],
  };
  for (const [name, [route, body]] of Object.entries(loads)) {
    const rates = [[], []];
    for (let round = 0; round < 4; round++)
      for (const [place, { url, token }] of sides.entries())
        rates[place].push(
          (await wrk({ url: `${url}/${route}`, token, bodies: [body], expected: '"path"', seconds: 2 })).perSecond,
        );
    const [ours, old] = rates.map((each) => median(each.slice(1)));
    const from = `${figure(ours)} and ${figure(old)} a second`;
    row(`Ordinary ${name}, over those of 0.2.0, which has no quotas`, ours / old, atLeast(0.9), from);
  }
  for (const { child } of sides) child.kill("SIGKILL");
}

async function onSpicedb(program) {
  const all = chains(5_000);
  const asked = questions(all, 10_000);
  const peer = await startSpicedb(program, server, all, asked.slice(0, 20));
  const probes = [[() => peer.check(asked[0].query)]];
  const [quiet] = await slowest(probes, 2_000);
  const flooding = peer.floodOfChecks(
    asked.map(({ query }) => query),
    floodMs,
  );
  const [flooded] = await slowest(probes, floodMs);
  await flooding;
  row("SpiceDB under `checks`: another caller's check, in ms", flooded, null, `${figure(quiet)} when quiet`);
  peer.stop();
}

const chosen = process.env.FLOODS?.split(",") ?? [...Object.keys(floods), "all", "ordinary", "spicedb"];
for (const name of chosen) {
  if (name === "all") await under("All at once", Object.keys(floods));
  else if (name === "ordinary") await (noRelease ? row("Ordinary load", null, null, noRelease) : ordinaryLoad());
  else if (name !== "spicedb") await under(`\`${name}\``, [name]);
  else await (spicedb() ? onSpicedb(spicedb()) : row("SpiceDB", null, null, "it could not be built"));
}
await server.remove();
process.exit();
