/** What every log must do. `connect` opens one more handle on the same log, as another node would. */
import { randomUUID } from "node:crypto";
import { afterEach, describe, expect, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Ledger } from "../../../services/library/index.ts";
import { grant, mayEdit, randomStream, revoke, status } from "../../support/streams.ts";

const note = (text) => ({ kind: "exchange", key: String(text), request: "", reply: "" });
const fresh = () => `s-${randomUUID()}`;

async function keysOf(batches, from = 0, most = Infinity) {
  const keys = [];
  for await (const { first, records } of batches) {
    expect(first).toBe(from + keys.length);
    if (keys.push(...records.map(({ key }) => key)) >= most) break;
  }
  return keys;
}

export function logContract(name, connect) {
  describe(`the log contract on ${name}`, () => {
    const opened = [];
    const node = async () => opened[opened.push(await connect()) - 1];
    afterEach(() => Promise.all(opened.splice(0).map((log) => log.close())));

    test("a stream that was never written has no head and no records", async () => {
      const [log, stream] = [await node(), fresh()];
      expect([await log.head(stream), await keysOf(log.read(stream, 0))]).toEqual([-1, []]);
      expect((await log.streams()).map((row) => row.stream)).not.toContain(stream);
    });

    test("records are read in order from any position, also inside a batch", async () => {
      const [log, stream] = [await node(), fresh()];
      expect([
        await log.append(stream, -1, ["a", "b", "c"].map(note)),
        await log.append(stream, 2, [note("d")]),
      ]).toEqual([true, true]);
      for (let from = 0; from <= 5; from++)
        expect(await keysOf(log.read(stream, from), from)).toEqual(["a", "b", "c", "d"].slice(from));
      expect(await log.streams()).toContainEqual({ stream, head: 3 });
    });

    test("an append at any seq but the head loses and leaves nothing", async () => {
      const [log, stream] = [await node(), fresh()];
      expect(await log.append(stream, 0, [note("early")])).toBe(false);
      await log.append(stream, -1, ["a", "b"].map(note));
      for (const seq of [-1, 0, 2]) expect(await log.append(stream, seq, ["x", "y"].map(note))).toBe(false);
      expect(await keysOf(log.read(stream, 0))).toEqual(["a", "b"]);
    });

    test("of appends at one seq from two nodes exactly one wins, whole, and both read that one", async () => {
      const [nodes, stream] = [[await node(), await node()], fresh()];
      const winners = [];
      for (let round = 0; round < 15; round++) {
        const tries = [0, 1, 2, 3].map((n) => [`${round}.${n}a`, `${round}.${n}b`]);
        const won = await Promise.all(
          tries.map((keys, n) => nodes[n % 2].append(stream, 2 * round - 1, keys.map(note))),
        );
        expect(won.filter(Boolean)).toHaveLength(1);
        winners.push(...tries[won.indexOf(true)]);
      }
      for (const log of nodes)
        expect([await log.head(stream), await keysOf(log.read(stream, 0))]).toEqual([29, winners]);
    });

    test("a head counts every append that another node has had acknowledged", async () => {
      const [writer, reader, stream] = [await node(), await node(), fresh()];
      for (let seq = 0; seq < 20; seq++) {
        await writer.append(stream, seq - 1, [note(seq)]);
        expect(await reader.head(stream)).toBe(seq);
      }
    });

    test("a subscription catches up and follows, with no gap and no repeat, and ends on its signal", async () => {
      const [writer, reader, stream, stop] = [await node(), await node(), fresh(), new AbortController()];
      await writer.append(stream, -1, [0, 1, 2].map(note));
      const heard = keysOf(reader.subscribe(stream, 1, stop.signal), 1, 19);
      for (let seq = 3; seq < 20; seq++) await writer.append(stream, seq - 1, [note(seq)]);
      expect(await heard).toEqual(Array.from({ length: 19 }, (_, n) => String(n + 1)));
      const idle = keysOf(reader.subscribe(stream, 20, stop.signal), 20);
      setTimeout(() => stop.abort(), 50);
      expect(await idle).toEqual([]);
    });

    test("streams whose names differ by case or by a suffix stay apart", async () => {
      const [log, stream] = [await node(), fresh()];
      const names = [stream, stream.toUpperCase(), `${stream}:1`, `run/${stream}`];
      await Promise.all(names.map((each) => log.append(each, -1, [note(each)])));
      for (const each of names) expect(await keysOf(log.read(each, 0))).toEqual([each]);
    });

    test("a batch past the limit is refused, and the stream goes on", async () => {
      const [log, stream] = [await node(), fresh()];
      await expect(log.append(stream, -1, [note("x".repeat(9 << 20))])).rejects.toMatchObject({ code: "TOO_LARGE" });
      expect(await log.append(stream, -1, [note("x".repeat(500_000))])).toBe(true);
    });

    test("a seeded stream gives the verdicts and digests of the ledger in memory, on a second node too", async () => {
      const [{ policy, events }, stream] = [randomStream(4, 400), fresh()];
      const [ledger, writer, reader] = [new Ledger(policy), new Authority(await node()), new Authority(await node())];
      await writer.create(stream, policy);
      for (let at = 0; at < 400; at += 50) {
        expect(await writer.append(stream, events.slice(at, at + 50))).toEqual(
          ledger.append(events.slice(at, at + 50)),
        );
        expect(await reader.ask(stream, "residual", {})).toEqual(ledger.residual());
      }
    });

    test("two authorities that write at once lose nothing, and neither allows after the other's revoke", async () => {
      const [a, b, stream] = [new Authority(await node()), new Authority(await node()), fresh()];
      await Promise.all([a.create(stream, { owner: "org" }), b.create(stream, { owner: "org" })]);
      const verdicts = await Promise.all(
        Array.from({ length: 40 }, (_, n) => [a, b][n % 2].append(stream, [status(String(n))])),
      );
      expect(new Set(verdicts.map(([{ seq }]) => seq)).size).toBe(40);
      for (let round = 0; round < 8; round++) {
        await a.append(stream, [grant(`g${round}`, "org", "agent")]);
        expect((await b.ask(stream, "check", mayEdit("agent"))).allowed).toBe(true);
        await a.append(stream, [revoke(`g${round}`)]);
        expect((await b.ask(stream, "check", mayEdit("agent"))).allowed).toBe(false);
      }
    });
  });
}
