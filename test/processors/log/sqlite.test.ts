import { copyFileSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { describe, expect, test } from "vitest";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { readNote, writeNote } from "../../../processors/log/sqlite/batches.ts";
import { SqliteFile } from "../../../processors/log/sqlite/file.ts";
import { SqliteLog } from "../../../processors/log/sqlite/log.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { open } from "../../../services/library/index.ts";
import { launch, root, scratch, workplace } from "../../support/processes.ts";
import { grant, mayEdit, randomStream, revoke, status } from "../../support/streams.ts";
import { logContract } from "./contract.ts";

const shared = join(scratch(), "log.db");
logContract("SQLite", () => new SqliteLog(shared));
const memory = Object.assign(new MemoryLog(), { close: async () => {} });
logContract("memory", () => memory);

async function filled(batches, path = join(scratch(), "log.db")) {
  const log = await open(path);
  const stream = await log.create("s", { owner: "org" });
  for (const batch of batches) await stream.append(batch);
  await log.close();
  return path;
}

async function using(path, ask) {
  const log = await open(path);
  return ask(log.stream("s")).finally(() => log.close());
}

test("the log runs on SQLite 3.51.3 or later, where a checkpoint cannot lose another process's commit", () => {
  const file = SqliteFile.open(join(scratch(), "log.db"), true, true);
  const [major, minor, patch] = file.get("SELECT sqlite_version()")[0].split(".").map(Number);
  expect([file.get("PRAGMA journal_mode"), file.get("PRAGMA synchronous")]).toEqual([["wal"], [2]]);
  file.close();
  expect(major * 1e6 + minor * 1e3 + patch).toBeGreaterThanOrEqual(3_051_003);
});

test("a closed log is whole in its one file, without the WAL", async () => {
  const copy = join(scratch(), "copy.db");
  copyFileSync(await filled([[status()]]), copy);
  expect((await using(copy, (stream) => stream.events())).events).toHaveLength(1);
});

test("an append waits for another writer's lock, and then lands", async () => {
  const path = await filled([]);
  const other = new DatabaseSync(path);
  other.exec("BEGIN IMMEDIATE");
  setTimeout(() => other.close(), 200);
  expect((await using(path, (stream) => stream.apply(status()))).seq).toBe(1);
  expect(other.isOpen).toBe(false);
});

test("a full disk is named, nothing is half written, and the file works again once there is room", () => {
  const file = SqliteFile.open(join(scratch(), "log.db"), true, true);
  const write = () =>
    file.transaction(() => ["small", "x".repeat(1 << 20)].map((text) => writeNote(file, `${text.length}`, text)));
  file.get("PRAGMA max_page_count = 20");
  expect(write).toThrow(/disk is full/);
  expect(readNote(file, "5")).toBe(null);
  file.get("PRAGMA max_page_count = 2000");
  write();
  expect(readNote(file, "5")).toBe("small");
  file.close();
});

test("processes that write one file at once lose nothing and never fork the stream", async () => {
  const path = join(scratch(), "log.db");
  const script = `import { open } from "residualauth";
    const log = await open(process.argv[1]);
    const stream = await log.create("s", { owner: "org" });
    for (let n = 0; n < 150; n++) console.log(JSON.stringify([(await stream.apply({ type: "status", text: process.pid + ":" + n })).seq, process.pid + ":" + n]));
    await log.close();`;
  const results = await Promise.all(
    [1, 2, 3].map(() => launch(process.execPath, ["--input-type=module", "-e", script, path], { cwd: root }).done),
  );
  expect(results.map(({ err }) => err)).toEqual(["", "", ""]);
  const { events } = await using(path, (stream) => stream.events());
  expect(events.map(({ verdict, text }) => [verdict.seq, text])).toEqual(
    results.flatMap(({ lines }) => lines).sort((a, b) => a[0] - b[0]),
  );
  expect(events).toHaveLength(450);
});

describe("a log that is damaged or newer is refused by name", () => {
  const batches = [[grant("g", "org", "agent")], [revoke("g")], [status()]];
  test.each([
    ["a missing batch", "DELETE FROM batches WHERE first_seq = 2", /damaged/],
    ["missing last batches", "DELETE FROM batches WHERE first_seq >= 2", /damaged/],
    ["a lowered head", "UPDATE streams SET head = 1", /damaged/],
    [
      "a changed body",
      "UPDATE batches SET body = (SELECT body FROM batches WHERE first_seq = 3) WHERE first_seq = 2",
      /damaged/,
    ],
    ["a head that no number can hold", "UPDATE streams SET head = 1 << 60", /damaged/],
    ["a newer version", "PRAGMA user_version = 2", /version 2, newer/],
    ["another program's database", "PRAGMA application_id = 1", /not a ResidualAuth log/],
  ])("%s", async (_damage, sql, message) => {
    const path = await filled(batches);
    const db = new DatabaseSync(path);
    db.exec(sql);
    db.close();
    const { code, out, err } = await workplace().run(`check --log ${path} --stream s agent edit_doc docs/plan`);
    expect([code, out]).toEqual([2, ""]);
    expect(err).toMatch(message);
    expect(err).toContain(path);
  });

  test("no flipped byte and no cut makes it give another history", async () => {
    const { events } = randomStream(2, 600);
    const path = await filled(Array.from({ length: 12 }, (_, n) => events.slice(n * 50, n * 50 + 50)));
    const [sound, random] = [readFileSync(path), new Random("damage")];
    const truth = JSON.stringify(await using(path, (stream) => stream.events()));
    let refused = 0;
    for (let round = 0; round < 150; round++) {
      const [copy, bytes, place] = [`${path}.${round}`, Buffer.from(sound), random.between(1, sound.length - 1)];
      bytes[place] ^= 1 << random.between(0, 7);
      writeFileSync(copy, round % 5 === 0 ? sound.subarray(0, place) : bytes);
      const got = await using(copy, (stream) => stream.events()).then(JSON.stringify, (error) => error.code);
      if (got === truth) continue;
      expect(["DAMAGED", "NOT_FOUND", "NEWER_VERSION", "UNAVAILABLE"]).toContain(got);
      refused++;
    }
    expect(refused).toBeGreaterThan(60);
  });

  test("a file that is removed while it is open stops answering", async () => {
    const path = await filled([[grant("g", "org", "agent")]]);
    await using(path, async (stream) => {
      expect((await stream.check(mayEdit("agent"))).allowed).toBe(true);
      rmSync(path);
      await expect(stream.check(mayEdit("agent"))).rejects.toMatchObject({ code: "UNAVAILABLE" });
    });
  });
});

describe("snapshots", () => {
  const many = (tag) =>
    [0, 1, 2].map((part) =>
      Array.from({ length: 8_000 }, (_, n) => ({
        ...grant(`g${part}.${n}`, "org", `${tag}${n % 50}`),
        id: `k${part}.${n}`,
      })),
    );
  const snapshotOf = (path) => join(`${path}-snapshots`, readdirSync(`${path}-snapshots`)[0]);
  const state = (path) =>
    using(path, async (stream) => [await stream.residual({ limit: 5 }), await stream.check(mayEdit("a7"))]);

  test("one gives the state that replay gives, with the tail after it and the idempotency keys", async () => {
    const path = await filled(many("a"));
    await using(path, (stream) => stream.apply(revoke("g0.7")));
    expect((await using(path, (stream) => stream.apply(many("a")[1][5]))).seq).toBe(8_006);
    const quick = await state(path);
    rmSync(snapshotOf(path));
    expect(quick).toEqual(await state(path));
    expect(quick[1].path).toEqual(["g0.57"]);
  });

  test("one that is cut off, corrupted or of another log is ignored", async () => {
    const [path, other] = [await filled(many("a")), await filled(many("b"))];
    const [truth, file] = [await state(path), snapshotOf(path)];
    const corrupt = () =>
      writeFileSync(file, Buffer.from(readFileSync(file).toString("latin1").replace("g0.7", "g0.X"), "latin1"));
    for (const damage of [() => truncateSync(file, 100_000), corrupt, () => copyFileSync(snapshotOf(other), file)]) {
      damage();
      expect(await state(path)).toEqual(truth);
    }
  });
});
