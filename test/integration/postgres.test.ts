import { randomBytes } from "node:crypto";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { openLog } from "../../processors/log/open.ts";
import { chained, genesis } from "../../processors/log/sqlite/batches.ts";
import { encodeBatch } from "../../schemas/avro/codec.ts";
import { logContract } from "../processors/log/contract.ts";
import { modelDouble, obedient } from "../support/model-double.mjs";
import { until, workplace } from "../support/processes.ts";
import { jsonl, randomStream } from "../support/streams.ts";
import { noLocalPostgres, noPgBouncer, noPostgres, sql, startPgBouncer, startPostgres } from "./postgres-server.mjs";

const note = (key) => ({ kind: "exchange", key, request: "", reply: "" });

async function opened(url) {
  const log = await openLog(url);
  onTestFinished(() => log.close());
  return log;
}

async function keysOf(log, stream, from = 0) {
  const keys = [];
  for await (const { records } of log.read(stream, from)) keys.push(...records.map(({ key }) => key));
  return keys;
}

describe.skipIf(noPostgres)(`on a real PostgreSQL${noPostgres ? ` (skipped: ${noPostgres})` : ""}`, () => {
  let [server, pooler] = [];
  const url = (schema) => `${server.url}?schema=${schema}`;
  beforeAll(async () => {
    server = await startPostgres({ tls: true });
    if (!noPgBouncer) pooler = await startPgBouncer(server);
  });
  afterAll(async () => {
    await pooler?.remove();
    await server?.remove();
  });

  logContract("PostgreSQL", () => openLog(url("contract")));
  describe.skipIf(noPgBouncer)("through PgBouncer in transaction mode", () => {
    logContract("PostgreSQL, with barriers", () => openLog(`${pooler.url}?schema=pooled&fresh=barrier`));

    test("nothing is left in a shared session, and LISTEN goes round the pooler when it is told how", async () => {
      const stop = new AbortController();
      const listeners = async () =>
        (await server.admin(`SELECT 1 FROM pg_stat_activity WHERE query = 'LISTEN "round"'`)).length;
      const [behind, around] = [await opened(`${pooler.url}?schema=round`), `&listen=${server.address}`];
      const waiting = [behind, await opened(`${pooler.url}?schema=round${around}`)].map((log) =>
        log.waitFor("s", 0, stop.signal),
      );
      await until(async () => (await listeners()) === 1);
      await (await opened(url("round"))).append("s", -1, [note("a")]);
      await Promise.all(waiting);
      const leftOver = "SELECT name FROM pg_prepared_statements UNION SELECT pg_listening_channels()";
      for (let session = 0; session < 6; session++) expect(await sql(pooler.url, leftOver)).toEqual([]);
    });
  });

  describe("for a role whose defaults are serializable and asynchronous", () => {
    beforeAll(() =>
      server.admin(
        "CREATE ROLE odd LOGIN PASSWORD 'p@ss/w?rd%'",
        "GRANT CREATE ON DATABASE auth TO odd",
        "ALTER ROLE odd SET default_transaction_isolation = serializable",
        "ALTER ROLE odd SET synchronous_commit = off",
        "ALTER ROLE odd SET bytea_output = escape",
        "ALTER ROLE odd SET search_path = ''",
      ),
    );
    const odd = () => `postgresql://odd:${encodeURIComponent("p@ss/w?rd%")}@${server.address}/auth?schema=user`;
    logContract("PostgreSQL", () => openLog(odd()));

    test("an append still waits for the disk", async () => {
      await (await opened(odd())).ready();
      const append = `SELECT "user".append('{durable}', '{-1}', '{NULL}', '{1}', '{0}', '')`;
      expect(await sql(odd(), "BEGIN", append, "SHOW synchronous_commit")).toEqual([{ synchronous_commit: "on" }]);
    });
  });

  test("nodes that start together make the tables once; reading makes none; a newer format is refused", async () => {
    expect((await workplace().run(["streams", "--log", url("fresh")])).err).toMatch(/There is no log/);
    const nodes = await Promise.all([0, 1, 2, 3, 4, 5].map(() => opened(url("fresh"))));
    const won = await Promise.all(nodes.map((log) => log.append("s", -1, [note("a")])));
    expect(won.filter(Boolean)).toHaveLength(1);
    await sql(server.url, "UPDATE fresh.log_format SET version = 99");
    await expect((await opened(url("fresh"))).head("s")).rejects.toMatchObject({ code: "NEWER_VERSION" });
  });

  test("a role that may make no schema is told so, and works in one that it is given", async () => {
    await server.admin("CREATE ROLE guest LOGIN PASSWORD 'guest'");
    const log = await opened(`postgres://guest:guest@${server.address}/auth?schema=given`);
    await expect(log.ready()).rejects.toThrow(/needs CREATE on the database, or to own the schema "given"/);
    await sql(server.url, "CREATE SCHEMA given", "GRANT USAGE, CREATE ON SCHEMA given TO guest");
    expect(await log.append("s", -1, [note("a")])).toBe(true);
  });

  test.skipIf(noLocalPostgres)("TLS checks what sslmode says, and no password is ever printed", async () => {
    const ready = async (host, options, password = "right") =>
      (
        await opened(`postgres://ledger:${password}@${host}:${server.port}/auth?application_name=tls&${options}`)
      ).ready();
    await ready("127.0.0.1", `sslrootcert=${server.ca}`);
    await ready("localhost", `sslmode=verify-ca&sslrootcert=${server.ca}`);
    await ready("localhost", "sslmode=require");
    const used =
      "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'tls'";
    expect(await server.admin(used)).toEqual([{ ssl: true }]);
    await expect(ready("127.0.0.1", "sslmode=verify-full")).rejects.toThrow(/self.signed certificate/);
    await expect(ready("localhost", `sslrootcert=${server.ca}`)).rejects.toThrow(/does not match/);
    await expect(ready("127.0.0.1", "", "mistaken")).rejects.toThrow(/^(?!.*mistaken).*password authentication failed/);
    await (await opened(`postgres://ledger:right@/auth?host=${server.folder}&port=${server.port}`)).ready();
  });

  test("appends that come together share commits, and checks write nothing", async () => {
    const log = await opened(url("grouped"));
    await Promise.all(Array.from({ length: 200 }, (_, n) => log.append(`s${n}`, -1, [note("a")])));
    expect(await sql(server.url, "SELECT count(DISTINCT xmin::text)::int FROM grouped.batches")).toEqual([
      { count: 1 },
    ]);
    for (let check = 0; check < 20; check++) await log.head("s0");
    expect(await sql(server.url, "SELECT * FROM grouped.barriers")).toEqual([]);
  });

  test("a read goes through many pages, and finds a changed or a missing batch", async () => {
    const [log, keys] = [await opened(url("paged")), Array.from({ length: 400 }, (_, n) => String(n))];
    await Promise.all(keys.map((key, n) => log.append("s", n - 1, [{ ...note(key), reply: "x".repeat(20 * n) }])));
    expect([await keysOf(log, "s"), await keysOf(log, "s", 333)]).toEqual([keys, keys.slice(333)]);
    await sql(server.url, "UPDATE paged.batches SET body = body || 'x' WHERE first_seq = 300");
    await expect(keysOf(log, "s", 200)).rejects.toThrow(/record 300 is missing or changed/);
    await sql(server.url, "DELETE FROM paged.batches WHERE first_seq IN (100, 399)");
    for (const from of [0, 100]) await expect(keysOf(log, "s", from)).rejects.toThrow(/record 100 is missing/);
    await expect(keysOf(log, "s", 390)).rejects.toThrow(/no longer holds/);
  });

  test.each([2 ** 31 - 2, 2 ** 32 - 2, 2 ** 45])("a stream goes on past record %i", async (first) => {
    const [log, stream, body] = [await opened(url("long")), `s${first}`, encodeBatch([note("a")])];
    await log.ready();
    await sql(server.url, `INSERT INTO long.streams (name) VALUES ('${stream}')`, {
      text: "INSERT INTO long.batches SELECT id, $2, $2, $3, $4, $5 FROM long.streams WHERE name = $1",
      values: [stream, first, genesis, chained(stream, { previous: genesis, first, last: first, body }), body],
    });
    const woken = (await opened(url("long"))).waitFor(stream, first + 3, new AbortController().signal);
    expect(await log.append(stream, first, ["b", "c", "d"].map(note))).toBe(true);
    await woken;
    await log.snapshots.save(stream, first + 3, Buffer.from("state"));
    expect([await log.head(stream), await keysOf(log, stream, first + 2)]).toEqual([first + 3, ["c", "d"]]);
    expect(String(await log.snapshots.load(stream))).toBe("state");
  });

  test("nodes share the latest snapshot, keep no old one, and take a damaged one for none", async () => {
    const [a, b, bytes] = [await opened(url("shots")), await opened(url("shots")), randomBytes(2_500_000)];
    for (const seq of [-1, 0]) await a.append("s", seq, [note("a")]);
    await a.snapshots.save("s", 0, Buffer.from("early"));
    await a.snapshots.save("s", 1, bytes);
    await b.snapshots.save("s", 0, Buffer.from("from a node that is behind"));
    expect([(await b.snapshots.load("s")).equals(bytes), await b.snapshots.load("t")]).toEqual([true, null]);
    expect(await sql(server.url, "SELECT count(*)::int FROM shots.snapshot_parts")).toEqual([{ count: 3 }]);
    await sql(server.url, "UPDATE shots.snapshot_parts SET bytes = 'x' WHERE part = 1");
    expect(await b.snapshots.load("s")).toBe(null);
  });

  test("copy moves a file to PostgreSQL and back, and goes on where it stopped", async () => {
    const [here, { policy, events }] = [workplace(), randomStream(8, 300)];
    await here.run("ingest - --stream s", { input: jsonl([{ type: "policy", ...policy }, ...events.slice(0, 200)]) });
    await here.json(["copy", here.log, url("copied")]);
    await here.run("ingest - --stream s", { input: jsonl(events.slice(200)) });
    const there = await here.json(["copy", here.log, url("copied")]);
    expect([there.copied, (await here.json(["copy", url("copied"), "back.db"])).digest]).toEqual([100, there.digest]);
    expect(await here.json(["verify", "--stream", "s", "--log", url("copied")])).toMatchObject({ valid: true });
  });

  test("workers share a run through the table of jobs, and a dead one's jobs go to another", async () => {
    const model = await modelDouble({
      reply: (body, _response, { headers }) => (headers.authorization ? undefined : obedient(body)),
    });
    onTestFinished(model.close);
    const here = workplace({ RESIDUALAUTH_LOG: url("workers") });
    const running = here.start(`run --pairs 8 --concurrency 0 --json --skip-preflight ${model.flags}`);
    await until(() => running.err.includes("run run-"));
    const doomed = here.start(`worker --run last --concurrency 2 --model-url ${model.url}`, {
      env: { RESIDUALAUTH_MODEL_KEY: "doomed" },
    });
    await until(() => model.requests.length === 2);
    await doomed.stop();
    expect((await here.run("worker --run last")).code).toBe(0);
    expect([(await running.done).lines[0].cells[0].episodes, model.requests.length]).toEqual([16, 18]);
    expect(await sql(server.url, "SELECT * FROM workers.jobs")).toEqual([]);
  });
});
