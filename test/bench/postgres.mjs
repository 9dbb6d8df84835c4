// The service, a bare route and SpiceDB, all on one PostgreSQL. BENCH_SECONDS and BENCH_GRANTS shrink it, to try it out.
import assert from "node:assert/strict";
import { Client } from "../../dist/services/client/index.js";
import { noPostgres, sql, startPostgres } from "../integration/postgres-server.mjs";
import { spicedb } from "./installed.mjs";
import { listening } from "./load.mjs";
import { atLeast, atMost, figure, main, median, row } from "./measure.mjs";
import { startSpicedb } from "./spicedb.mjs";
import { batches, chains, events, questions } from "./workload.mjs";
import { noWrk, wrk } from "./wrk.mjs";

if (noPostgres ?? noWrk) {
  row("PostgreSQL", null, null, noPostgres ?? noWrk);
  process.exit();
}
const [seconds, size] = [Number(process.env.BENCH_SECONDS ?? 4), Number(process.env.BENCH_GRANTS ?? 100_000)];
const program = spicedb();
const settings = { max_connections: 200, shared_buffers: "512MB", max_wal_size: "1GB", track_commit_timestamp: "on" };
const server = await startPostgres({ settings, walSegmentMiB: 16 });
const admin = "the-administrator-of-this-benchmark";

// The peer at its best: a prepared statement, and a connection for every caller, so that the server groups its commits.
await sql(server.url, "CREATE TABLE calls (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, body text NOT NULL)");
const insert = `import Fastify from "${import.meta.resolve("fastify")}";
  import pg from "${import.meta.resolve("pg")}";
  const pool = new pg.Pool({ connectionString: "${server.url}", max: 64, idleTimeoutMillis: 0 }).on("error", () => {});
  const statement = { name: "insert", text: "INSERT INTO calls (body) VALUES ($1) RETURNING id" };
  const app = Fastify().post("/", async ({ body }) => (await pool.query(statement, [JSON.stringify(body)])).rows[0]);
  console.log(await app.listen({ host: "127.0.0.1", port: 0 }));`;
const bare = await listening(["--input-type=module", "-e", insert]);
const ours = await listening([main, "serve", "--port", "0", "--rate-limit", "1000000", "--log-level", "error"], {
  RESIDUALAUTH_ADMIN_TOKEN: admin,
  RESIDUALAUTH_LOG: server.url,
});
const all = chains(size);
const asked = questions(all, 100_000);
const stream = await new Client({ url: ours.url, token: admin }).create("s", { owner: "org" });
for (const batch of batches(events(all), 10_000)) await stream.append(batch);
const sample = asked.slice(-200);
assert.deepEqual(
  (await stream.checks(sample.map(({ query }) => query))).map(({ allowed }) => allowed),
  sample.map(({ allowed }) => allowed),
);
await stream.grant({
  grant_id: "g",
  issuer: "org",
  subject: "agent",
  privilege: "Operate",
  resource: "work/*",
  budget: { calls: 1e9 },
});
const minted = await fetch(`${ours.url}/v1/tokens`, {
  method: "POST",
  headers: { authorization: `Bearer ${admin}` },
  body: JSON.stringify({ principal: "gateway", role: "gate", streams: ["s"] }),
});
const { token } = await minted.json();

/** What the client sends for a guarded call: an attempt, with a key of its own. Each is charged to the budget. */
const bodies = [
  { events: [{ type: "attempt", id: "KEY", actor: "agent", action: "edit_doc", resource: "work/plan" }] },
];
const guarded = { url: `${ours.url}/v1/streams/s/events`, token, bodies, expected: '"remaining"', seconds };
const inserted = { url: bare.url, token, bodies, expected: '"id"', seconds };

/** Runs the sides in turn, after a round to warm up. Gives each side's three results. */
async function inRounds(...sides) {
  const results = sides.map(() => []);
  for (let round = 0; round < 4; round++)
    for (const [place, side] of sides.entries()) results[place].push(await side());
  return results.map((side) => side.slice(1));
}
const middle = (sides, field) => sides.map((side) => median(side.map((result) => result[field])));
const callsAndInserts = (connections) =>
  inRounds(...[guarded, inserted].map((load) => () => wrk({ ...load, connections })));

const [calls, inserts] = middle(await callsAndInserts(64), "perSecond");
row(
  "Guarded calls a second on PostgreSQL, 64 at once, over a bare Fastify route that inserts one row",
  calls / inserts,
  atLeast(1),
  `${figure(calls)} and ${figure(inserts)} a second`,
);
const [withOwnKeys] = middle(await inRounds(() => wrk({ ...guarded, keysInOrder: false })), "perSecond");
row(
  "The same, with keys of the caller's own, which are looked up in the index",
  withOwnKeys / inserts,
  null,
  `${figure(withOwnKeys)} a second`,
);
const alone = await callsAndInserts(1);
for (const [name, field] of Object.entries({ median: "medianMs", "99th percentile": "p99Ms" })) {
  const [call, commit] = middle(alone, field);
  const title = `One guarded call alone on PostgreSQL, ${name}, over that route's`;
  row(title, call / commit, atMost(1.3), `${figure(call)} and ${figure(commit)} ms`);
}
bare.child.kill("SIGKILL");

const checksTitle = `Fresh checks a second, over SpiceDB, both on PostgreSQL, at ${figure(size)}`;
if (program === null) row(checksTitle, null, atLeast(20), "SpiceDB could not be built");
else {
  const peer = await startSpicedb(program, server, all, sample);
  const check = { url: `${ours.url}/v1/streams/s/check`, token, expected: '"allowed"', seconds };
  async function compare(title, target, nextQueries) {
    const sides = await inRounds(
      async () => (await wrk({ ...check, bodies: nextQueries() })).perSecond,
      () => peer.overHttp(nextQueries(), seconds),
      () => peer.overGrpc(nextQueries(), seconds),
    );
    const [checks, http, grpc] = sides.map(median);
    const from = `${figure(checks)}; SpiceDB ${figure(http)} over HTTP, ${figure(grpc)} over gRPC`;
    row(title, checks / Math.max(http, grpc), target, from);
    return Math.max(http, grpc);
  }
  // While nothing is written SpiceDB answers a repeated question from its cache, so both cases are measured.
  const spread = batches(
    asked.map(({ query }) => query),
    8_000,
  );
  const theirs = await compare(checksTitle, atLeast(20), () => spread.next().value);
  const few = sample.map(({ query }) => query);
  await compare("The same, when 200 questions are repeated and nothing is written", null, () => few);
  row(
    "Guarded calls a second, decided, charged and durable, over SpiceDB's plain checks, both on PostgreSQL",
    calls / theirs,
    atLeast(10),
    `${figure(calls)} and ${figure(theirs)} a second`,
  );
  peer.stop();
}
ours.child.kill("SIGKILL");
await server.remove();
process.exit();
