import { spawnSync } from "node:child_process";
import { chmodSync, rmSync, statfsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, onTestFinished, test } from "vitest";
import { traffic, violations } from "../support/history.ts";
import { scratch, sleep, until, workplace } from "../support/processes.ts";
import { grant, mayEdit, revoke, status } from "../support/streams.ts";
import { opened, removedAfter } from "./closed-after.ts";
import { noLocalPostgres, noPgBouncer, startPgBouncer, startPostgres } from "./postgres-server.mjs";

async function twoNodes(...urls) {
  const nodes = await Promise.all(urls.map((url) => workplace({ RESIDUALAUTH_LOG: url }).serve()));
  onTestFinished(() => Promise.all(nodes.map((node) => node.stop())));
  await nodes[0].call("PUT", "/v1/streams/acme", { owner: "org" });
  return { nodes, ...traffic(nodes) };
}

async function withStandby(synchronous) {
  const primary = await removedAfter(startPostgres());
  const standby = await removedAfter(primary.standby());
  if (synchronous) await primary.admin("ALTER SYSTEM SET synchronous_standby_names = '*'", "SELECT pg_reload_conf()");
  const state = async () => (await primary.admin("SELECT sync_state FROM pg_stat_replication"))[0]?.sync_state;
  await until(async () => (await state()) === (synchronous ? "sync" : "async"));
  const url = (...servers) => `postgres://ledger:right@${servers.map(({ address }) => address)}/auth`;
  return { primary, standby, url };
}

const unavailable = { code: "UNAVAILABLE" };
const eventually = (work) => until(() => work().catch(() => null), 60_000);

describe.skipIf(noLocalPostgres)(`a real PostgreSQL${noLocalPostgres ? ` (skipped: ${noLocalPostgres})` : ""}`, () => {
  test("two nodes, one behind PgBouncer, stay linearizable while connections are cut and the server is killed", async () => {
    const server = await removedAfter(startPostgres());
    const pooler = noPgBouncer ? server : await removedAfter(startPgBouncer(server));
    const { nodes, streams, operations, bothAnswer, finish } = await twoNodes(server.url, pooler.url);
    await bothAnswer();
    for (let cut = 0; cut < 10; cut++) {
      await server.admin("SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE usename = 'ledger'");
      await sleep(100);
    }
    for (let kill = 0; kill < 3; kill++) {
      await bothAnswer();
      await server.kill();
      await expect(streams[0].check(mayEdit("org"))).rejects.toMatchObject(unavailable);
      expect((await nodes[0].call("GET", "/readyz")).status).toBe(503);
      await server.start();
    }
    await bothAnswer();
    expect(violations(operations, await finish())).toEqual([]);
    expect((await nodes[0].call("GET", "/readyz")).status).toBe(200);
  });

  test("a subscriber whose connection is cut still hears the next revoke", async () => {
    const server = await removedAfter(startPostgres());
    const stream = await (await opened(server.url)).create("s", { owner: "org" });
    await stream.apply(grant("g", "org", "agent"));
    const next = (await opened(server.url)).stream("s").subscribe({ after: 1 })[Symbol.asyncIterator]().next();
    const cut = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE query LIKE 'LISTEN%'";
    await until(async () => (await server.admin(cut)).length > 0);
    await stream.apply(revoke("g"));
    expect((await next).value.type).toBe("revoke");
  });

  test("when a synchronous standby is promoted under load, nothing acknowledged is lost or doubled", async () => {
    const { primary, standby, url } = await withStandby(true);
    const { operations, bothAnswer, finish } = await twoNodes(url(primary, standby), url(standby, primary));
    await bothAnswer();
    await primary.kill();
    await standby.admin("SELECT pg_promote()");
    await bothAnswer();
    expect(violations(operations, await finish())).toEqual([]);
  });

  test("neither a standby nor a primary that was replaced in secret is believed", async () => {
    const { primary, standby, url } = await withStandby(true);
    const on = async (address, more = "") => (await opened(`${address}?query_timeout=2000${more}`)).stream("s");
    await (await (await opened(url(primary))).create("s", { owner: "org" })).apply(grant("g", "org", "agent"));
    const [old, both, trusting] = [
      await on(url(primary)),
      await on(url(primary, standby)),
      await on(url(primary), "&fresh=read"),
    ];
    for (const stream of [old, both]) expect((await stream.check(mayEdit("agent"))).allowed).toBe(true);
    await expect((await on(url(standby))).check(mayEdit("agent"))).rejects.toThrow(/it is a standby/);
    await standby.admin("SELECT pg_promote()");
    await (await on(url(standby))).apply(revoke("g"));
    await expect(old.check(mayEdit("agent"))).rejects.toMatchObject(unavailable);
    expect((await eventually(() => both.check(mayEdit("agent")))).allowed).toBe(false);
    // The planted fault: without the barrier, the old primary does allow.
    expect((await trusting.check(mayEdit("agent"))).allowed).toBe(true);
  });

  test("a commit whose wait for the standby is cancelled is not acknowledged, nor is its retry", async () => {
    const { primary, standby, url } = await withStandby(true);
    const stream = await (await opened(`${url(primary)}?query_timeout=3000`)).create("s", { owner: "org" });
    await standby.kill();
    const once = () => stream.apply({ ...status(), id: "once" });
    const failure = once().catch((error) => error);
    const cancel = "SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'SyncRep'";
    await until(async () => (await primary.admin(cancel)).length > 0);
    expect((await failure).message).toMatch(/did not wait for the synchronous standby/);
    await expect(once()).rejects.toMatchObject(unavailable);
    await standby.start();
    expect((await eventually(once)).seq).toBe(1);
  });

  test("after an asynchronous failover that lost a revoke, a node that saw it refuses the new history", async () => {
    const { primary, standby, url } = await withStandby(false);
    const stream = await (await opened(url(primary, standby))).create("s", { owner: "org" });
    await stream.apply(grant("g", "org", "agent"));
    const [{ lsn }] = await primary.admin("SELECT pg_current_wal_lsn() AS lsn");
    await until(async () => (await standby.admin(`SELECT 1 WHERE pg_last_wal_replay_lsn() >= '${lsn}'`)).length > 0);
    await standby.admin("SELECT pg_promote()");
    await stream.apply(revoke("g"));
    await primary.kill();
    const other = (await opened(url(standby))).stream("s");
    // Behind this node, then level with it, then ahead.
    for (let round = 0; round < 3; round++) {
      await expect(stream.check(mayEdit("agent"))).rejects.toThrow(/has lost commits/);
      await expect(stream.apply(status())).rejects.toThrow(/has lost commits/);
      await other.apply(status());
    }
  });

  test("on a full disk an append fails, nothing acknowledged is lost, and all goes on once there is room", async ({
    skip,
  }) => {
    const disk = scratch();
    const mounted = spawnSync("mount", ["-t", "tmpfs", "-o", "size=96m", "tmpfs", disk]).status === 0;
    skip(!mounted, "a small disk cannot be mounted here");
    onTestFinished(() => void spawnSync("umount", ["--lazy", disk]));
    chmodSync(disk, 0o777);
    const server = await removedAfter(startPostgres({ parent: disk }));
    const stream = await (await opened(server.url)).create("s", { owner: "org" });
    const { bavail, bsize } = statfsSync(disk);
    writeFileSync(join(disk, "ballast"), Buffer.alloc(bavail * bsize - (1 << 20)));
    const batch = (n) => [
      { ...grant(`g${n}`, "org", `p${n}`), id: `g${n}` },
      { ...status(crypto.getRandomValues(Buffer.alloc(8_000)).toString("hex")), id: `s${n}` },
    ];
    let [written, failure, last] = [0, null, null];
    while (failure === null && written < 2_000) {
      last = batch(written);
      await stream.append(last).then(
        () => written++,
        (error) => (failure = error),
      );
    }
    expect(failure).toMatchObject(unavailable);
    rmSync(join(disk, "ballast"));
    // With no room for its WAL the server stops, and it may fail to recover too.
    const [verdict] = await eventually(async () => {
      if (!server.running()) await server.start();
      return stream.append(last);
    });
    expect(verdict.seq).toBe(2 * written + 1);
    expect(await workplace().json(["verify", "--stream", "s", "--log", server.url])).toMatchObject({
      valid: true,
      seq: 2 * written + 2,
    });
  });
});
