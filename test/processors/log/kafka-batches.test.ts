import { createRequire } from "node:module";
import { gzipSync } from "node:zlib";
import zstd from "@bokuweb/zstd-wasm";
import fc from "fast-check";
import lz4 from "lz4-napi";
import { compressSync as snappy } from "snappy";
import { expect, test } from "vitest";
import { CommandDecider } from "../../../processors/ledger/kafka-topics/commands.ts";
import { decompressors } from "../../../processors/log/kafka/codecs.ts";
import { PartitionProgress } from "../../../processors/log/kafka/progress.ts";
import { readBatches } from "../../../processors/log/kafka/record-batches.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { grant, revoke, status } from "../../support/streams.ts";

const kafkajs = (path) => createRequire(import.meta.url)(`kafkajs/src/${path}`);
const [{ RecordBatch }, encodeRecord, crc32c] = ["v0", "record/v0", "crc32C"].map((name) =>
  kafkajs(`protocol/recordBatch/${name}`),
);

/** Encoded by kafkajs. */
async function batchAt(firstOffset, deltas, { producerId = -1, attributes = 0 } = {}) {
  const records = deltas.map((offsetDelta) => encodeRecord({ offsetDelta, value: `at ${firstOffset + offsetDelta}` }));
  const { buffer } = await RecordBatch({ firstOffset, lastOffsetDelta: deltas.at(-1), producerId, records });
  buffer.writeInt16BE(attributes, 21);
  buffer.writeUInt32BE(crc32c(buffer.subarray(21)), 17);
  return buffer;
}

function xerial(bytes) {
  const [block, length] = [snappy(bytes), Buffer.alloc(4)];
  length.writeUInt32BE(block.length);
  return Buffer.concat([Buffer.from("82534e41505059000000000100000001", "hex"), length, block]);
}

const forms = [
  ["gzip", 1, gzipSync],
  ["raw snappy", 2, snappy],
  ["xerial snappy", 2, xerial],
  ["lz4", 3, lz4.compressFrameSync],
  ["lz4 with checksums", 3, (bytes) => lz4.compressFrameSync(bytes, { contentChecksum: true, blockChecksums: true })],
  ["zstd", 4, (bytes) => Buffer.from(zstd.compress(bytes, 1))],
];

test.for(forms)(
  "%s is read, also in several frames, but not cut short or past the limit",
  ([name, codec, compress]) => {
    const decompress = decompressors.get(codec);
    const text = fc.tuple(fc.string({ minLength: 1 }), fc.integer({ min: 1, max: 40_000 }));
    fc.assert(
      fc.property(text, ([word, times]) => {
        const plain = Buffer.from(word.repeat(times));
        const packed = compress(plain);
        expect(decompress(packed).equals(plain)).toBe(true);
        expect(() => decompress(packed.subarray(0, -1))).toThrow();
        if (name !== "raw snappy")
          expect(decompress(Buffer.concat([packed, packed])).equals(Buffer.concat([plain, plain]))).toBe(true);
      }),
      { seed: 1, numRuns: 25 },
    );
    expect(() => decompress(compress(Buffer.alloc(limits.kafkaBatchBytes + 1)))).toThrow(/more than the limit/);
  },
);

test("a zstd frame that does not state its size is bounded too", () => {
  // Blocks that repeat one byte 128 KiB times.
  const frame = (blocks) => Buffer.from(`28b52ffd0038${"02001061".repeat(blocks - 1)}03001061`, "hex");
  expect(
    decompressors
      .get(4)(frame(20))
      .equals(Buffer.alloc(20 << 17, "a")),
  ).toBe(true);
  expect(() => decompressors.get(4)(frame(100_000))).toThrow(/more than the limit/);
});

/** Whether a reader gets just the committed records of random transactions, from fetches cut at random bytes. */
function readsCommitted(listed) {
  const step = fc.record({ producerId: fc.nat(3), act: fc.constantFrom("send", "send", "abort", "abort", "commit") });
  const property = fc.asyncProperty(fc.array(step, { size: "medium" }), fc.nat(900), async (steps, cut) => {
    const [log, open, aborted, committed] = [[], new Map(), [], []];
    for (const { producerId, act } of [...steps, ...[0, 1, 2, 3].map((id) => ({ producerId: id, act: "abort" }))]) {
      const [offset, sent] = [log.length, open.get(producerId) ?? []];
      log.push(await batchAt(offset, [0], { producerId, attributes: act === "send" ? 0x10 : 0x30 }));
      open.set(producerId, act === "send" ? [...sent, offset] : []);
      if (act === "commit") committed.push(...sent);
      if (act === "abort" && sent.length > 0)
        aborted.push({ producerId: BigInt(producerId), firstOffset: sent[0], marker: offset });
    }
    const read = [];
    for (let from = 0; from < log.length; ) {
      const bytes = Buffer.concat(log.slice(from)).subarray(0, log[from].length + cut);
      const { entries, next } = readBatches(bytes, from, listed(aborted, from));
      read.push(...entries.map(({ value }) => String(value)));
      from = next;
    }
    expect(read).toEqual(committed.sort((a, b) => a - b).map((offset) => `at ${offset}`));
  });
  return fc.check(property, { seed: 2, numRuns: 150, endOnFailure: true }).then(({ failed }) => !failed);
}

test("aborted transactions are left out however they overlap and wherever a fetch ends", async () => {
  expect(await readsCommitted((aborted, from) => aborted.filter(({ marker }) => marker >= from))).toBe(true);
  // The planted fault: forgetting the transactions that began before the fetch.
  expect(await readsCommitted((aborted, from) => aborted.filter(({ firstOffset }) => firstOffset >= from))).toBe(false);
});

test("a compacted offset, an unknown codec and a damaged header are gaps that take no good record with them", async () => {
  const damaged = await batchAt(7, [0, 1]);
  damaged.writeInt32BE(1_000, 23);
  const log = [
    [2, await batchAt(0, [0, 2])],
    [6, await batchAt(5, [0, 1], { attributes: 7 })],
    [8, damaged],
    [9, await batchAt(9, [0])],
  ];
  const read = [];
  for (let from = 0; from < 10; ) {
    const { entries, next } = readBatches(
      Buffer.concat(log.filter(([last]) => last >= from).map(([, b]) => b)),
      from,
      [],
    );
    read.push(
      ...entries.map(({ offset, lastOffset, error }) => (error ? `${error.code} ${offset}-${lastOffset}` : offset)),
    );
    from = next;
  }
  expect(read).toEqual([0, "NOT_FOUND 1-1", 2, "NOT_FOUND 3-4", "DAMAGED 5-6", "DAMAGED 7-7", "DAMAGED 8-8", 9]);
});

test("a partition's delay is the age of what is unhandled, so steady traffic has none and a hang shows", () => {
  let now = 0;
  const progress = new PartitionProgress(() => now);
  for (let end = 10; end <= 100; end += 10) {
    now += 100;
    progress.sawEnd(end, end - 20);
    progress.reached(end - 10);
  }
  expect(progress.status(0)).toMatchObject({ delayMs: 100, waiting: 10 });
  now += 60_000;
  expect(progress.status(0).delayMs).toBe(60_100);
});

test("when the log fails an append, no revoke overtakes its grant, and nothing is dead-lettered twice", async () => {
  const [appended, letters] = [[], []];
  let failures = 1;
  const append = async (_stream, events) => {
    if (failures-- > 0) throw new ResidualAuthError("UNAVAILABLE", "The log is down.");
    appended.push(...events.map(({ type }) => type).filter((type) => type !== "status"));
    return [];
  };
  const deadLetters = { add: ({ offset }) => letters.push(offset), makeRoom() {}, unfinished: () => null };
  const decider = new CommandDecider(0, { backend: { append }, registry: null, deadLetters, onCommand() {} });
  const entries = ["junk", grant("g", "org", "agent"), ...new Array(600).fill(status()), revoke("g")].map(
    (command, offset) => ({
      offset,
      timestamp: "1",
      key: Buffer.from("s"),
      value: Buffer.from(JSON.stringify(command)),
    }),
  );
  await expect(decider.handle(entries)).rejects.toThrow(/log is down/);
  await decider.handle(entries);
  expect([appended, letters]).toEqual([["grant", "revoke"], [0]]);
});
