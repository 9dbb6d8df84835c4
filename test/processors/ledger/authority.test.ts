import { describe, expect, test, vi } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Stream } from "../../../processors/ledger/stream/stream.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { sleep, until } from "../../support/processes.ts";
import { attempt, grant, mayEdit, randomStream, revoke, status } from "../../support/streams.ts";

async function opened(policy = {}, options = {}) {
  const log = new MemoryLog();
  const authority = new Authority(log, options);
  await authority.create("s", { owner: "org", ...policy });
  return { log, authority, stream: new Stream(authority, "s") };
}

test("nothing is visible before it is durable, and an append that fails leaves memory as it was", async () => {
  const { log, stream } = await opened();
  await stream.apply(grant("old", "org", "ann"));
  const before = await stream.ledger();
  let fail;
  vi.spyOn(log, "append").mockImplementationOnce(() => new Promise((_, reject) => (fail = reject)));
  const pending = stream.append([{ ...grant("new", "org", "agent"), id: "k" }, revoke("old")]);
  await until(() => fail);
  expect([(await stream.check(mayEdit("agent"))).allowed, (await stream.check(mayEdit("ann"))).allowed]).toEqual([
    false,
    true,
  ]);
  fail(new Error("disk on fire"));
  await expect(pending).rejects.toThrow("disk on fire");
  expect(await stream.ledger()).toEqual(before);
  expect(await stream.apply({ ...grant("new", "org", "bob"), id: "k" })).toMatchObject({ seq: 2, outcome: "accepted" });
});

test("replay applies stored verdicts, and never decides again", async () => {
  const { log, stream } = await opened();
  const event = { type: "revoke", t: null, id: null, channel: "authority", grant_id: "g", by: "stranger" };
  await stream.apply(grant("g", "org", "agent"));
  await log.append("s", 1, [
    { kind: "entry", event, verdict: { seq: 2, t: 2, outcome: "accepted", ended: 1 }, progress: null },
  ]);
  expect((await stream.check(mayEdit("agent"))).reasons[0].code).toBe("REVOKED");
});

test("batches that arrive together share one append, and a bad one spoils no other", async () => {
  const { log, stream } = await opened();
  await stream.apply({ ...status(), t: 10 });
  const appends = vi.spyOn(log, "append");
  const results = await Promise.allSettled([
    stream.apply(status()),
    stream.apply(status()),
    stream.append([status(), { ...status(), t: 1 }]),
    stream.apply(status()),
  ]);
  expect(results.map(({ value, reason }) => value?.seq ?? [reason.code, reason.index])).toEqual([
    2,
    3,
    ["BAD_INPUT", 1],
    4,
  ]);
  expect(appends).toHaveBeenCalledTimes(1);
});

test("expected_seq refuses a moved head, but not the retry of a batch that landed", async () => {
  const { stream } = await opened();
  const batch = [{ ...status(), id: "k" }];
  const first = await stream.append(batch, { expected_seq: 0 });
  expect(await stream.append(batch, { expected_seq: 0 })).toEqual(first);
  await expect(stream.append([status()], { expected_seq: 0 })).rejects.toMatchObject({ code: "HEAD_MOVED" });
});

test("simulate gives what any checkpoint's next events really got, and records nothing", async () => {
  const { policy, events } = randomStream(6, 120);
  const { stream } = await opened(policy);
  const verdicts = await stream.append(events);
  for (let at = 0; at <= 120; at += 15)
    expect(await stream.simulate(events.slice(at), { at })).toEqual(verdicts.slice(at));
  expect((await stream.info()).head).toBe(120);
});

test("a ttl ends with the parent's window, and offboarding ends pending grants too", async () => {
  const { stream } = await opened({ clock: "wall" }, { clock: () => 1_000_000 });
  await stream.grant({ ...grant("root", "org", "manager"), ttl: "1h" });
  await stream.grant({ ...grant("long", "manager", "agent"), ttl: "2h" });
  await stream.grant({ ...grant("later", "manager", "agent"), valid_from: 2_000_000, ttl: "1m" });
  expect((await stream.ledger()).grants.map(({ valid_until }) => valid_until)).toEqual([
    4_600_000, 4_600_000, 2_060_000,
  ]);
  expect((await stream.offboard({ subject: "agent", by: "org" })).map(({ ended }) => ended)).toEqual([1, 1]);
});

test("streams past the limit are dropped from memory, and come back whole", async () => {
  const { authority, stream } = await opened({}, { maxStreams: 10 });
  await stream.apply(grant("g", "org", "agent"));
  for (let n = 0; n < 50; n++) await authority.create(`other${n}`, { owner: "org" });
  expect([authority.streamCache.loaded.size <= 10, authority.streamCache.loaded.has("s")]).toEqual([true, false]);
  expect((await stream.check(mayEdit("agent"))).allowed).toBe(true);
  for (let sweep = 0; sweep < 11; sweep++) await authority.streamCache.sweep();
  expect(authority.streamCache.loaded.size).toBe(0);
});

describe("a principal's channel", () => {
  async function heard(stream, options) {
    const messages = [];
    for await (const message of stream.subscribe({ ...options, signal: AbortSignal.timeout(40) }))
      messages.push(message);
    return messages;
  }

  test("tells of its own grants and their ends, and of nobody else's", async () => {
    const { stream } = await opened();
    await stream.append([
      grant("root", "org", "manager"),
      { ...grant("mine", "manager", "agent"), id: "managers-key" },
      grant("secret", "manager", "other"),
      grant("brief", "org", "agent", { valid_until: 7 }),
      attempt("other"),
      grant("claimed", "org", "agent", { channel: "chat" }),
      { ...revoke("root"), t: 9 },
    ]);
    const messages = await heard(stream, { principal: "agent" });
    expect(messages.map(({ cursor, type, ends }) => [cursor, type, ends])).toEqual([
      ["2", "grant", undefined],
      ["4", "grant", undefined],
      ["6@7", "ended", [{ grant_id: "brief", code: "EXPIRED", cause: "brief" }]],
      ["7", "ended", [{ grant_id: "mine", code: "CASCADE_REVOKED", cause: "root" }]],
    ]);
    expect(JSON.stringify(messages)).not.toMatch(/secret|other|managers-key/);
  });

  test.each([0, 1, 2])(
    "goes on from any cursor with no gap or repeat, and tells of every end once (seed %i)",
    async (seed) => {
      const { policy, events } = randomStream(seed, 80, "crowded");
      const { stream } = await opened(policy);
      await stream.append(events);
      const all = await heard(stream, { principal: "ann" });
      const rests = await Promise.all(all.map(({ cursor }) => heard(stream, { principal: "ann", after: cursor })));
      for (const [index, rest] of rests.entries()) expect(rest).toEqual(all.slice(index + 1));
      const ended = (await stream.ledger()).grants.filter(
        (g) => [g.subject, g.issuer].includes("ann") && !["effective", "pending"].includes(g.state),
      );
      expect(
        all.flatMap(({ ends = [] }) => ends.map((end) => `${end.grant_id} ${end.code.toLowerCase()}`)).sort(),
      ).toEqual(ended.map((g) => `${g.grant_id} ${g.state}`).sort());
    },
  );

  test("tells of an expiry on a wall stream when no event comes", async () => {
    const { stream } = await opened({ clock: "wall" });
    await stream.grant({ ...grant("g", "org", "agent"), ttl: "150ms" });
    for await (const message of stream.subscribe({ principal: "agent", after: 1 })) {
      expect(message.ends).toEqual([{ grant_id: "g", code: "EXPIRED", cause: "g" }]);
      expect(Date.now()).toBeGreaterThanOrEqual(message.t);
      break;
    }
  });
});

describe("guard", () => {
  test("work goes on while another grant covers it, and is aborted when the last one ends", async () => {
    const { stream } = await opened();
    await stream.append([grant("a", "org", "agent"), grant("b", "org", "agent")]);
    const work = stream.guard(async ({ signal }) => {
      await stream.apply(revoke("a"));
      await sleep(100);
      const early = signal.aborted;
      await stream.apply(revoke("b"));
      await until(() => signal.aborted);
      return [early, signal.reason.code];
    }, mayEdit("agent"));
    expect(await work()).toEqual([false, "DENIED"]);
  });

  test("a tool with several needs runs only if it has them all", async () => {
    const { stream } = await opened();
    await stream.apply(grant("a", "org", "agent"));
    const tool = vi.fn();
    await expect(
      stream.guard(tool, [mayEdit("agent"), mayEdit("agent", { resource: "docs/other" })])(),
    ).rejects.toThrow(/docs\/other/);
    await expect(stream.guard(tool, [])()).rejects.toThrow(/must need something/);
    expect(tool).not.toHaveBeenCalled();
  });
});

test("subscribers far behind catch up one page a turn between them, so that checks are answered meanwhile", async () => {
  const { authority, stream } = await opened();
  await stream.append([...Array.from({ length: 6_000 }, () => status()), grant("last", "org", "ann")]);
  let [turns, caughtUp] = [0, false];
  const first = async () => {
    for await (const message of authority.subscribe("s", { principal: "ann" })) return message.grant_id;
  };
  const heard = Promise.all([first(), first(), first()]).finally(() => (caughtUp = true));
  for (; !caughtUp; turns++) await new Promise(setImmediate);
  expect(await heard).toEqual(["last", "last", "last"]);
  expect(turns).toBeGreaterThanOrEqual(3 * 6);
});

test("offboarding revokes more grants than a batch holds, and never reports success while new ones keep coming", async () => {
  const { authority, stream } = await opened();
  for (const half of ["a", "b"])
    await stream.append(Array.from({ length: 6_000 }, (_, n) => grant(`${half}${n}`, "org", "agent")));
  expect(await stream.offboard({ subject: "agent", by: "org" })).toHaveLength(12_000);
  expect((await stream.what({ actor: "agent" })).grants).toEqual([]);

  let issued = 0;
  const read = authority.read.bind(authority);
  vi.spyOn(authority, "read").mockImplementation(async (...question) => {
    await stream.apply(grant(`again${issued++}`, "org", "agent"));
    return read(...question);
  });
  await expect(stream.offboard({ subject: "agent", by: "org" })).rejects.toMatchObject({ code: "CONFLICT" });
});

test("a subscriber reads a long batch from the log once, not once for each page, and misses nothing", async () => {
  const { log, authority, stream } = await opened();
  for (const length of [4_500, 10, 2_490]) await stream.append(Array.from({ length }, () => status()));
  const read = vi.spyOn(log, "read");
  const seqs = [];
  for await (const { seq } of authority.subscribe("s")) if (seqs.push(seq) === 7_000) break;
  expect(seqs).toEqual(Array.from({ length: 7_000 }, (_, index) => index + 1));
  expect(read.mock.calls.length).toBeLessThanOrEqual(3);
});
