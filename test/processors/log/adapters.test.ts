/** What can be shown of the adapters without their servers. */
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { seal, unseal } from "../../../processors/log/kafka/envelope.ts";
import { confirmedEnd, NoQuorumError } from "../../../processors/log/kafka/quorum.ts";
import { kafkaSettings } from "../../../processors/log/kafka/settings.ts";
import { createTopics, judgeLogConfig, logConfig } from "../../../processors/log/kafka/topics.ts";
import { openLog } from "../../../processors/log/open.ts";
import { postgresSettings } from "../../../processors/log/postgres/settings.ts";
import { genesis } from "../../../processors/log/sqlite/batches.ts";
import { SqliteFile } from "../../../processors/log/sqlite/file.ts";
import { scratch } from "../../support/processes.ts";

describe("a PostgreSQL URL", () => {
  test("names hosts in order, takes the rest from libpq's variables, and is shown without its password", () => {
    const env = { PGUSER: "ledger", PGPASSWORD: "unused", PGDATABASE: "auth" };
    expect(postgresSettings("postgresql://:p%40ss@db1:6432,[fd00::2]?schema=a", env)).toMatchObject({
      name: "postgres://db1:6432,[fd00::2]/?schema=a",
      hosts: [
        { host: "db1", port: 6432 },
        { host: "fd00::2", port: 5432 },
      ],
      user: "ledger",
      password: "p@ss",
      database: "auth",
    });
  });

  test("gets TLS with every check, unless it stays on this machine or says otherwise", () => {
    const tls = (rest) => postgresSettings(`postgres://${rest}`, {}).tls;
    expect(["localhost/a", "/a?host=/run/postgresql", "db/a?sslmode=disable"].map(tls)).toEqual([false, false, false]);
    expect(["db/a", "localhost,db/a", "localhost/a?listen=db", "127.0.0.1.example.test/a"].map(tls)).toEqual(
      Array(4).fill({ rejectUnauthorized: true, minVersion: "TLSv1.2" }),
    );
  });

  test.each([
    ["/a?host=/cloudsql/project:region:name", {}, ["/cloudsql/project:region:name 5432"]],
    ["%2Fcloudsql%2Fp%3Ar%3An:6000/a", {}, ["/cloudsql/p:r:n 6000"]],
    ["/a?host=x,y&port=1,2", {}, ["x 1", "y 2"]],
    ["x,y/a?port=7", {}, ["x 7", "y 7"]],
    ["/a", { PGHOST: "x,::1,/run/pg", PGPORT: "1,,3" }, ["x 1", "::1 5432", "/run/pg 3"]],
    [":6000/a?host=y", { PGPORT: "1" }, ["y 6000"]],
    ["x:1/a?port=2&host=y&host=z", {}, ["z 2"]],
    ["x:1,y/a", { PGPORT: "9" }, ["x 1", "y 9"]],
    ["/a?host=x:1,[::1]:2", {}, ["x 1", "::1 2"]],
  ])("postgres://%s with %j names %j", (rest, env, wanted) => {
    const { hosts } = postgresSettings(`postgres://${rest}`, env);
    expect(hosts.map(({ host, port }) => `${host} ${port}`)).toEqual(wanted);
  });

  test("listens on the usual port, and not on its pooler's", () => {
    expect(postgresSettings("postgres://pooler:6432/a?listen=db", {}).listenHosts).toEqual([
      { host: "db", port: 5432 },
    ]);
  });

  test.each([
    ["postgres://u:hunter2@db/a?sslmode=verify-ca", /any public certificate would pass/],
    ["postgres://u:hunter2@db/a?sslmode=require&sslrootcert=system", /any public certificate would pass/],
    ["postgres://u:hunter2@x,y,z/a?port=1,2", /2 ports for 3 hosts/],
    ["postgres://db/a?password=x&hunter2", /Percent-encode/],
    ["postgres://u:hunter2@db/a?sslmod=require", /Did you mean "sslmode"/],
    ["postgres://u:hunter2@db/a?sslmode=prefer", /must be verify-full/],
    ['postgres://u:hunter2@db/a?schema=a";--', /"schema"/],
    ["postgres://u:hunter2@db/a?target_session_attrs=standby", /no standby is ever used/],
    ["postgres://u:hunter2@x@db/a", /Percent-encode/],
    ["postgres://u:12/hunter2@db/a", /Percent-encode/],
    ["postgres://u:12?hunter2@db/a", /Percent-encode/],
    ["postgres://u:hunter2%@db/a", /Percent-encode/],
    ["postgres:/u:hunter2@db/a", /mistyped URL/],
    ["jdbc:postgresql://db/a?password=hunter2", /mistyped URL/],
    ["host=db dbname=a password=hunter2", /mistyped URL/],
  ])("%s is refused, and its password is not repeated", async (url, message) => {
    const error = await openLog(url).catch((thrown) => thrown);
    expect([error.message, error.message.includes("hunter2")]).toEqual([expect.stringMatching(message), false]);
  });
});

describe("a Kafka quorum", () => {
  const subsets = (nodes) => nodes.reduce((sets, node) => sets.flatMap((set) => [set, [...set, node]]), [[]]);

  test("confirms an old leader exactly when too few replicas have moved on to acknowledge a write", async () => {
    for (let size = 2; size <= 5; size++) {
      const replicas = [...Array(size).keys()];
      for (let minInSync = 2; minInSync <= size; minInSync++) {
        for (const movedOn of subsets(replicas.slice(1))) {
          const endAt = async (node) => (movedOn.includes(node) ? Promise.reject(new Error("fenced")) : 7 - node);
          const end = await confirmedEnd({ leader: 0, epoch: 3, replicas }, minInSync, endAt).catch((error) => error);
          expect(end).toEqual(movedOn.length < minInSync ? 7 : expect.any(NoQuorumError));
        }
      }
    }
  });

  test("does not wait for a frozen follower", async () => {
    const endAt = (node) => (node === 2 ? new Promise(() => {}) : Promise.resolve(7));
    expect(await confirmedEnd({ leader: 1, epoch: 0, replicas: [1, 2, 3] }, 2, endAt)).toBe(7);
  });
});

describe("a broker with rules of its own", () => {
  async function made(refuses) {
    let accepted;
    await createTopics(logConfig, async (config) => {
      const errorMessage = refuses(config);
      if (!errorMessage) accepted = config;
      return [{ topic: "p.log", errorCode: errorMessage ? 44 : 0, errorMessage }];
    });
    return accepted;
  }

  test("that caps a record at 8,388,608 bytes, or allows no say on elections, gets a topic", async () => {
    const capped = await made((config) => config["max.message.bytes"] > 8_388_608 && "too large");
    expect(capped).toEqual({ ...logConfig, "max.message.bytes": "8388608" });
    expect(judgeLogConfig("p.log", new Map(Object.entries(capped)), 1).maxBatchBytes).toBeLessThan(8_388_608);
    expect(await made((config) => "unclean.leader.election.enable" in config && "no")).toMatchObject({
      "retention.ms": "-1",
    });
  });

  test("that will not keep records for ever is quoted", async () => {
    await expect(made((config) => config["retention.ms"] === "-1" && "Retention is at most 7 days.")).rejects.toThrow(
      "The broker would not make the topic p.log: Retention is at most 7 days.",
    );
  });

  test("that reports nothing on elections, as Redpanda does, is taken; one that allows unclean ones is not", () => {
    const config = new Map(Object.entries(logConfig));
    config.delete("unclean.leader.election.enable");
    expect(judgeLogConfig("p.log", config, 3).minInSync).toBe(1);
    config.set("unclean.leader.election.enable", "true");
    expect(() => judgeLogConfig("p.log", config, 3)).toThrow(/could lose records/);
  });
});

test.each([
  ["sasl=oauthbearer", /needs either oauth_token_file/],
  ["oauth_token_file=token", /needs sasl=oauthbearer/],
  ["sasl=oauthbearer&oauth_token_url=http://idp.example.test/token", /must be an https/],
])("a Kafka URL with %s is refused", (options, message) => {
  expect(() => kafkaSettings(`kafka://id:secret@broker/p?${options}`, {})).toThrow(message);
});

test.each([2 ** 31 - 2, 2 ** 32 - 2, 2 ** 45])(
  "a stream in SQLite, which is Kafka's replica too, goes on past record %i",
  async (head) => {
    const path = join(scratch(), "log.db");
    const file = SqliteFile.open(path, true, false);
    file.run(`INSERT INTO streams (name, head, hash) VALUES ('s', ${head}, ?)`, genesis);
    file.close();
    const log = await openLog(path);
    onTestFinished(() => log.close());
    const notes = ["a", "b", "c", "d"].map((key) => ({ kind: "exchange", key, request: "", reply: "" }));
    expect([await log.append("s", head, notes), await log.append("s", head + 4, notes)]).toEqual([true, true]);
    await log.snapshots.save("s", head + 4, Buffer.from("state"));
    const batches = [];
    for await (const { first, records } of log.read("s", head + 3)) batches.push(first - head, records.length);
    expect([await log.streams(), batches, String(await log.snapshots.load("s"))]).toEqual([
      [{ stream: "s", head: head + 8 }],
      [3, 2, 5, 4],
      "state",
    ]);
    const envelope = {
      id: "",
      stream: "s",
      partitions: 1,
      expected_seq: head + 8,
      follows: genesis,
      count: 1,
      body: genesis,
    };
    expect(unseal(seal(envelope), "here").expected_seq).toBe(head + 8);
  },
);
