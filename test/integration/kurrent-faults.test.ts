/** Outages, elections, silence and refusals: the real client library against the double, which can stage them. */
import { execFileSync } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { snapshotAfterEvents } from "../../processors/ledger/projection/snapshot.ts";
import { openLog } from "../../processors/log/open.ts";
import { Random } from "../../projections/benchmark/random.ts";
import { open } from "../../services/library/index.ts";
import { traffic, violations } from "../support/history.ts";
import { scratch, sleep, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke, status } from "../support/streams.ts";
import { kurrentDouble } from "./kurrent-double/cluster.ts";
import { failures } from "./kurrent-double/protocol.ts";

const folder = scratch();
const request = "req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=localhost";
execFileSync("openssl", [...request.split(" "), "-addext", "subjectAltName=DNS:localhost"], {
  cwd: folder,
  stdio: "ignore",
});
const caFile = join(folder, "cert.pem");
const secured = {
  tls: { private_key: readFileSync(join(folder, "key.pem")), cert_chain: readFileSync(caFile) },
  users: [
    { name: "ops", password: "s3cret:@/", groups: ["$ops"] },
    { name: "worker", password: "s3cret:@/" },
    { name: "reader", password: "s3cret:@/", denied: (operation) => operation === "write" },
  ],
};

async function started(options) {
  const cluster = await kurrentDouble(options);
  onTestFinished(() => cluster.stop());
  return cluster;
}

function urlOf(cluster, { scheme = "kurrentdb", hosts = cluster.addresses, user = "ops", deadlineMs = 1_000 } = {}) {
  const [login, transport] = cluster.tls ? [`${user}:s3cret%3A%40%2F@`, `tlsCAFile=${caFile}`] : ["", "tls=false"];
  return `${scheme}://${login}${hosts}/p?${transport}&maxDiscoverAttempts=2&defaultDeadline=${deadlineMs}`;
}

async function opened(url, opener = open) {
  const log = await opener(url);
  onTestFinished(() => log.close());
  return log;
}

async function granted(url) {
  const stream = await (await opened(url)).create("s", { owner: "org" });
  await stream.apply(grant("g", "org", "agent"));
  return stream;
}

async function served(url) {
  const service = await workplace({ RESIDUALAUTH_LOG: url }).serve();
  onTestFinished(() => service.stop());
  return {
    service,
    readiness: async () => (await service.call("GET", "/readyz")).status,
    post: async (event) => (await service.call("POST", "/v1/streams/s/events", { events: [event] })).status,
  };
}

const outcome = (stream) =>
  stream.check(mayEdit("agent")).then(
    ({ allowed }) => allowed,
    ({ code }) => code,
  );
const soon = (promise) => Promise.race([promise, sleep(8_000).then(() => "still waiting")]);
const nextEvent = (stream) =>
  stream
    .subscribe({ after: 1 })
    [Symbol.asyncIterator]()
    .next()
    .then(({ value }) => value.type, String);

describe("an outage", () => {
  test.each(["kurrentdb+discover", "kurrentdb"])(
    "%s: after an append that failed, revokes work again",
    async (scheme) => {
      const cluster = await started();
      const stream = await granted(urlOf(cluster));
      const { readiness, post } = await served(urlOf(cluster, { scheme, deadlineMs: 5_000 }));
      expect(await post(status())).toBe(200);
      cluster.stop();
      expect([await readiness(), await post(status()), await readiness()]).toEqual([503, 503, 503]);
      await cluster.start();
      expect([await readiness(), await post(revoke("g")), await outcome(stream)]).toEqual([200, 200, false]);
    },
  );

  test("a log whose very first append fails in discovery recovers", async () => {
    const cluster = await started();
    const log = await opened(urlOf(cluster, { scheme: "kurrentdb+discover" }), openLog);
    const append = () => log.append("s", -1, [{ kind: "plan", plan: "{}" }]);
    cluster.stop();
    await expect(append()).rejects.toMatchObject({ code: "UNAVAILABLE" });
    await cluster.start();
    expect(await append()).toBe(true);
  });

  test("a server that reads but cannot commit is not ready until it can", async () => {
    const cluster = await started();
    await granted(urlOf(cluster));
    const { readiness, post } = await served(urlOf(cluster, { deadlineMs: 5_000 }));
    cluster.commitsFail = true;
    expect([await post(revoke("g")), await readiness()]).toEqual([503, 503]);
    cluster.commitsFail = false;
    expect([await readiness(), await post(revoke("g"))]).toEqual([200, 200]);
  });
});

describe.each([
  ["without credentials", {}],
  ["with credentials", secured],
])("the leader changes with an append in flight, %s", (_name, security) => {
  test.each([
    ["resigns", (_node, next) => failures.notLeader(next)],
    ["times the commit out", () => failures.commitTimeout()],
    ["dies", (node) => node.stop()],
  ])("the old one %s: the service goes on, and the revoke is stored once", async (_how, leave) => {
    const cluster = await started({ size: 3, ...security });
    const stream = await granted(urlOf(cluster));
    const { service, post } = await served(urlOf(cluster, { deadlineMs: 5_000 }));
    cluster.beforeAcknowledging = (name, node) => {
      if (name !== "p-s") return null;
      cluster.beforeAcknowledging = null;
      cluster.leader = cluster.nodes[1];
      return leave(node, cluster.leader);
    };
    expect([await post(revoke("g")), await post(status()), service.child.exitCode]).toEqual([200, 200, null]);
    expect((await stream.events()).events.map(({ type }) => type)).toEqual(["grant", "revoke", "status"]);
  });
});

test("through seeded elections and crashes, every acknowledged event is stored once, at its seq", async () => {
  const [cluster, random] = [await started({ size: 3 }), new Random("elections")];
  const url = urlOf(cluster, { deadlineMs: 5_000 });
  const writers = [await granted(url), (await opened(url)).stream("s")];
  const acknowledged = [];
  cluster.beforeAcknowledging = async (_name, node) => {
    if (node !== cluster.leader || random.between(0, 9) > 0) return null;
    cluster.leader = cluster.nodes.filter((other) => other !== node)[random.between(0, 1)];
    if (random.between(0, 1) === 0) return failures.commitTimeout();
    node.stop();
    await node.start();
  };
  await Promise.all(
    writers.map(async (stream, writer) => {
      for (let n = 0; n < 40; n++) {
        const text = `${writer}.${n}`;
        await stream.apply({ type: "status", text }).then(
          ({ seq }) => acknowledged.push([seq, text]),
          ({ code }) => expect(code).toBe("UNAVAILABLE"),
        );
      }
    }),
  );
  cluster.beforeAcknowledging = null;
  const stored = (await writers[0].events()).events.map(({ verdict, text }) => [verdict.seq, text]);
  expect(stored).toEqual(expect.arrayContaining(acknowledged));
  expect(new Set(stored.map(([, text]) => text)).size).toBe(stored.length);
  expect(acknowledged.length).toBeGreaterThan(70);
});

test("two nodes stay linearizable through cut connections, refused commits and a dead leader", async () => {
  const cluster = await started({ size: 3 });
  const nodes = (await Promise.all([served(urlOf(cluster)), served(urlOf(cluster))])).map(({ service }) => service);
  await nodes[0].call("PUT", "/v1/streams/acme", { owner: "org" });
  const { operations, bothAnswer, finish } = traffic(nodes);
  await bothAnswer();
  cluster.stop();
  await cluster.start();
  await bothAnswer();
  cluster.commitsFail = true;
  await sleep(500);
  cluster.commitsFail = false;
  await bothAnswer();
  cluster.leader.stop();
  cluster.leader = cluster.nodes[1];
  await bothAnswer();
  expect(violations(operations, await finish())).toEqual([]);
});

describe("a long stream", () => {
  const note = (key) => ({ kind: "exchange", key, request: "", reply: "" });

  test("goes on past record 2^31, and is read from any place without the records before it", async () => {
    const [cluster, head] = [await started(), 2 ** 31 - 2];
    const log = await opened(urlOf(cluster), openLog);
    await log.append("s", -1, [note("a")]);
    cluster.streams.set("p-s", Object.assign([], { [head]: cluster.streams.get("p-s")[0] }));
    const woken = log.waitFor("s", head + 4, AbortSignal.timeout(8_000));
    expect(await log.append("s", head, ["b", "c", "d", "e"].map(note))).toBe(true);
    await woken;
    await log.snapshots.save("s", head + 4, Buffer.from("state"));
    const { first, records } = (await log.read("s", head + 3).next()).value;
    expect([await log.head("s"), first, records.map(({ key }) => key)]).toEqual([head + 4, head + 3, ["d", "e"]]);
    expect(String(await log.snapshots.load("s"))).toBe("state");
  });

  test("has one snapshot for all nodes, and one that is damaged or of another history counts as none", async () => {
    const [cluster, bytes] = [await started(), randomBytes(5_000_000)];
    const url = urlOf(cluster, { deadlineMs: 5_000 });
    const [a, b] = [await opened(url, openLog), await opened(url, openLog)];
    await a.append("s", -1, [note("a"), note("b")]);
    await a.snapshots.save("s", 0, Buffer.from("early"));
    await a.snapshots.save("s", 1, bytes);
    await b.snapshots.save("s", 0, Buffer.from("from a node that is behind"));
    expect([(await b.snapshots.load("s")).equals(bytes), await b.snapshots.load("t")]).toEqual([true, null]);
    expect(await b.streams()).toEqual([{ stream: "s", head: 1 }]);
    for (const name of ["p-s", "p.parts-s"]) {
      const sound = cluster.streams.get(name);
      cluster.streams.set(name, sound.toReversed());
      expect(await b.snapshots.load("s")).toBe(null);
      cluster.streams.set(name, sound);
    }
  });

  test("is opened from its snapshot", async () => {
    const cluster = await started();
    const url = urlOf(cluster, { deadlineMs: 20_000 });
    const writer = await open(url);
    const stream = await writer.create("s", { owner: "org" });
    await stream.apply(grant("g", "org", "agent"));
    for (let n = 0; n < snapshotAfterEvents; n += 5_000) await stream.append(Array(5_000).fill(status()));
    await writer.close();
    // A replay would refuse this gap.
    cluster.streams.get("p-s")[1_000] = undefined;
    expect(await outcome((await opened(url)).stream("s"))).toBe(true);
  });
});

describe("a deposed leader that does not know yet", () => {
  test("answers no check, listing or readiness probe, and sends its client on once it learns", async () => {
    const cluster = await started({ size: 3 });
    const url = urlOf(cluster, { hosts: cluster.leader.address });
    const [stream, log] = [await granted(url), await opened(url, openLog)];
    expect(await outcome(stream)).toBe(true);
    const deposed = cluster.partitionLeader();
    await (await opened(urlOf(cluster, { hosts: cluster.leader.address }))).stream("s").apply(revoke("g"));
    expect(await outcome(stream)).toBe("UNAVAILABLE");
    for (const ask of [() => log.ready(), () => log.streams(), () => log.read("s", 0).next()]) {
      await expect(ask()).rejects.toMatchObject({ code: "UNAVAILABLE" });
    }
    deposed.staleStreams = null;
    expect(await outcome(stream)).toBe(false);
  });

  test("is left for the new one by checks, subscribers and workers that know other nodes", async () => {
    const cluster = await started({ size: 3 });
    const [stream, listening] = [await granted(urlOf(cluster)), (await opened(urlOf(cluster))).stream("s")];
    const queue = await (await opened(urlOf(cluster), openLog)).jobs("run", 1);
    const [event, job] = [nextEvent(listening), queue.next(AbortSignal.timeout(8_000))];
    await until(() => cluster.committed.listenerCount("p-s") > 0 && cluster.groups.get("p.jobs-run").members.size > 0);
    cluster.partitionLeader();
    const url = urlOf(cluster, { hosts: cluster.leader.address });
    await (await opened(url)).stream("s").apply(revoke("g"));
    await (await (await opened(url, openLog)).jobs("run", 0)).offer([7]);
    expect([await outcome(stream), await soon(event), (await job)?.job]).toEqual([false, "revoke", 7]);
    await queue.close();
  });

  test("costs a single server nothing, and a cluster markers that are shared and can be scavenged", async () => {
    const [single, cluster] = [await started(), await started({ size: 3 })];
    expect(await outcome(await granted(urlOf(single)))).toBe(true);
    expect([...single.streams.keys()]).toEqual(["p.streams", "p-s"]);
    const log = await opened(urlOf(cluster), openLog);
    await Promise.all(Array.from({ length: 50 }, (_, n) => log.head(`s${n}`)));
    expect(cluster.streams.get("p.markers")).toHaveLength(1);
    expect(Buffer.from(cluster.streams.get("$$p.markers")[0].getData_asU8()).toString()).toBe('{"$maxCount":1}');
  });
});

describe("a call that is never answered", () => {
  test("a read fails in the stated time, and the next check works", async () => {
    const cluster = await started();
    const stream = await granted(urlOf(cluster));
    cluster.unanswered.add("read p-s");
    expect(await soon(stream.check(mayEdit("agent")).catch(String))).toMatch(/no answer in 1,000 ms/);
    expect(await outcome(stream)).toBe(true);
  });

  test("a host that takes connections and says nothing fails in the stated time, and holds up no other seed", async () => {
    const silent = createServer((socket) => socket.on("error", () => {}).resume()).listen(0, "127.0.0.1");
    onTestFinished(() => void silent.close());
    await once(silent, "listening");
    const [cluster, host] = [await started(), `127.0.0.1:${silent.address().port}`];
    const alone = await opened(urlOf(cluster, { hosts: host }), openLog);
    expect(await soon(alone.ready().catch(String))).toMatch(/no answer in 1,000 ms/);
    expect(await outcome(await granted(urlOf(cluster, { hosts: `${host},${cluster.addresses}` })))).toBe(true);
  });

  test("an append fails in the stated time, and the next one works", async () => {
    const cluster = await started();
    const stream = await granted(urlOf(cluster));
    cluster.beforeAcknowledging = () => new Promise(() => {});
    expect(await soon(stream.apply(status()).catch(({ code }) => code))).toBe("UNAVAILABLE");
    cluster.beforeAcknowledging = null;
    expect((await stream.apply(revoke("g"))).seq).toBe(3);
  });

  test.each(["subscribe", "deliver"])("a subscription that fails to %s still brings the revoke", async (step) => {
    const cluster = await started();
    const stream = await granted(urlOf(cluster));
    cluster.unanswered.add(`${step} p-s`);
    const event = nextEvent((await opened(urlOf(cluster))).stream("s"));
    await until(() => cluster.unanswered.size === 0);
    await stream.apply(revoke("g"));
    expect(await soon(event)).toBe("revoke");
  });

  test.each(["subscribe", "deliver"])("a job queue that fails to %s still brings the job", async (step) => {
    const cluster = await started();
    const queue = await (await opened(urlOf(cluster), openLog)).jobs("run", 1);
    cluster.unanswered.add(`${step} p.jobs-run`);
    await queue.offer([7]);
    expect([(await queue.next(AbortSignal.timeout(8_000)))?.job, cluster.unanswered.size]).toEqual([7, 0]);
    await queue.close();
  });
});

describe("a refusal", () => {
  test("a worker without $ops is told so, and can join a queue that another has made", async () => {
    const cluster = await started(secured);
    const worker = await opened(urlOf(cluster, { user: "worker" }), openLog);
    await expect(worker.jobs("run", 1)).rejects.toThrow(/needs to be in \$ops or \$admins, .* on p\.jobs-run/);
    await (await (await opened(urlOf(cluster), openLog)).jobs("run", 0)).offer([7]);
    const queue = await worker.jobs("run", 1);
    expect((await queue.next(AbortSignal.timeout(8_000)))?.job).toBe(7);
    await queue.close();
  });

  test("a wrong password, no password and a missing right to write are told apart", async () => {
    const cluster = await started(secured);
    await granted(urlOf(cluster));
    const apply = async (url) => (await opened(url)).stream("s").apply(status());
    await expect(apply(urlOf(cluster, { user: "nobody" }))).rejects.toThrow(/does not accept the user and password/);
    await expect(apply(urlOf(cluster).replace(/ops:.*@/, ""))).rejects.toThrow(/No password was sent/);
    await expect(apply(urlOf(cluster, { user: "reader" }))).rejects.toThrow(/needs the right to write to p-s/);
  });
});

describe("the URL", () => {
  test("tlsVerifyCert=false does what it says, and prints no secret even with the libraries' debug output", async () => {
    const cluster = await started(secured);
    const url = urlOf(cluster, { deadlineMs: 5_000 }).replace(/tlsCAFile=[^&]+/, "nodePreference=follower");
    const create = (log) => workplace({ DEBUG: "*" }).run(["create", "--stream", "s", "--owner", "org", "--log", log]);
    const [verified, unverified] = [await create(url), await create(`${url}&tlsVerifyCert=false`)];
    expect(JSON.stringify([verified.out, verified.err, unverified.out, unverified.err])).not.toContain("s3cret");
    expect([verified.code, unverified.code]).toEqual([2, 0]);
    expect(verified.err).toMatch(/self-signed certificate/);
    expect(unverified.err).toMatch(/nodePreference .* overruled/);
  });

  test.each([
    ["kurrentdb://u:s3cret@HOST?tsl=false", /Option "tsl" .* unknown/],
    ["kurrentdb://u:s3cret@HOST?password=s3cret", /Option "password" .* unknown/],
    ["kurrentdb://u:s3cret@HOST?tls=s3cret", /tls .* must be true or false/],
    ["kurrentdb://u:s3cret@HOST?defaultDeadline=0", /defaultDeadline .* whole number/],
    ["kurrentdb://u:s3cret@HOST?tlsCAFile=s3cret", /tlsCAFile .* cannot be read/],
    ["kurrentdb://u:s3cret@HOST?userKeyFile=s3cret", /go together/],
    ["kurrentdb://u:a@s3cret?secret=s3cret@HOST", /Option number 1 .* unknown/],
    ["kurrentdb://u:s3cret@s3cret@HOST", /Percent-encode/],
    ["kurrentdb://u:s3cret/x@HOST", /Percent-encode/],
    ["kurrentdb://u:s3cret%@HOST", /Percent-encode/],
    ["kurrentdb://u:s3cret", /Percent-encode/],
    ["kurrentdb:/u:s3cret@HOST", /mistyped URL/],
    [" kurrentdb+discover://u:s3cret@HOST", /mistyped URL/],
  ])("%s is refused without its secret", async (url, message) => {
    const { addresses } = await started();
    const error = await openLog(url.replace("HOST", addresses)).catch((refusal) => refusal);
    expect(error).toMatchObject({ code: "BAD_INPUT", message: expect.stringMatching(message) });
    expect(error.stack).not.toContain("s3cret");
  });
});
