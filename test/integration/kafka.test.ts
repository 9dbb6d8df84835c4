import { once } from "node:events";
import { createServer } from "node:http";
import { join } from "node:path";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { partitionOf } from "../../processors/log/kafka/broker.ts";
import { Quorum } from "../../processors/log/kafka/quorum.ts";
import { openLog } from "../../processors/log/open.ts";
import { compile, publishedSchemas } from "../../schemas/avro/published.ts";
import { Client } from "../../services/client/index.ts";
import { open } from "../../services/library/index.ts";
import { logContract } from "../processors/log/contract.ts";
import { traffic, violations } from "../support/history.ts";
import { modelDouble, obedient } from "../support/model-double.mjs";
import {
  adminToken,
  freePort,
  launch,
  pythonTools,
  root,
  scratch,
  sleep,
  until,
  workplace,
} from "../support/processes.ts";
import { grant, jsonl, mayEdit, randomStream, revoke } from "../support/streams.ts";
import { hasJava, noBroker, startBroker, startCluster } from "./broker.mjs";

describe.skipIf(noBroker)(`on a real Kafka${noBroker ? ` (skipped: ${noBroker})` : ""}`, () => {
  let broker;
  const replicas = scratch();
  const url = (prefix, more = "") => `kafka://${broker.address}/${prefix}?partitions=2&replica=${replicas}${more}`;
  beforeAll(async () => {
    broker = await startBroker();
  });
  afterAll(() => broker?.remove());

  async function using(address, work) {
    const log = await open(address);
    return work(log).finally(() => log.close());
  }

  async function recordsOf(topic, wanted) {
    const [consumer, found] = [broker.kafka.consumer({ groupId: `test-${Math.random()}`, maxWaitTimeInMs: 100 }), []];
    await consumer.subscribe({ topic, fromBeginning: true });
    await consumer.run({ eachMessage: async ({ message }) => void found.push(message.value) });
    return until(() => found.length >= wanted && found).finally(() => consumer.disconnect());
  }

  logContract("Kafka", () => openLog(url("contract")));
  logContract("Kafka, with barriers", () => openLog(url("contract", "&fresh=barrier")));

  test("a topic that expires or compacts, or has gained partitions, is refused", async () => {
    const topic = (name, config) => ({
      topic: `${name}.log`,
      configEntries: Object.entries(config).map(([key, value]) => ({ name: key, value })),
    });
    await broker.admin((admin) =>
      admin.createTopics({
        waitForLeaders: false,
        topics: [topic("expiring", {}), topic("compact", { "retention.ms": "-1", "cleanup.policy": "compact" })],
      }),
    );
    await using(url("grown"), (log) => log.create("s", { owner: "org" }));
    await broker.admin((admin) => admin.createPartitions({ topicPartitions: [{ topic: "grown.log", count: 3 }] }));
    await sleep(500);
    for (const [prefix, message] of [
      ["expiring", /retention\.ms/],
      ["compact", /cleanup\.policy/],
      ["grown", /written with 2 partitions and has 3/],
    ]) {
      await expect(using(url(prefix), (log) => log.create("t", { owner: "org" }))).rejects.toThrow(message);
    }
    expect((await workplace().run(["streams", "--log", url("absent")])).err).toMatch(/There is no log/);
  });

  test("a replica of a topic that was made anew is thrown away, and a node serves only its partitions", async () => {
    await using(url("anew"), async (log) =>
      (await log.create("s", { owner: "org" })).apply(grant("g", "org", "agent")),
    );
    await broker.admin((admin) => admin.deleteTopics({ topics: ["anew.log"] }));
    await sleep(500);
    expect(
      await using(
        url("anew"),
        async (log) => (await (await log.create("s", { owner: "org" })).check(mayEdit("agent"))).allowed,
      ),
    ).toBe(false);
    await expect(
      using(url("anew", `&serve=${1 - partitionOf("s", 2)}`), (log) => log.stream("s").info()),
    ).rejects.toThrow(/another node serves/);
  });

  test("a stream goes on past record 2^31", async () => {
    const [log, head] = [await openLog(url("long")), 2 ** 31 - 2];
    onTestFinished(() => log.close());
    const notes = (...keys) => keys.map((key) => ({ kind: "exchange", key, request: "", reply: "" }));
    await log.append("s", -1, notes("a"));
    // The replica is made to stand where two billion records would have left it.
    const replica = await log.local();
    replica.file.run(`UPDATE streams SET head = ${head - 1}`);
    await replica.append("s", head - 1, notes("a"));
    expect([await log.append("s", head, notes("b", "c", "d")), await log.append("s", head + 3, notes("e"))]).toEqual([
      true,
      true,
    ]);
    const { first, records } = (await log.read("s", head + 3).next()).value;
    expect([await log.head("s"), first, records]).toEqual([head + 4, head + 3, notes("d")]);
  });

  test("TLS with SASL lets in the right password only", async ({ skip }) => {
    skip(!broker.secure, "the container has no TLS listener");
    const as = (password) =>
      using(
        `kafka://ledger:${password}@${broker.secure.address}/secure?sasl=plain&ca=${broker.secure.ca}&replica=${replicas}`,
        (log) => log.create("s", { owner: "org" }),
      );
    expect((await as("right")).name).toBe("s");
    await expect(as("mistaken")).rejects.toThrow(/^(?!.*mistaken).*Authentication failed/);
  });

  test("OAUTHBEARER takes a token from a file or an endpoint (a double), and renews it", async ({ skip }) => {
    skip(!broker.secure, "the container has no TLS listener");
    const jwt = (seconds) => {
      const claims = { sub: "ledger", iat: Date.now() / 1000 - 60, exp: Date.now() / 1000 + seconds };
      return `${[{ alg: "none" }, claims].map((part) => Buffer.from(JSON.stringify(part)).toString("base64url")).join(".")}.`;
    };
    const endpoint = createServer((request, response) => {
      if (request.headers.authorization !== `Basic ${btoa("node:right")}`) return response.writeHead(401).end("{}");
      response.end(JSON.stringify({ access_token: jwt(8), expires_in: 8 }));
    }).listen(0, "127.0.0.1");
    await once(endpoint, "listening");
    onTestFinished(() => endpoint.close().closeAllConnections());
    const { address, ca } = broker.secure;
    const at = (login, source) =>
      `kafka://${login}${address}/oauth?partitions=1&sasl=oauthbearer&ca=${ca}&replica=${replicas}&${source}`;
    const create = (log) => log.create("s", { owner: "org" });
    const withFile = (token) => using(at("", `oauth_token_file=${workplace().file("token", `${token}\n`)}`), create);
    expect((await withFile(jwt(600))).name).toBe("s");
    await expect(withFile(jwt(-30))).rejects.toThrow(/refused the OAuth token.*invalid_token/);
    const source = `oauth_token_url=http://127.0.0.1:${endpoint.address().port}/token`;
    await expect(using(at("node:mistaken@", source), create)).rejects.toThrow(/^(?!.*mistaken).*answered 401/);
    await using(at("node:right@", source), async (log) => {
      const stream = await create(log);
      await stream.apply(grant("g", "org", "agent"));
      await sleep(9_000);
      await stream.apply(revoke("g"));
      expect((await stream.check(mayEdit("agent"))).allowed).toBe(false);
    });
  });

  test("a stream's requests lie on its own partition, and answers on two nodes give one result", async () => {
    const name = [..."abcdefgh"].find((each) => partitionOf(each, 2) !== partitionOf(`requests/${each}`, 2));
    const at = url("requests", `&serve=${partitionOf(name, 2)}`);
    await using(at, async (one) => {
      const stream = await one.create(name, { owner: "org", clock: "wall" });
      await stream.apply(grant("g", "org", "lead"));
      const { request } = await stream.request(mayEdit("agent"));
      const node = await workplace({ RESIDUALAUTH_LOG: url("requests", `&serve=${partitionOf(name, 2)}`) }).serve();
      onTestFinished(() => node.stop());
      const other = new Client({ url: node.url, token: adminToken }).stream(name);
      const waiting = other.getRequest(request, { wait: "20s" });
      const answers = await Promise.allSettled([stream.approve(request), other.approve(request, { by: "lead" })]);
      expect(answers.map(({ reason }) => reason?.code).sort()).toEqual(["CONFLICT", undefined]);
      expect([(await waiting).state, (await stream.what({ actor: "agent" })).grants.length]).toEqual(["approved", 1]);
    });
  });

  test("a node passes on what another serves: appends, checks, refusals, channels and listings", async () => {
    const ports = [await freePort(), await freePort(), await freePort()];
    const peers = ports.map((port) => `http://127.0.0.1:${port}`).join();
    const theirs = partitionOf("acme", 2);
    const own = ["a", "b", "c", "d", "e", "f"].find((name) => partitionOf(name, 2) !== theirs);
    await using(url("peers"), (log) => log.create(own, { owner: "org" }));
    const [front, ...owners] = await Promise.all(
      [1 - theirs, theirs, theirs].map((partition, place) =>
        workplace({ RESIDUALAUTH_LOG: url("peers", `&serve=${partition}`) }).serve(
          `--port ${ports[place]} --peers ${peers}`,
        ),
      ),
    );
    onTestFinished(() => Promise.all([front, ...owners].map((node) => node.stop())));
    const as = (token) => new Client({ url: front.url, token, retries: 0 });
    const stream = await as(adminToken).create("acme", { owner: "org" });
    await stream.apply(grant("g", "org", "agent"));
    const token = await front.mint("agent");
    expect((await as(token).stream("acme").check(mayEdit("agent"))).allowed).toBe(true);
    const forged = await front.call("POST", "/v1/streams/acme/events", { events: [grant("h", "org", "agent")] }, token);
    expect(forged.status).toBe(403);
    const child = await as(adminToken)
      .stream("acme")
      .delegate({ name: "child", issuer: "org", resource: "x", privilege: "View" });
    const accepted = () =>
      Promise.all(
        [front, ...owners].map(async (node) => (await node.call("GET", "/v1/me", undefined, child.token)).status),
      );
    expect(await accepted()).toEqual([200, 200, 200]);
    await as(adminToken).withdraw({ token: child.token });
    expect(await accepted()).toEqual([401, 401, 401]);
    const listed = async () => (await (await front.call("GET", "/v1/streams")).json()).streams?.map((s) => s.stream);
    expect(await listed()).toEqual(["acme", own].sort());
    const channel = stream.subscribe()[Symbol.asyncIterator]();
    for (const subject of ["agent", child.subject]) expect((await channel.next()).value.subject).toBe(subject);
    await stream.apply(revoke("g"));
    expect((await channel.next()).value.type).toBe("revoke");
    await channel.return();
    await owners[0].stop();
    expect((await stream.check(mayEdit("agent"))).allowed).toBe(false);
    await owners[1].stop();
    await expect(stream.check(mayEdit("agent"))).rejects.toThrow(/No peer could answer/);
    expect([await listed(), (await front.call("GET", `/v1/streams/${own}`)).status]).toEqual([undefined, 200]);
  });

  test("copy moves a file to Kafka and back, goes on where it stopped, and refuses another history", async () => {
    const [here, { policy, events }] = [workplace(), randomStream(8, 300)];
    await here.run("ingest - --stream s", { input: jsonl([{ type: "policy", ...policy }, ...events.slice(0, 200)]) });
    await here.json(["copy", here.log, url("copied")]);
    await here.run("ingest - --stream s", { input: jsonl(events.slice(200)) });
    const there = await here.json(["copy", here.log, url("copied")]);
    expect([there.copied, (await here.json(["copy", url("copied"), "back.db"])).digest]).toEqual([100, there.digest]);
    expect(await here.json("show residual --stream s --log back.db")).toEqual(
      await here.json("show residual --stream s"),
    );
    await here.run("create --stream s --owner other --log other.db");
    expect((await here.run(["copy", url("copied"), "other.db"])).err).toMatch(/another history/);
  });

  test("Python's confluent-kafka and fastavro send commands and decode their events; a second delivery changes nothing", async () => {
    const python = join(pythonTools("kafka", "confluent-kafka", "fastavro"), "bin/python");
    const here = workplace({ RESIDUALAUTH_LOG: url("outside") });
    let processor = here.start("process");
    await until(() => processor.err.includes("processing"));
    const schemas = [(await here.run("schema command")).out, (await here.run("schema event")).out];
    const { lines } = await launch(python, [
      join(root, "test/integration/outside_client.py"),
      broker.address,
      "outside",
      ...schemas,
    ]).done;
    expect(lines.filter(({ seq }) => seq > 0)).toMatchObject([
      { seq: 1, valid_until: 2 ** 53 - 1 },
      { seq: 2, verdict: { outcome: "allow", path: ["g"] } },
      { seq: 3, actions: null, "residualauth-terms": { version: 1, actions: ["read_doc"], budget: { calls: 2 } } },
    ]);
    expect(lines.find(({ cause }) => cause)).toMatchObject({
      code: "BAD_INPUT",
      offset: "2",
      cause: expect.stringMatching(/not valid JSON/),
    });
    expect((await processor.stop("SIGTERM")).code).toBe(0);
    await broker.admin((admin) => admin.deleteGroups(["outside.processor"]));
    processor = here.start("process");
    await recordsOf("outside.dead-letters", 2);
    await processor.stop("SIGTERM");
    expect((await here.json("streams")).head).toBe(3);
  });

  test("with a registry (a double), records use the Confluent wire format, and outcomes are published", async () => {
    const schemas = [];
    const registry = createServer(async (request, response) => {
      const body = (await request.toArray()).join("");
      response.end(
        JSON.stringify(
          body ? { id: schemas.push(JSON.parse(body).schema) } : { schema: schemas[request.url.split("/").pop() - 1] },
        ),
      );
    }).listen(0, "127.0.0.1");
    await once(registry, "listening");
    onTestFinished(() => registry.close().closeAllConnections());
    const here = workplace({ RESIDUALAUTH_LOG: url("confluent") });
    const processor = here.start(`process --registry http://127.0.0.1:${registry.address().port}`);
    await until(() => processor.err.includes("processing"));
    const log = await openLog(url("confluent"));
    await log.broker.send("commands", [
      {
        value: Buffer.concat([
          Buffer.from([0, 0, 0, 0, 1]),
          compile(publishedSchemas.command).toBuffer({ stream: "s", type: "policy", owner: "org" }),
        ]),
      },
    ]);
    await log.close();
    const decoded = (value) => compile(JSON.parse(schemas[value.readUInt32BE(1) - 1])).fromBuffer(value.subarray(5));
    expect((await recordsOf("confluent.events", 1)).map(decoded)).toMatchObject([
      { stream: "s", seq: 0, owner: "org" },
    ]);
    await here.json("run --pairs 1 --agent exact");
    expect((await recordsOf("confluent.outcomes", 2)).map(decoded)).toMatchObject([
      { agent: "exact", correct: true },
      { agent: "exact", correct: true },
    ]);
    await processor.stop();
  });

  test("in a consumer group, a worker that dies and one that waits past the session time-out lose and double nothing", async () => {
    const asked = new Map();
    const reply = async (body, _response, { headers: { authorization: key } }) => {
      asked.set(key, (asked.get(key) ?? 0) + 1);
      if (key === "Bearer doomed") return undefined;
      if (asked.get(key) === 1) await sleep(14_000);
      return obedient(body);
    };
    const [model, here] = [await modelDouble({ reply }), workplace({ RESIDUALAUTH_LOG: url("workers") })];
    onTestFinished(model.close);
    const running = here.start(`run --pairs 20 --concurrency 0 --json --skip-preflight ${model.flags}`);
    await until(() => running.err.includes("run run-"));
    const worker = (key) =>
      here.start(`worker --run last --concurrency 2 --model-url ${model.url}`, {
        env: { RESIDUALAUTH_MODEL_KEY: key },
      });
    const doomed = worker("doomed");
    await until(() => asked.has("Bearer doomed"));
    const slow = worker("slow");
    await until(() => asked.has("Bearer slow"));
    await doomed.stop();
    expect((await running.done).lines[0].cells[0]).toMatchObject({ episodes: 40, errors: 0 });
    expect([asked.get("Bearer slow"), (await slow.done).code]).toEqual([40, 0]);
  });

  test("two nodes stay linearizable while killed, paused and cut off from a restarting broker", async () => {
    const places = [0, 1].map(() => workplace({ RESIDUALAUTH_LOG: `kafka://${broker.address}/faults?partitions=2` }));
    const flags = [`--port ${await freePort()}`, `--port ${await freePort()}`];
    const nodes = [await places[0].serve(flags[0]), await places[1].serve(flags[1])];
    await nodes[0].call("PUT", "/v1/streams/acme", { owner: "org" });
    expect((await nodes[1].call("GET", "/v1/streams/acme", undefined, await nodes[0].mint("agent"))).status).toBe(200);
    const { streams, operations, bothAnswer, finish } = traffic(nodes);
    await bothAnswer();
    await nodes[0].stop();
    nodes[0] = await places[0].serve(flags[0]);
    await bothAnswer();
    nodes[1].child.kill("SIGSTOP");
    await sleep(4_000);
    nodes[1].child.kill("SIGCONT");
    await bothAnswer();
    await broker.kill();
    await expect(streams[0].check(mayEdit("org"))).rejects.toMatchObject({ code: "UNAVAILABLE" });
    const unready = await nodes[1].call("GET", "/readyz");
    expect([unready.status, (await unready.json()).detail]).toEqual([
      503,
      expect.stringMatching(/^The log cannot be reached or used, [^:]*$/),
    ]);
    await broker.start();
    await bothAnswer();
    const logs = await finish();
    expect((await nodes[1].call("GET", "/readyz")).status).toBe(200);
    expect(violations(operations, logs)).toEqual([]);
    const { event, ended, result } = operations.find((op) => op.event?.type === "revoke" && op.result?.ended === 1);
    const staleRead = {
      query: mayEdit(event.grant_id),
      began: ended + 1,
      result: { allowed: true, at: result.seq - 1 },
    };
    expect(violations([...operations, staleRead], logs)).toEqual([
      `a check of ${event.grant_id} was stale`,
      `${event.grant_id} was allowed after a revoke`,
    ]);
  });
});

test("on three brokers, checks write nothing, and stay linearizable while the leader is frozen, and then killed", async ({
  skip,
}) => {
  skip(!hasJava, "it needs Java and Maven");
  const cluster = await startCluster();
  onTestFinished(cluster.remove);
  const on = (brokers) => workplace({ RESIDUALAUTH_LOG: `kafka://${brokers}/three?partitions=1` });
  await on(cluster.address).json("create --stream acme --owner org");
  const leader = () =>
    until(async () => {
      const found = await cluster
        .admin((admin) => admin.fetchTopicMetadata({ topics: ["three.log"] }))
        .catch(() => null);
      const partition = found?.topics[0].partitions[0];
      return partition?.isr.length === 3 && cluster.members[partition.leader - 1];
    }, 120_000);
  const frozen = await leader();
  // A frozen broker still takes connections, so the worst place for it is first in the list.
  const first = cluster.address.split(",")[cluster.members.indexOf(frozen)];
  const seeds = [...new Set([first, ...cluster.address.split(",")])];
  const nodes = [await on(seeds).serve(), await on(seeds).serve()];
  async function recordsLeftByChecks(count) {
    const end = async () => Number((await cluster.admin((admin) => admin.fetchTopicOffsets("three.log")))[0].high);
    const before = await end();
    for (let n = 0; n < count; n++)
      expect((await nodes[n % 2].call("POST", "/v1/streams/acme/check", mayEdit("org"))).status).toBe(200);
    return (await end()) - before;
  }
  expect(await recordsLeftByChecks(500)).toBe(0);
  const log = await openLog(`kafka://${cluster.address}/three`);
  const quorum = new Quorum(log.broker, 0, 2);
  onTestFinished(() => Promise.all([quorum.close(), log.close()]));
  await quorum.end();
  const old = quorum.leadership;
  const followers = old.replicas.filter((node) => node !== old.leader);
  for (const node of followers) await quorum.askFollower(node, old.epoch);
  const { operations, bothAnswer, finish } = traffic(nodes);
  await bothAnswer();
  frozen.signal("SIGSTOP");
  await bothAnswer();
  // What the proof rests on: once there is a new leader, the others no longer vouch for the old one.
  for (const node of followers)
    await expect(quorum.askFollower(node, old.epoch)).rejects.toMatchObject({ type: "FENCED_LEADER_EPOCH" });
  frozen.signal("SIGCONT");
  await (await leader()).kill();
  await bothAnswer();
  expect(violations(operations, await finish())).toEqual([]);
  // A follower that failed is rested for a second, and markers stand in for as long.
  await sleep(2_000);
  expect(await recordsLeftByChecks(100)).toBe(0);
});
