import assert from "node:assert/strict";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { DatabaseSync } from "@photostructure/sqlite";
import { request } from "undici";
import { Client } from "../../dist/services/client/index.js";
import { open } from "../../dist/services/library/index.js";
import { listening } from "./load.mjs";
import { atMost, figure, folder, main, median, row, seconds, start } from "./measure.mjs";

const echo = fileURLToPath(new URL("../support/echo-server.mjs", import.meta.url));
const map = join(folder, "map.json");
const tools = { t: { action: "View", resource: "orders/{id}", arguments: { id: "name" } } };
writeFileSync(map, JSON.stringify({ version: 2, tools }));
const line = (id) =>
  JSON.stringify({ jsonrpc: "2.0", id, method: "tools/call", params: { name: "t", arguments: { id, now: true } } });
const granting = (subject) => ({ grant_id: subject, issuer: "org", subject, privilege: "View", resource: "orders/*" });
const gateWords = [main, "gate", "--stream", "acme", "--map", map];

function caller(args) {
  const child = start(process.execPath, args, { stdio: ["pipe", "pipe", "inherit"] });
  const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
  let id = 0;
  return async () => {
    child.stdin.write(`${line(++id)}\n`);
    assert.doesNotMatch((await lines.next()).value, /isError/);
  };
}

const log = await open(join(folder, "gate.db"));
await (await log.create("acme", { owner: "org", clock: "wall" })).grant(granting("bot"));
await log.close();
const bare = new DatabaseSync(join(folder, "bare.db"));
bare.exec("pragma journal_mode = wal; pragma synchronous = full; create table t (body)");
const insert = bare.prepare("insert into t values (?)");
const relay = `const server = require("node:child_process").spawn(process.execPath, [${JSON.stringify(echo)}]);
  process.stdin.pipe(server.stdin); server.stdout.pipe(process.stdout);`;
const sides = [
  caller([echo]),
  caller(["-e", relay]),
  caller([...gateWords, "--log", "gate.db", "--principal", "bot", "--", process.execPath, echo]),
  () => insert.run(line(1)),
];
// A mean over each round, so that the batches of results are paid for too. The first rounds warm up.
const [calls, rounds] = [400, sides.map(() => [])];
for (let round = 0; round < 11; round++) {
  for (const [side, call] of sides.entries()) {
    const time = await seconds(async () => {
      for (let n = 0; n < calls; n++) await call();
    });
    if (round >= 6) rounds[side].push((time * 1e6) / calls);
  }
}
const [direct, relayed, gated, commit] = rounds.map(median);
row(
  "Time that the gate adds to a call, over one durable SQLite commit and one bare relay hop",
  (gated - direct) / (commit + relayed - direct),
  atMost(2),
  `${figure(gated - direct)} µs; ${figure(commit)} and ${figure(relayed - direct)} µs`,
);

const upstream = createServer(async (asked, response) => {
  if (asked.method !== "POST") return response.writeHead(405).end();
  const { id, method } = JSON.parse(Buffer.concat(await asked.toArray()));
  const result = method === "tools/call" ? {} : { capabilities: { tools: {} }, tools: [{ name: "t" }] };
  response.writeHead(200, { "content-type": "application/json" }).end(JSON.stringify({ jsonrpc: "2.0", id, result }));
});
upstream.keepAliveTimeout = 120_000;
await once(upstream.listen(0, "127.0.0.1"), "listening");
const admin = "the-administrator-of-this-benchmark";
const service = await listening([main, "serve", "--port", "0", "--log-level", "error"], {
  RESIDUALAUTH_ADMIN_TOKEN: admin,
});
const client = new Client({ url: service.url, token: admin });
const stream = await client.create("acme", { owner: "org", clock: "wall" });
const reporter = `data:text/javascript,process.on("message",()=>{gc();gc();const m=process.memoryUsage();process.send(m.heapUsed+m.arrayBuffers)})`;
const to = ["--log", service.url, "--listen", "0", "--upstream", `http://127.0.0.1:${upstream.address().port}/`];
const gate = await listening(["--expose-gc", "--import", reporter, ...gateWords, ...to]);

async function liveMiB() {
  await new Promise((resolve) => setTimeout(resolve, 6_000));
  gate.child.send("measure");
  return (await once(gate.child, "message"))[0] / 2 ** 20;
}

const empty = await liveMiB();
const sessions = [];
for (let n = 0; n < 50; n++) {
  await stream.grant(granting(`agent${n}`));
  const authorization = `Bearer ${await client.mint(`agent${n}`, { streams: ["acme"] })}`;
  for (let own = 0; own < 10; own++) {
    const headers = { authorization, "content-type": "application/json" };
    const greeted = await request(gate.url, {
      method: "POST",
      headers,
      body: '{"jsonrpc":"2.0","id":0,"method":"initialize"}',
    });
    await greeted.body.dump();
    headers["mcp-session-id"] = greeted.headers["mcp-session-id"];
    sessions.push({ headers, events: await request(gate.url, { headers }) });
    assert.equal(sessions.at(-1).events.statusCode, 200);
  }
}
let id = 0;
async function afterCalls(each) {
  await Promise.all(
    sessions.map(async ({ headers }) => {
      for (let n = 0; n < each; n++) {
        assert.match(
          await (await request(gate.url, { method: "POST", headers, body: line(++id) })).body.text(),
          /"result":\{\}/,
        );
      }
    }),
  );
  return liveMiB();
}
const [early, late] = [await afterCalls(10), await afterCalls(20)];
row(
  "Live memory of a gate with 500 sessions of 50 principals after 15,000 calls, over after 5,000",
  late / early,
  atMost(1.1),
  `${figure(late)} and ${figure(early)} MiB; ${figure(empty)} with no session`,
);
process.exit();
