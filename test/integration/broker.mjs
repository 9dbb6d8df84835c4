// A real Apache Kafka: in a container where a Docker engine answers, and otherwise in KRaft mode from its Maven artifact.
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { connect, createServer } from "node:net";
import { homedir, tmpdir } from "node:os";
import { join } from "node:path";
import { pipeline } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import kafkajs from "kafkajs";
import { freePort } from "../support/port.mjs";

const works = (program, ...args) => spawnSync(program, args, { stdio: "ignore", timeout: 20_000 }).status === 0;
export const hasDocker = works("docker", "info");
export const cache = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "residualauth-tests");
export const hasJava = works("java", "-version") && works("mvn", "-version");
export const noBroker = hasDocker || hasJava ? null : "it needs Docker, or Java and Maven";

const lone = {
  "process.roles": "broker,controller",
  "node.id": 1,
  "controller.listener.names": "CONTROLLER",
  // A lone broker needs this, or no group can form.
  "offsets.topic.replication.factor": 1,
  "offsets.topic.num.partitions": 2,
  "transaction.state.log.replication.factor": 1,
  "transaction.state.log.min.isr": 1,
  "transaction.state.log.num.partitions": 2,
  "group.initial.rebalance.delay.ms": 0,
  "broker.session.timeout.ms": 2000,
  "broker.heartbeat.interval.ms": 400,
};

async function inContainer(port, more) {
  const { GenericContainer } = await import("testcontainers");
  const settings = {
    ...lone,
    ...more,
    "controller.quorum.voters": "1@localhost:9093",
    listeners: "PLAINTEXT://:9092,CONTROLLER://:9093",
    "advertised.listeners": `PLAINTEXT://127.0.0.1:${port}`,
  };
  const environment = Object.entries(settings).map(([name, value]) => [
    `KAFKA_${name.toUpperCase().replaceAll(".", "_")}`,
    String(value),
  ]);
  const container = await new GenericContainer("apache/kafka:4.1.1")
    .withEnvironment(Object.fromEntries(environment))
    .withExposedPorts({ container: 9092, host: port })
    .start();
  const docker = async (verb) => void execFileSync("docker", [verb, container.getId()]);
  return { start: () => docker("start"), kill: () => docker("kill"), remove: () => container.stop() };
}

/** `voters` holds each member's controller port, and `place` says which of them this is. */
async function onJava(port, voters, place = 0, more = {}) {
  const jars = join(cache, "kafka-4.1.1");
  if (!existsSync(join(jars, "fetched"))) {
    const pom = fileURLToPath(new URL("kafka/pom.xml", import.meta.url));
    execFileSync("mvn", ["-q", "-B", "-f", pom, "dependency:copy-dependencies", `-DoutputDirectory=${jars}`], {
      stdio: "inherit",
    });
    writeFileSync(join(jars, "fetched"), "");
  }
  const [folder, controller, secure] = [mkdtempSync(join(tmpdir(), "ra-kafka-")), voters[place], await freePort()];
  const certificate = [
    "-newkey",
    "rsa:2048",
    "-nodes",
    "-keyout",
    "key.pem",
    "-out",
    "ca.pem",
    "-subj",
    "/CN=localhost",
    "-addext",
    "subjectAltName=IP:127.0.0.1",
  ];
  execFileSync("openssl", ["req", "-x509", ...certificate], { cwd: folder, stdio: "ignore" });
  execFileSync(
    "openssl",
    ["pkcs12", "-export", "-in", "ca.pem", "-inkey", "key.pem", "-out", "store.p12", "-passout", "pass:testing"],
    { cwd: folder },
  );
  const listeners = `PLAINTEXT://127.0.0.1:${port},SASL_SSL://127.0.0.1:${secure}`;
  const settings = {
    ...lone,
    "node.id": place + 1,
    "controller.quorum.voters": voters.map((voter, index) => `${index + 1}@127.0.0.1:${voter}`).join(","),
    listeners: `${listeners},CONTROLLER://127.0.0.1:${controller}`,
    "advertised.listeners": listeners,
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,SASL_SSL:SASL_SSL,CONTROLLER:PLAINTEXT",
    "log.dirs": join(folder, "data"),
    "ssl.keystore.location": join(folder, "store.p12"),
    "ssl.keystore.type": "PKCS12",
    "ssl.keystore.password": "testing",
    "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
    // Kafka's own validator of unsigned tokens. A connection must log in again before its token expires.
    "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config":
      'org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required unsecuredLoginStringClaim_sub="broker";',
    "listener.name.sasl_ssl.oauthbearer.connections.max.reauth.ms": 3_600_000,
    "listener.name.sasl_ssl.plain.sasl.jaas.config":
      'org.apache.kafka.common.security.plain.PlainLoginModule required user_ledger="right";',
    ...more,
  };
  const file = join(folder, "server.properties");
  writeFileSync(
    file,
    Object.entries(settings)
      .map((entry) => entry.join("="))
      .join("\n"),
  );
  const java = ["-Xmx1g", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-cp", join(jars, "*")];
  execFileSync("java", [...java, "kafka.tools.StorageTool", "format", "-t", "cmVzaWR1YWxhdXRoLXRlcw", "-c", file], {
    stdio: "pipe",
  });
  let child = null;
  const kill = async () => void (child?.kill("SIGKILL") && (await once(child, "exit")));
  process.once("exit", () => child?.kill("SIGKILL"));
  return {
    data: join(folder, "data"),
    secure: { address: `127.0.0.1:${secure}`, ca: join(folder, "ca.pem") },
    start: async () => {
      child = spawn("java", [...java, "kafka.Kafka", file], { stdio: "ignore" });
    },
    kill,
    signal: (name) => child.kill(name),
    remove: () => kill().then(() => rmSync(folder, { recursive: true, force: true })),
  };
}

function clientOf(brokers) {
  const kafka = new kafkajs.Kafka({ brokers, logLevel: kafkajs.logLevel.NOTHING, retry: { retries: 5 } });
  async function admin(work) {
    const client = kafka.admin();
    await client.connect();
    return work(client).finally(() => client.disconnect());
  }
  async function allUp() {
    const count = async (client) => (await client.describeCluster()).brokers.length;
    for (let tries = 0; (await admin(count).catch(() => 0)) < brokers.length; tries++) {
      if (tries === 120) throw new Error("the broker did not start");
      await sleep(500);
    }
  }
  return { address: brokers.join(","), kafka, admin, allUp };
}

export async function startBroker(settings = {}) {
  const port = await freePort();
  const broker = await (hasDocker ? inContainer(port, settings) : onJava(port, [await freePort()], 0, settings));
  const client = clientOf([`127.0.0.1:${port}`]);
  const start = () => broker.start().then(client.allUp);
  await start();
  return { ...broker, ...client, start };
}

/** One broker on Java, which clients reach through a relay that can `cut` their connections. */
export async function startRelayedBroker(settings) {
  const [port, sockets] = [await freePort(), new Set()];
  const relay = createServer({ noDelay: true }, (near) => {
    const far = connect({ port, host: "127.0.0.1", noDelay: true });
    sockets.add(near.on("close", () => sockets.delete(near)));
    pipeline(near, far, near, () => {});
  }).listen(0, "127.0.0.1");
  await once(relay, "listening");
  const address = `127.0.0.1:${relay.address().port}`;
  const advertised = { "advertised.listeners": `PLAINTEXT://${address}` };
  const broker = await onJava(port, [await freePort()], 0, { ...advertised, ...settings });
  const client = clientOf([address]);
  const start = () => broker.start().then(client.allUp);
  const cut = () => {
    for (const socket of sockets) socket.resetAndDestroy();
  };
  await start();
  return { ...broker, ...client, start, cut, remove: () => broker.remove().then(() => void relay.close()) };
}

/** Three brokers, always on Java. The one with node id N is `members[N - 1]`. */
export async function startCluster() {
  const three = async () => [await freePort(), await freePort(), await freePort()];
  const [ports, voters] = [await three(), await three()];
  const members = await Promise.all(ports.map((port, place) => onJava(port, voters, place)));
  const client = clientOf(ports.map((port) => `127.0.0.1:${port}`));
  for (const member of members) await member.start();
  await client.allUp();
  return { ...client, members, remove: () => Promise.all(members.map((member) => member.remove())) };
}
