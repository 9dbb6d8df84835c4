/** A revoke on the commands topic is applied, or else someone is told. */
import { once } from "node:events";
import { closeSync, openSync, readFileSync, writeSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { compile, publishedSchemas } from "../../schemas/avro/published.ts";
import { connect } from "../../services/library/connect.ts";
import { freePort, launch, pythonTools, root, sleep, until, workplace } from "../support/processes.ts";
import { grant, revoke, status } from "../support/streams.ts";
import { noBroker, startBroker } from "./broker.mjs";

const policy = { type: "policy", owner: "org" };
const codecs = ["gzip", "snappy", "lz4", "zstd"];

describe.skipIf(noBroker)(`commands on a real Kafka${noBroker ? ` (skipped: ${noBroker})` : ""}`, () => {
  let broker;
  let python;
  beforeAll(async () => {
    python = join(pythonTools("kafka", "confluent-kafka", "fastavro"), "bin/python");
    broker = await startBroker({ "compression.type": "zstd" });
  });
  afterAll(() => broker?.remove());

  const createTopic = (topic, config, numPartitions = 1) =>
    broker.admin((admin) =>
      admin.createTopics({
        waitForLeaders: false,
        topics: [
          { topic, numPartitions, configEntries: Object.entries(config).map(([name, value]) => ({ name, value })) },
        ],
      }),
    );

  async function recordsOf(topic, wanted) {
    const [consumer, found] = [broker.kafka.consumer({ groupId: `test-${Math.random()}`, maxWaitTimeInMs: 100 }), []];
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({ eachMessage: async ({ message }) => void found.push(message) });
    return until(() => found.length >= wanted && found).finally(() => consumer.disconnect());
  }

  /** Topics that store what their producers send, unless `compression` names a codec, or is null for the broker's. */
  async function setUp(prefix, { compression = "producer", partitions = 1, deadLetters = {} } = {}) {
    const config = compression === null ? {} : { "compression.type": compression };
    await createTopic(`${prefix}.log`, { ...config, "retention.ms": "-1" });
    await createTopic(`${prefix}.commands`, { ...config, "max.message.bytes": "8000000" }, partitions);
    await createTopic(`${prefix}.dead-letters`, { "compression.type": "producer", ...deadLetters });
    const here = workplace({ RESIDUALAUTH_LOG: `kafka://${broker.address}/${prefix}?partitions=1` });
    const script = join(root, "test/integration/outside_producer.py");
    const outside = launch(python, [script, broker.address, `${prefix}.commands`], { input: null });
    onTestFinished(() => outside.stop());
    const port = await freePort();
    const get = (path) => fetch(`http://127.0.0.1:${port}${path}`).catch(() => null);
    const { backend } = await connect(`kafka://${broker.address}/${prefix}?replica=${here.cwd}/observer`, {});
    onTestFinished(() => backend.close());
    const events = async () => (await backend.events("acme").catch(() => null))?.events ?? [];
    return {
      here,
      async produce(...steps) {
        for (const step of steps) {
          const before = outside.out;
          outside.child.stdin.write(`${JSON.stringify(step)}\n`);
          await until(() => outside.out !== before || outside.child.exitCode !== null, 90_000);
          expect(outside.child.exitCode, outside.err).toBe(null);
        }
      },
      start(flags = `--metrics-port ${port}`) {
        const processor = here.start(`process ${flags}`.trim());
        onTestFinished(() => processor.stop());
        return processor;
      },
      metricsFlag: `--metrics-port ${port}`,
      /** The stream's events, once there are so many. */
      decided: (wanted) =>
        until(async () => {
          const found = await events();
          return found.length >= wanted && found.map(({ type, grant_id }) => `${type} ${grant_id}`);
        }),
      async metric(series) {
        const lines = ((await (await get("/metrics"))?.text()) ?? "").split("\n");
        return Number(lines.find((line) => line.startsWith(`residualauth_${series} `))?.split(" ")[1]);
      },
      ready: () => until(async () => (await get("/readyz"))?.status === 200, 60_000),
      notReady: (reason) =>
        until(async () => {
          const response = await get("/readyz");
          const text = response?.status === 503 ? await response.text() : "";
          expect(text).not.toMatch(new RegExp(`${prefix}\\.(commands|log|dead)|127\\.0\\.0\\.1|localhost`));
          return reason.test(text);
        }),
      deadLetters: async (wanted) =>
        (await recordsOf(`${prefix}.dead-letters`, wanted)).map(({ headers }) =>
          Object.fromEntries(Object.entries(headers).map(([name, value]) => [name, String(value)])),
        ),
    };
  }

  const segmentOf = (topic) => join(broker.data, `${topic}-0`, "00000000000000000000.log");

  /** The codec of each stored batch, with Java's framing of snappy told apart. */
  function storedCodecs(topic) {
    const [bytes, found] = [readFileSync(segmentOf(topic)), new Set()];
    for (let at = 0; at < bytes.length; at += 12 + bytes.readInt32BE(at + 8))
      found.add(bytes.toString("latin1", at + 62, at + 68) === "SNAPPY" ? "xerial" : codecs[(bytes[at + 22] & 7) - 1]);
    return [...found];
  }

  function flipByte(topic, text) {
    const [file, at] = [openSync(segmentOf(topic), "r+"), readFileSync(segmentOf(topic)).indexOf(text)];
    writeSync(file, "#", at);
    closeSync(file);
  }

  const heldUp = 'processor_held_up{topic="commands"}';
  const total = (result) => `commands_total{result="${result}"}`;
  const granted = [policy, grant("g", "org", "agent")];

  test("a revoke is decided after a batch in each of an outside client's codecs", async () => {
    const { produce, start, decided } = await setUp("codecs");
    await produce(
      { send: [policy] },
      ...codecs.map((codec) => ({ codec, padding: 200_000, send: [grant(codec, "org", "agent"), revoke(codec)] })),
      { send: [revoke("last")] },
    );
    if (broker.data) expect(storedCodecs("codecs.commands")).toEqual([undefined, ...codecs]);
    start("");
    expect(await decided(9)).toEqual([...codecs.flatMap((id) => [`grant ${id}`, `revoke ${id}`]), "revoke last"]);
  });

  test.for([
    ["gzip", "gzip"],
    ["snappy", "xerial"],
    ["lz4", "lz4"],
    [null, "zstd"],
  ])("commands, the log and jobs are read when the broker compresses them (%s, %s)", async ([compression, stored]) => {
    const { here, produce, start, decided } = await setUp(stored, { compression });
    await produce({ padding: 200_000, send: [...granted, revoke("g")] });
    start("");
    expect(await decided(2)).toEqual(["grant g", "revoke g"]);
    const published = async () => (await broker.admin((admin) => admin.fetchTopicOffsets(`${stored}.events`)))[0].high;
    await until(async () => (await published()) === "3");
    if (broker.data)
      expect(["commands", "log"].flatMap((name) => storedCodecs(`${stored}.${name}`))).toEqual([stored, stored]);
    if (compression === null) expect((await here.json("run --pairs 1 --agent exact")).cells[0].episodes).toBe(2);
  });

  test("overlapping aborted transactions are never decided, in one fetch or over many", async () => {
    const { produce, start, decided } = await setUp("aborts");
    const send = (transaction, id, more) => ({ transaction, send: [grant(id, "org", "agent")], ...more });
    await produce({ send: [policy] });
    // With the padding, no two batches fit in one fetch.
    for (const padding of [0, 600_000])
      await produce(
        send("a", "aborted-1", { begin: true, padding }),
        send("b", "aborted-2", { begin: true, padding }),
        send("c", `committed-${padding}`, { begin: true, padding }),
        send("b", "aborted-3", { end: "abort", padding }),
        send("b", `again-${padding}`, { begin: true, end: "commit", padding }),
        { transaction: "c", end: "commit" },
        send("a", "aborted-4", { end: "abort", padding }),
      );
    await produce({ send: [revoke("again-0")] });
    start("");
    expect(await decided(5)).toEqual([
      ...["committed-0", "again-0", "committed-600000", "again-600000"].map((id) => `grant ${id}`),
      "revoke again-0",
    ]);
  });

  test("an open transaction is not read early, and the revoke behind it is shown as held up", async () => {
    const { produce, start, decided, ready, notReady, metric } = await setUp("open");
    start();
    await produce({ send: granted });
    await ready();
    expect(await metric(heldUp)).toBe(0);
    await produce({ transaction: "t", begin: true, send: [grant("early", "org", "agent")] }, { send: [revoke("g")] });
    await notReady(/commands topic partition 0 .* A transaction is open from offset 2/);
    expect([await metric(heldUp), await metric('processor_waiting_records{topic="commands"}')]).toEqual([1, 2]);
    expect(await metric('processor_delay_seconds{topic="commands"}')).toBeGreaterThan(5);
    expect(await decided(1)).toEqual(["grant g"]);
    await produce({ transaction: "t", end: "abort" });
    expect(await decided(2)).toEqual(["grant g", "revoke g"]);
    await ready();
  });

  test("what is corrupt, too large or deleted is dead-lettered and counted, and the revoke after it is decided", async ({
    skip,
  }) => {
    skip(!broker.data, "the container's files are out of reach");
    const { here, produce, start, decided, ready, metric, deadLetters } = await setUp("bad", {
      deadLetters: { "max.message.bytes": "100000" },
    });
    await produce(
      { send: [status(), status()] },
      { send: granted },
      { send: [status("to be damaged")] },
      { codec: "zstd", padding: 70 << 20, send: [status()] },
      { padding: 2 << 20, send: [status()] },
      { send: [{ type: "grant" }, revoke("g"), revoke("never")] },
    );
    await broker.admin(async (admin) => {
      await admin.fetchTopicOffsets("bad.commands");
      await admin.deleteTopicRecords({ topic: "bad.commands", partitions: [{ partition: 0, offset: "2" }] });
    });
    flipByte("bad.commands", "to be damaged");
    const processor = start();
    expect(await decided(3)).toEqual(["grant g", "revoke g", "revoke never"]);
    expect(await deadLetters(5)).toMatchObject([
      { code: "NOT_FOUND", offset: "0", last_offset: "1" },
      { code: "DAMAGED", offset: "4", cause: expect.stringMatching(/checksum/) },
      { code: "TOO_LARGE", offset: "5", cause: expect.stringMatching(/67,108,864 bytes/) },
      { code: "BAD_INPUT", offset: "6", omitted_bytes: expect.any(String) },
      { code: "BAD_INPUT", offset: "7" },
    ]);
    const results = ["missing", "unreadable", "dead_letter", "revoke_rejected", "decided"];
    expect(await Promise.all(results.map((result) => metric(total(result))))).toEqual([2, 2, 2, 1, 3]);
    await ready();
    expect((await processor.stop("SIGTERM")).code).toBe(0);
    // On the log, nothing is skipped.
    flipByte("bad.log", "acme");
    const elsewhere = `kafka://${broker.address}/bad?replica=fresh`;
    expect((await here.run(["streams", "--log", elsewhere])).err).toMatch(/bad\.log partition 0.*checksum is wrong/);
  });

  test("a revoke goes on while dead letters cannot be written, and a restart loses none of them", async () => {
    const { produce, start, decided, ready, notReady, deadLetters } = await setUp("letters", {
      deadLetters: { "max.message.bytes": "70" },
    });
    const processor = start();
    await produce({ send: [...granted, "ff"] });
    await notReady(/Dead letters cannot be written/);
    await produce({ send: [revoke("g")] });
    expect(await decided(2)).toEqual(["grant g", "revoke g"]);
    expect((await processor.stop("SIGTERM")).code).toBe(0);
    const configEntries = [{ name: "compression.type", value: "producer" }];
    await broker.admin((admin) =>
      admin.alterConfigs({ resources: [{ type: 2, name: "letters.dead-letters", configEntries }] }),
    );
    start();
    expect(await deadLetters(1)).toMatchObject([{ offset: "2" }]);
    await ready();
    expect(await decided(2)).toHaveLength(2);
  });

  test("a registry (a double) that is down holds one partition, in order; a 403 costs one command", async () => {
    const { produce, start, metricsFlag, decided, ready, notReady, deadLetters } = await setUp("registry", {
      partitions: 2,
    });
    let down = true;
    const registry = createServer((request, response) => {
      if (down || request.url.endsWith("/ids/9")) return void response.writeHead(down ? 503 : 403).end();
      response.end(JSON.stringify({ id: 1, schema: JSON.stringify(publishedSchemas.command) }));
    }).listen(0, "127.0.0.1");
    await once(registry, "listening");
    onTestFinished(() => registry.close().closeAllConnections());
    const avro = (id, fields) =>
      `000000000${id}${compile(publishedSchemas.command)
        .toBuffer({ stream: "acme", ...fields })
        .toString("hex")}`;
    await produce({ send: [...granted, avro(1, grant("h", "org", "agent")), avro(9, status()), revoke("h")] });
    start(`${metricsFlag} --registry http://127.0.0.1:${registry.address().port}`);
    await notReady(/commands topic partition 0[^"]*schema registry has failed/);
    await produce({ partition: 1, send: [revoke("g")] });
    expect(await decided(2)).toEqual(["grant g", "revoke g"]);
    down = false;
    expect((await decided(4)).slice(2)).toEqual(["grant h", "revoke h"]);
    expect(await deadLetters(1)).toMatchObject([{ offset: "3", cause: expect.stringMatching(/id 9.*403/) }]);
    await ready();
  });

  test("commands are read from a topic that is made anew, from an added partition, and after an outage", async () => {
    const { produce, start, decided, ready, notReady, metric } = await setUp("outage");
    start();
    await produce({ send: [...granted, grant("h", "org", "agent"), grant("i", "org", "agent")] });
    await decided(3);
    await broker.admin((admin) => admin.deleteTopics({ topics: ["outage.commands"] }));
    await notReady(/commands topic/);
    await createTopic("outage.commands", {});
    async function send(partition, commands) {
      const producer = broker.kafka.producer({ createPartitioner: () => () => partition });
      await producer.connect();
      const messages = commands.map((command) => ({ key: "acme", value: JSON.stringify(command) }));
      await producer.send({ topic: "outage.commands", messages }).finally(() => producer.disconnect());
    }
    await sleep(500);
    await send(0, [revoke("g"), status(), status(), status(), status()]);
    expect((await decided(8))[3]).toBe("revoke g");
    await broker.admin((admin) =>
      admin.createPartitions({ topicPartitions: [{ topic: "outage.commands", count: 2 }] }),
    );
    await sleep(500);
    await send(1, [revoke("h")]);
    expect((await decided(9))[8]).toBe("revoke h");
    await ready();
    await broker.kill();
    await notReady(/commands topic/);
    expect(await metric(heldUp)).toBe(1);
    await broker.start();
    await ready();
    await send(0, [revoke("i")]);
    expect((await decided(10))[9]).toBe("revoke i");
  });
});
