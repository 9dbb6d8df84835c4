// From sending a revoke until 1,000 running tools, each of its own agent with its own connection, have been stopped.
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { request } from "undici";
import { Client } from "../../dist/services/client/index.js";
import { listening } from "./load.mjs";
import { atMost, figure, main, median, row, seconds } from "./measure.mjs";

const admin = "the-administrator-of-this-benchmark";
const names = Array.from({ length: 1_000 }, (_, n) => `agent-${n}`);
const broadcaster = `import { createServer } from "node:http";
  const open = [];
  const server = createServer((request, response) => {
    if (request.method === "GET") return open.push(response) && response.write(": open\\n\\n");
    for (const each of open.splice(0)) each.write('data: {"type":"ended"}\\n\\n');
    response.end();
  }).listen({ host: "127.0.0.1", port: 0, backlog: 4096 }, () => console.log("http://127.0.0.1:" + server.address().port));`;
const bare = await listening(["--input-type=module", "-e", broadcaster]);
const ours = await listening([main, "serve", "--port", "0", "--log-level", "error"], {
  RESIDUALAUTH_ADMIN_TOKEN: admin,
});
const client = new Client({ url: ours.url, token: admin });
const agents = [];
for (const principal of names) {
  const body = JSON.stringify({ principal, role: "principal", streams: ["*"] });
  const minted = await request(`${ours.url}/v1/tokens`, {
    method: "POST",
    headers: { authorization: `Bearer ${admin}` },
    body,
  });
  agents.push(new Client({ url: ours.url, token: (await minted.body.json()).token }));
}

async function byRevoke(round) {
  const stream = await client.create(`wide${round}`, { owner: "org", clock: "wall" });
  const terms = { type: "grant", privilege: "Operate", resource: "docs/*", delegable: true };
  await stream.append([
    { ...terms, grant_id: "top", issuer: "org", subject: "lead" },
    ...names.map((name) => ({ ...terms, grant_id: name, issuer: "lead", subject: name })),
  ]);
  let running = 0;
  const tool = ({ signal }) => ++running && once(signal, "abort").then(() => [performance.now(), signal.reason]);
  const calls = [];
  for (const [n, agent] of agents.entries()) {
    calls.push(agent.stream(stream.name).guard(tool, { actor: names[n], action: "edit_doc", resource: "docs/a" })());
    await sleep(5);
  }
  while (running < names.length) await sleep(50);
  await sleep(2_500);
  const sent = performance.now();
  await stream.revoke({ grant_id: "top", by: "org" });
  const stops = await Promise.all(calls);
  for (const [, reason] of stops) if (reason.code !== "DENIED") throw reason;
  return Math.max(...stops.map(([time]) => time)) - sent;
}

async function byBroadcast() {
  const bodies = await Promise.all(names.map(async () => (await request(bare.url)).body.on("error", () => {})));
  await Promise.all(bodies.map((body) => once(body, "data")));
  const stops = bodies.map((body) => {
    const stop = new AbortController();
    body.once("data", (chunk) => stop.abort(JSON.parse(String(chunk).slice(6))));
    return once(stop.signal, "abort");
  });
  await sleep(500);
  const time = await seconds(() => Promise.all([request(bare.url, { method: "POST" }), ...stops]));
  for (const body of bodies) body.destroy();
  return 1_000 * time;
}

const rounds = [];
for (let round = 0; round < 5; round++) rounds.push([await byRevoke(round), await byBroadcast()]);
const [revoked, broadcast] = [0, 1].map((side) => median(rounds.map((round) => round[side])));
row(
  "From a revoke to the last of 1,000 running tools being stopped, over a bare broadcast",
  revoked / broadcast,
  atMost(2),
  `${figure(revoked)} and ${figure(broadcast)} ms`,
);
process.exit();
