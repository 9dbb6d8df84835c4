import assert from "node:assert/strict";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { Client } from "../../dist/services/client/index.js";
import { listening, rate } from "./load.mjs";
import { atLeast, atMost, figure, main, median, row, seconds } from "./measure.mjs";
import { batches, chains, events, questions, sizes } from "./workload.mjs";

const admin = "the-administrator-of-this-benchmark";
const echo = `import Fastify from "${import.meta.resolve("fastify")}";
  console.log(await Fastify().post("/", async (request) => request.body).listen({ host: "127.0.0.1", port: 0 }));`;
const weigh =
  'data:text/javascript,process.on("message",()=>{gc();gc();const m=process.memoryUsage();process.send(m.heapUsed+m.arrayBuffers)})';
const bare = await listening(["--input-type=module", "-e", echo]);
const ours = await listening(
  ["--expose-gc", "--import", weigh, main, "serve", "--port", "0", "--rate-limit", "1000000", "--log-level", "error"],
  { RESIDUALAUTH_ADMIN_TOKEN: admin },
);
const client = new Client({ url: ours.url, token: admin });
async function mint(principal, role) {
  const body = JSON.stringify({ principal, role, streams: ["*"] });
  return (
    await (
      await fetch(`${ours.url}/v1/tokens`, { method: "POST", headers: { authorization: `Bearer ${admin}` }, body })
    ).json()
  ).token;
}
const token = await mint("gateway", "gate");

async function checksBesideLongWork(stream, query) {
  const read = (route, until) => async () => {
    const response = await fetch(`${ours.url}/v1/streams/${stream.name}/${route}`, {
      headers: { authorization: `Bearer ${admin}` },
    });
    assert.ok(response.ok);
    // Gathering or parsing a large body would hold up this process, and be taken for the service's delay.
    for await (const chunk of response.body) if (until && Buffer.from(chunk).includes(until)) break;
  };
  const works = {
    "a diff": () => client.diff({ stream: stream.name }, { stream: stream.name, at: 1_000_000 }),
    "a signed head": read("head"),
    "a subscriber's catch-up": read("channel", "docs/item-249999"),
    "a signed head, the second time": read("head"),
    "a whole residual": read("residual"),
    "a whole graph": read("graph"),
    "a simulation from the past": () => stream.simulate([{ type: "status", text: "" }], { at: 900_000 }),
  };
  for (const [name, work] of Object.entries(works)) {
    let [took, longest] = [null, 0];
    const working = seconds(work).then((time) => {
      took = time;
    });
    while (took === null) {
      longest = Math.max(longest, await seconds(() => stream.check(query)));
      await sleep(5);
    }
    await working;
    row(
      `Longest wait of a check, in ms, during ${name}, at 1,000,000`,
      1_000 * longest,
      atMost(50),
      `which takes ${figure(took)} s`,
    );
  }
}

for (const size of sizes) {
  const all = chains(size);
  const [stream, asked] = [await client.create(`s${size}`, { owner: "org" }), questions(all, 4_096)];
  for (const batch of batches(events(all), 10_000)) await stream.append(batch);
  const [url, bodies] = [`${ours.url}/v1/streams/s${size}/check`, asked.map(({ query }) => query)];
  assert.deepEqual(
    (await stream.checks(bodies)).map(({ allowed }) => allowed),
    asked.map(({ allowed }) => allowed),
  );
  const rounds = [];
  for (let round = 0; round < 3; round++)
    rounds.push([
      await rate(url, token, bodies, { duration: 2 }),
      await rate(bare.url, token, bodies, { duration: 2 }),
    ]);
  const [checks, echoes] = [0, 1].map((side) => median(rounds.map((round) => round[side])));
  row(
    `Checks over HTTP, over a bare Fastify route, at ${figure(size)}`,
    checks / echoes,
    atLeast(0.7),
    `${figure(checks)} and ${figure(echoes)} a second`,
  );
  if (size === sizes.at(-1)) await checksBesideLongWork(stream, bodies[0]);
  if (size !== sizes[0]) continue;
  const held = async () => ours.child.send("weigh") && (await once(ours.child, "message"))[0] / 2 ** 20;
  const before = await held();
  await rate(url, token, bodies, { amount: 1_000_000 });
  const after = await held();
  row(
    "Memory after a million checks, over before",
    after / before,
    atMost(1.1),
    `${figure(after)} and ${figure(before)} MiB of live heap`,
  );
}

process.exit();
