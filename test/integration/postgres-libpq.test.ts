/** PostgreSQL as libpq means it. Where psql can give the answer, it is asked too. */
import { spawnSync } from "node:child_process";
import { copyFileSync, mkdirSync } from "node:fs";
import { join } from "node:path";
import pg from "pg";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { PostgresLog } from "../../processors/log/postgres/log.ts";
import { postgresSettings } from "../../processors/log/postgres/settings.ts";
import { open } from "../../services/library/index.ts";
import { freePort, scratch, until } from "../support/processes.ts";
import { grant, mayEdit, revoke, status } from "../support/streams.ts";
import { opened, removedAfter } from "./closed-after.ts";
import { noLocalPostgres, noPgBouncer, psqlConnects, startPgBouncer, startPostgres } from "./postgres-server.mjs";

const unavailable = { code: "UNAVAILABLE" };

async function connects(url, env) {
  let log;
  try {
    log = new PostgresLog(postgresSettings(url, env));
    await log.ready();
    return true;
  } catch (error) {
    expect(error.code).toMatch(/^(UNAVAILABLE|BAD_INPUT)$/);
    return false;
  } finally {
    await log?.close();
  }
}

describe.skipIf(noLocalPostgres)(`a real PostgreSQL${noLocalPostgres ? ` (skipped: ${noLocalPostgres})` : ""}`, () => {
  let server;
  beforeAll(async () => {
    server = await startPostgres({ tls: true });
    await server.admin(`CREATE ROLE "Me@corp" LOGIN PASSWORD 'a+b c' IN ROLE ledger`);
    const log = await open(server.url);
    await log.create("s", { owner: "org" });
    await log.close();
  });
  afterAll(() => server?.remove());

  test("a URL and its variables connect exactly when psql does", async () => {
    const { address, port, folder, ca } = server;
    const [bare, home, stranger] = [scratch(), scratch(), join(scratch(), "stranger.crt")];
    mkdirSync(join(home, ".postgresql"));
    copyFileSync(ca, join(home, ".postgresql/root.crt"));
    const made = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=stranger".split(" ");
    spawnSync("openssl", [...made, "-keyout", `${stranger}.key`, "-out", stranger]);
    const colons = join(scratch(), "project:region:name");
    spawnSync("ln", ["-s", folder, colons]);
    const [at, named, closed] = [
      `ledger:right@${address}/auth`,
      `ledger:right@localhost:${port}/auth`,
      await freePort(),
    ];
    const cases = [
      [true, `ledger:right@/auth?host=${colons}&port=${port}`],
      [true, `ledger:right@${encodeURIComponent(colons)}:${port}/auth`],
      [true, `ledger:right@:${port}/auth?host=${folder}&sslmode=require`],
      [true, `ledger:right@:${port}/auth?host=${folder}&sslmode=verify-ca`],
      [true, `ledger:right@/auth?host=127.0.0.1,${folder}&port=${closed},${port}&sslmode=require`],
      [true, `${address}/auth?user=Me@corp&password=a+b%20c`],
      [false, `${address}/auth?user=Me@corp&password=a+b+c`],
      [true, `ledger:right@/auth?host=127.0.0.1,127.0.0.1&port=${closed},${port}`],
      [false, `ledger:right@/auth?host=127.0.0.1&port=${port},${port}`],
      [
        true,
        "",
        {
          PGHOST: "127.0.0.1,127.0.0.1",
          PGPORT: `${closed},${port}`,
          PGUSER: "ledger",
          PGPASSWORD: "right",
          PGDATABASE: "auth",
        },
      ],
      [true, `ledger:right@${address}/absent?dbname=auth&connect_timeout=0&gssencmode=disable&ssl=true`],
      [true, `${at}?password=wrong&password=right`],
      [false, `${at}?target_session_attrs=read-write&options=-c%20default_transaction_read_only%3Don`],
      [false, `${named}?sslmode=verify-ca`],
      [true, `${named}?sslmode=verify-ca`, { HOME: home }],
      [false, `${named}?sslmode=verify-full`, { HOME: home }],
      [true, named, { PGSSLMODE: "verify-ca", PGSSLROOTCERT: ca }],
      [true, at, { PGSSLMODE: "verify-full", PGSSLROOTCERT: ca }],
      [false, named, { PGSSLMODE: "verify-full", PGSSLROOTCERT: ca }],
      [false, at, { PGSSLMODE: "require", PGSSLROOTCERT: stranger }],
      [false, at, { PGSSLMODE: "verify-ca", PGSSLROOTCERT: stranger }],
      [true, `${at}?sslrootcert=${ca}`, { PGSSLMODE: "verify-ca", PGSSLROOTCERT: stranger }],
    ];
    for (const [wanted, rest, more] of cases) {
      const [url, env] = [`postgres://${rest}`, { HOME: bare, ...more }];
      const answers = { psql: psqlConnects(url, env), ours: await connects(url, env) };
      expect.soft(answers, `${url} ${JSON.stringify(more)}`).toEqual({ psql: wanted, ours: wanted });
    }
  });

  test.for(["direct", "pooled"])(
    "a query that times out on a locked table leaves the server: %s",
    async (way, { skip }) => {
      skip(way === "pooled" && noPgBouncer !== null, noPgBouncer);
      const { url } = way === "pooled" ? await removedAfter(startPgBouncer(server)) : server;
      const stream = (await opened(`${url}?query_timeout=300`)).stream("s");
      await until(() => stream.check(mayEdit("org")).catch(() => null));
      const locker = new pg.Client(server.url);
      await locker.connect();
      onTestFinished(() => locker.end());
      await locker.query("BEGIN; LOCK residualauth.batches");
      for (let check = 0; check < 2; check++)
        await expect(stream.check(mayEdit("org"))).rejects.toMatchObject(unavailable);
      const waiting = "SELECT query_start FROM pg_stat_activity WHERE wait_event_type = 'Lock' AND query_start < ";
      const [{ now }] = await server.admin("SELECT now()::text");
      await until(async () => (await server.admin(`${waiting}'${now}'`)).length === 0, 10_000);
      await locker.query("COMMIT");
      await until(() => stream.check(mayEdit("org")).catch(() => null));
    },
  );

  test("a primary that is made read-only is left, by a node that is already connected too", async () => {
    const standby = await removedAfter(server.standby());
    const url = `postgres://ledger:right@${server.address},${standby.address}/auth`;
    const first = (await opened(url)).stream("s");
    const fences = ["SYSTEM", "DATABASE auth", "ROLE ledger", "ROLE ledger IN DATABASE auth"];
    await first.apply(grant("g", "org", "agent"));
    const [{ lsn }] = await server.admin("SELECT pg_current_wal_lsn() AS lsn");
    await until(async () => (await standby.admin(`SELECT 1 WHERE pg_last_wal_replay_lsn() >= '${lsn}'`)).length > 0);
    await standby.admin("SELECT pg_promote()");
    await (await opened(standby.url)).stream("s").apply(revoke("g"));
    const reload = async (wanted) => {
      await server.admin("SELECT pg_reload_conf()");
      await until(() => psqlConnects(`${server.url}?target_session_attrs=read-write`, {}) === wanted);
    };
    for (const fence of fences) {
      const [both, alone] = [(await opened(url)).stream("s"), (await opened(server.url)).stream("s")];
      for (const stream of [both, alone]) expect(await stream.allows(mayEdit("agent"))).toBe(true);
      await server.admin(`ALTER ${fence} SET default_transaction_read_only = on`);
      await reload(false);
      expect.soft(await both.allows(mayEdit("agent")), fence).toBe(false);
      expect.soft(await (await opened(url)).stream("s").allows(mayEdit("agent")), fence).toBe(false);
      expect.soft(await alone.allows(mayEdit("agent")).catch(String), fence).toMatch(/read-only/);
      await server.admin(`ALTER ${fence} RESET default_transaction_read_only`);
      await reload(true);
    }
  });

  test.for([
    ["direct", "auto"],
    ["pooled", "auto"],
    ["direct", "read"],
  ])(
    "with warnings silenced, an unreplicated commit is not acknowledged: %s, fresh=%s",
    async ([way, fresh], { skip }) => {
      skip(way === "pooled" && noPgBouncer !== null, noPgBouncer);
      await server.admin("ALTER ROLE ledger SET client_min_messages = error");
      const { url } = way === "pooled" ? await removedAfter(startPgBouncer(server)) : server;
      const stream = await (await opened(`${url}?fresh=${fresh}`)).create(`${way}-${fresh}`, { owner: "org" });
      const awaitStandbys = async (names) => {
        await server.admin(`ALTER SYSTEM SET synchronous_standby_names = '${names}'`, "SELECT pg_reload_conf()");
        await until(
          async () => (await server.admin("SHOW synchronous_standby_names"))[0].synchronous_standby_names === names,
        );
      };
      await awaitStandbys("absent");
      onTestFinished(() => awaitStandbys(""));
      const cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
      // The checkpointer tells the sessions a little after the reload, so this waits until a commit does wait.
      await until(async () => {
        const probe = server.admin("CREATE ROLE probe", "DROP ROLE probe");
        let [isOver, waited] = [false, false];
        void probe.finally(() => (isOver = true));
        while (!isOver) waited = (await server.admin(cancel)).length > 0 || waited;
        return waited;
      });
      for (const attempt of ["first", "retry"]) {
        let outcome;
        stream.apply({ ...status(), id: "once" }).then(
          () => (outcome = "acknowledged"),
          (error) => (outcome = error.message),
        );
        await until(async () => (await server.admin(cancel)) && outcome);
        expect(outcome, attempt).toMatch(/did not wait for the synchronous standby/);
      }
    },
  );
});
