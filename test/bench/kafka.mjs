import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Authority } from "../../dist/processors/ledger/authority/authority.js";
import { openLog } from "../../dist/processors/log/open.js";
import { noBroker, startBroker } from "../integration/broker.mjs";
import { atLeast, figure, folder, row, seconds } from "./measure.mjs";
import { batches, chains, events } from "./workload.mjs";

if (noBroker) {
  row("Kafka", null, null, noBroker);
  process.exit();
}
const broker = await startBroker();
const node = async (replica, more = "") =>
  new Authority(await openLog(`kafka://${broker.address}/bench?replica=${join(folder, replica)}${more}`));
const all = [...batches(events(chains(200_000)), 2_000)];
const total = all.flat().length;

await broker.admin((admin) =>
  admin.createTopics({ waitForLeaders: false, topics: [{ topic: "bare", numPartitions: 8 }] }),
);
const producer = broker.kafka.producer();
await producer.connect();
const send = (batch) =>
  producer.send({
    topic: "bare",
    acks: -1,
    messages: batch.map((event) => ({ key: "s", value: JSON.stringify(event) })),
  });
let first = await node("a");
for (const stream of ["warm", "s", "alone", "shared"]) await first.create(stream, { owner: "org" });
const inTurn = (items, work) =>
  seconds(async () => {
    for (const item of items) await work(item);
  });
await inTurn(all.slice(0, 20), (batch) => Promise.all([send(batch), first.append("warm", batch)]));
const [bare, ours] = [await inTurn(all, send), await inTurn(all, (batch) => first.append("s", batch))];
row(
  "Ingest through Kafka, over a bare producer with acks=all",
  bare / ours,
  atLeast(0.5),
  `${figure(total / ours)} and ${figure(total / bare)} events a second`,
);

const [second, fenced] = [await node("b"), await node("c", "&fresh=barrier")];
const times = (count) => Array(count).fill(0);
for (const [how, authority] of [
  ["by offsets", second],
  ["by a barrier", fenced],
]) {
  const check = () => authority.ask("s", "check", { actor: "lead-1", action: "edit_doc", resource: "docs/item-1" });
  await check();
  const together = await inTurn(times(200), () => Promise.all(times(64).map(check)));
  row(
    `Milliseconds for a fresh check on Kafka, ${how}`,
    (await inTurn(times(500), check)) * 2,
    null,
    `with 64 at once, ${figure(12_800 / together)} a second`,
  );
}

await Promise.all([first, second, fenced].map(({ log }) => log.ready()));
const idleFrom = process.cpuUsage();
await sleep(10_000);
const { user, system } = process.cpuUsage(idleFrom);
row(
  "Percent of a core that three idle nodes use on Kafka",
  (user + system) / 100_000,
  null,
  "each follows 8 partitions",
);

const note = [{ type: "status", text: "" }];
const alone = await inTurn(times(400), () => first.append("alone", note));
const shared = await seconds(() =>
  Promise.all([first, second].map((authority) => inTurn(times(200), () => authority.append("shared", note)))),
);
row(
  "Appends of two nodes contending for one stream, over one node's",
  alone / shared,
  null,
  `${figure(400 / shared)} and ${figure(400 / alone)} a second, one event at a time`,
);
await Promise.all([second.close(), fenced.close()]);

async function restart(lose) {
  await first.close();
  const replica = join(folder, "a", readdirSync(join(folder, "a"))[0]);
  for (const name of readdirSync(replica).filter((file) => lose.test(file)))
    rmSync(join(replica, name), { recursive: true });
  first = await node("a");
  return seconds(() => first.info("s"));
}
const [whole, replayed, fetched] = [await restart(/^$/), await restart(/snapshots/), await restart(/\.db/)];
row(
  `Seconds to restart on ${figure(total)} events, with a snapshot`,
  whole,
  null,
  `${figure(replayed)} without it, ${figure(fetched)} without the replica too`,
);

for (const names of batches(
  Array.from({ length: 10_000 }, (_, n) => `tenant-${n}`),
  250,
)) {
  await Promise.all(
    names.map((name) => first.create(name, { owner: "org" }).then(() => first.append(name, all[0].slice(0, 20)))),
  );
}
globalThis.gc();
row(
  "Streams in memory after writing 10,000",
  first.streamCache.loaded.size,
  null,
  "the rest were dropped, and load again on use",
);
await Promise.all([first.close(), producer.disconnect()]);
await broker.remove();
