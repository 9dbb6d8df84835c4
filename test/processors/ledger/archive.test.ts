/** Ended grants leave memory for the index, and nobody can tell. */
import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "@photostructure/sqlite";
import { expect, onTestFinished, test, vi } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { HistoryIndex } from "../../../processors/ledger/projection/history-index.ts";
import { Stream } from "../../../processors/ledger/stream/stream.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { openLog } from "../../../processors/log/open.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { ArchivedGrants } from "../../../projections/ledger/store/archived.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scratch } from "../../support/processes.ts";
import { expectSameAnswers } from "../../support/same-answers.ts";
import {
  attempt,
  grant,
  mayEdit,
  randomQuery,
  randomStream,
  revoke,
  status,
  withoutMessage,
} from "../../support/streams.ts";
import { randomCall, randomTermsStream } from "../../support/terms-streams.ts";

const tiny = (more) => ({ path: join(scratch(), "index.db"), segmentEvents: 4, keptEvents: 0, ...more });

async function node(policy, index, log = new MemoryLog()) {
  const authority = new Authority(log, { index });
  onTestFinished(() => authority.close());
  await authority.create("s", policy);
  const inMemory = async () => (await authority.fresh("s")).state.grants.inMemory;
  return { authority, stream: new Stream(authority, "s"), inMemory };
}

/** A random stream in which most grants are also revoked a little later, and some are replaced long after. */
function churning(seed) {
  const [streamOf, ask] = seed % 4 < 2 ? [randomStream, randomQuery] : [randomTermsStream, randomCall];
  const world = seed % 8 < 4 ? "wide" : "crowded";
  const { policy, events: drawn, random } = streamOf(seed, world === "wide" ? 110 : 170, world);
  let t = 0;
  const events = drawn.flatMap((event, place) => {
    t = event.t ?? t + 1;
    const old = drawn[place - 14];
    const replaces = event.budget && random.chance(0.2) && { replaces: `g${random.between(0, place >> 2)}` };
    const ends = old?.type === "grant" && random.chance(0.9) ? [{ ...revoke(old.grant_id), t }] : [];
    return [{ ...event, ...(seed >= 8 && replaces), t }, ...ends];
  });
  return { policy, events, queryOf: (each) => ask(each, world) };
}

async function heard(stream, principal, after, head) {
  const [messages, stop] = [[], new AbortController()];
  const last = await stream.apply({ ...attempt(principal), id: `last after ${head}` });
  for await (const message of stream.subscribe({ principal, after, signal: stop.signal })) {
    if (message.seq === last.seq && message.verdict) break;
    messages.push(message);
  }
  return messages;
}

async function agreesWithMemory(seed) {
  const drawn = churning(seed);
  const { policy, events, queryOf } = drawn;
  const index = tiny();
  const [small, whole] = [await node(policy, index), await node(policy)];
  for (let start = 0; start < events.length; start += 5) {
    const batch = events.slice(start, start + 5);
    expect(await small.stream.simulate(batch)).toEqual(await small.stream.append(batch));
    await whole.stream.append(batch);
  }
  expect(await small.stream.events({ limit: 1_000 })).toEqual(await whole.stream.events({ limit: 1_000 }));
  const live = (await whole.stream.residual()).grants.length;
  const ended = (await whole.inMemory()) - live;
  expect((await small.inMemory()) - live).toBeLessThan(ended * (policy.revocation === "cascading" ? 0.2 : 0.5));

  const [naive, random] = [new ReferenceLedger(policy), new Random("checks")];
  for (const { verdict, ...event } of (await small.stream.events({ limit: 1_000 })).events) {
    expect(withoutMessage(verdict)).toEqual(naive.apply(event));
    const query = { ...queryOf(random), at: verdict.seq };
    expect(withoutMessage(await small.stream.check(query))).toEqual(naive.check(query));
  }
  const emptyIndex = () => {
    const db = new DatabaseSync(index.path);
    db.exec("DELETE FROM seals; DELETE FROM times; DELETE FROM keys; DELETE FROM spending; DELETE FROM grants");
    db.close();
  };
  if (seed % 3 === 0) emptyIndex();
  await expectSameAnswers(small.stream, whole.stream, drawn, 12);
  const [early, late] = [events.length >> 2, events.length >> 1];
  for (const ask of [
    ({ stream }) => stream.simulate(events.slice(late, late + 40), { at: late }),
    ({ authority }) => authority.diff({ stream: "s", at: early }, { stream: "s", at: late }),
    ({ authority }) => authority.ask("s", "lineage", { at: late }),
    ({ authority }) => authority.ask("s", "lineage", { principal: "ann" }),
    ({ stream }) => stream.review(),
    ({ stream }) => stream.activity({ grant: "g1" }).catch(({ code }) => code),
    ({ stream }) => stream.suggest({ actor: "ann" }),
    ({ stream }) => heard(stream, "ann", early, events.length),
    ({ authority }) => authority.attest("s", new AbortController().signal),
  ]) {
    if (seed % 3 === 1) emptyIndex();
    expect(await ask(small), String(ask)).toEqual(await ask(whole));
  }
}

test.each([...Array(12).keys()])(
  "with nearly all ended grants on disk, and after the index is emptied, every answer is the same (seed %i)",
  agreesWithMemory,
);

test("a denial that forgot to look on disk is caught", async () => {
  const spy = vi.spyOn(ArchivedGrants.prototype, "visitCandidates").mockImplementation(() => {});
  onTestFinished(() => spy.mockRestore());
  await expect(agreesWithMemory(0)).rejects.toThrow(/expected/);
});

const task = (n, subject = `agent${n}`) => [
  grant(`task${n}`, "lead", subject, { where: { cents: { max: n } }, budget: { calls: 5 } }),
  attempt(subject, { args: { cents: 0 } }),
  revoke(`task${n}`),
];
const many = (length, eventsOf) => Array.from({ length }, (_, n) => eventsOf(n)).flat();

test("after a restart from a snapshot with the index deleted, an old revoke is named and an old id is a duplicate", async () => {
  const path = join(scratch(), "log.db");
  const index = { path: `${path}-index` };
  const first = new Authority(await openLog(path), { index });
  await first.create("s", { owner: "org" });
  await first.append("s", [grant("top", "org", "lead")]);
  for (let round = 0; round < 4; round++)
    await first.append(
      "s",
      many(2_000, (n) => task(2_000 * round + n)),
    );
  await first.close();
  expect(readFileSync(index.path).length).toBeGreaterThan(1e6);
  rmSync(index.path);

  const { authority, stream, inMemory } = await node({ owner: "org" }, index, await openLog(path));
  expect([(await authority.fresh("s")).startSeq, (await inMemory()) < 2_000]).toEqual([24_001, true]);
  const call = mayEdit("agent7", { args: { cents: 0 } });
  expect((await stream.check(call)).reasons).toEqual([{ code: "REVOKED", grant_id: "task7" }]);
  expect(await stream.check({ ...call, at: 24 })).toMatchObject({ path: ["top", "task7"], remaining: { calls: 4 } });
  expect((await stream.apply(grant("task7", "org", "eve"))).code).toBe("DUPLICATE_GRANT");
  expect(await stream.apply(revoke("task7", "lead"))).toMatchObject({ outcome: "accepted", ended: 0 });
});

/** How many archived grants some work reads. */
async function grantsRead(work) {
  const spy = vi.spyOn(ArchivedGrants.prototype, "read");
  await work();
  const read = spy.mock.results.reduce((sum, { value }) => sum + value.length, 0);
  spy.mockRestore();
  return read;
}

test.each([
  ["each had another max", (n) => task(n, "worker"), { cents: 1e9 }],
  ["each had another max, and all would cover", (n) => task(n, "worker"), { cents: 0 }],
  [
    "each was for one order",
    (n) => [grant(`g${n}`, "lead", "worker", { where: { order: { in: [`o${n}`] } } }), revoke(`g${n}`)],
    { order: "o3" },
  ],
  [
    "each was for another action",
    (n) => [grant(`g${n}`, "lead", "worker", { actions: ["lock"] }), revoke(`g${n}`)],
    {},
  ],
  ["one cascade ended", (n) => [grant(`g${n}`, "lead", "worker"), ...(n === 1_999 ? [revoke("top")] : [])], {}],
])("a denial reads a few of a worker's 2,000 ended grants, and an allow none, where %s", async (_, eventsOf, args) => {
  const { stream, inMemory } = await node({ owner: "org" }, tiny({ segmentEvents: 256 }));
  await stream.append([grant("top", "org", "lead"), ...many(2_000, eventsOf), ...many(1_500, () => status())]);
  expect(await inMemory()).toBeLessThan(2);
  const call = mayEdit("worker", Object.keys(args).length > 0 ? { args } : {});
  expect(await grantsRead(async () => expect((await stream.check(call)).allowed).toBe(false))).toBeLessThan(60);
  await stream.apply(grant("live", "org", "worker"));
  expect(await grantsRead(async () => expect((await stream.check(call)).allowed).toBe(true))).toBe(0);
});

test("a simulation leaves no grant and no filter behind", async () => {
  const { authority, stream, inMemory } = await node({ owner: "org" });
  await stream.apply(grant("top", "org", "lead"));
  await stream.simulate(many(500, task));
  expect([await inMemory(), (await authority.fresh("s")).state.resident.filters.byKey.size]).toEqual([1, 0]);
});

test("a revoke of a live grant needs no index, and a question that does fails closed", async () => {
  const { stream } = await node({ owner: "org" }, tiny());
  await stream.append([grant("top", "org", "lead"), ...many(10, task)]);
  const spy = vi.spyOn(HistoryIndex.prototype, "lookUp").mockImplementation(() => {
    throw new Error("the disk is gone");
  });
  onTestFinished(() => spy.mockRestore());
  await expect(stream.apply(grant("task1", "org", "eve"))).rejects.toThrow(/disk/);
  expect((await stream.apply(revoke("top"))).ended).toBe(1);
});
