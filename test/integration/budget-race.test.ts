/** Sub-agents on two nodes spend one budget, while the nodes are killed in turn. */
import { expect, onTestFinished, test } from "vitest";
import { newIdempotencyKey } from "../../services/client/idempotency-key.ts";
import { Client } from "../../services/client/index.ts";
import { adminToken, freePort, scratch, sleep, until, workplace } from "../support/processes.ts";
import { attempt, grant } from "../support/streams.ts";
import { noBroker, startBroker } from "./broker.mjs";
import { noPostgres, startPostgres } from "./postgres-server.mjs";

const budget = 600;
const agents = ["a", "b", "c", "d", "e", "f"];

async function race(log) {
  const places = [0, 1].map(() => workplace({ RESIDUALAUTH_LOG: log }));
  const flags = [`--port ${await freePort()}`, `--port ${await freePort()}`];
  const nodes = [await places[0].serve(flags[0]), await places[1].serve(flags[1])];
  onTestFinished(() => Promise.all(nodes.map((node) => node.stop())));
  await nodes[0].call("PUT", "/v1/streams/acme", { owner: "org" });
  const streams = nodes.map(({ url }) => new Client({ url, token: adminToken, retries: 0 }).stream("acme"));
  const below = agents.map((agent) => grant(agent, "lead", agent, { budget: { calls: budget } }));
  await streams[0].append([grant("desk", "org", "lead", { budget: { calls: budget } }), ...below]);

  let [allowed, retries, holdAt] = [0, 0, 200];
  /** A call whose answer was lost is sent again, to the other node, under the same key. */
  async function call(agent, node) {
    const event = attempt(agent, { id: newIdempotencyKey() });
    for (let tries = 0; tries < 200; tries++, retries++) {
      const verdict = await streams[(node + tries) % 2].apply(event).catch(() => sleep(50));
      if (verdict) return verdict;
    }
    throw new Error("no node answers");
  }
  const lanes = agents.map(async (agent, lane) => {
    while ((await call(agent, lane)).outcome === "allow") {
      allowed++;
      await until(() => allowed < holdAt, 120_000);
    }
  });
  for (const node of [0, 1]) {
    await until(() => allowed >= holdAt - 100, 120_000);
    await nodes[node].stop();
    nodes[node] = await places[node].serve(flags[node]);
    holdAt = node === 0 ? 400 : Infinity;
  }
  await Promise.all(lanes);
  const { events } = await streams[1].events({ limit: 10_000 });
  const left = events.flatMap(({ verdict }) => verdict.remaining?.calls ?? []);
  expect([allowed, retries > 0]).toEqual([budget, true]);
  expect(left).toEqual(Array.from({ length: budget }, (_, n) => budget - 1 - n));
}

test("exactly the budget is allowed, on SQLite", () => race(`${scratch()}/log.db`));

test("and on a real PostgreSQL", async ({ skip }) => {
  skip(noPostgres !== null, noPostgres);
  const server = await startPostgres();
  onTestFinished(() => server.remove());
  await race(server.url);
});

test("and on a real Kafka", async ({ skip }) => {
  skip(noBroker !== null, noBroker);
  const broker = await startBroker();
  onTestFinished(() => broker.remove());
  await race(`kafka://${broker.address}/race?partitions=1`);
});
