/** Old events leave memory for an index, which holds nothing that the log does not. */

import { rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, onTestFinished, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { decodeSnapshot, encodeSnapshot } from "../../../processors/ledger/projection/snapshot.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { openLog } from "../../../processors/log/open.ts";
import { applyBatch } from "../../../projections/ledger/rules/apply-batch.ts";
import { LedgerState } from "../../../projections/ledger/state.ts";
import { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { decodeBatch, encodeBatch } from "../../../schemas/avro/codec.ts";
import { parseBatch } from "../../../schemas/ledger/batch.ts";
import { parsePolicy } from "../../../schemas/ledger/policy.ts";
import { newIdempotencyKey } from "../../../services/client/idempotency-key.ts";
import { scratch } from "../../support/processes.ts";
import { attempt, grant, mayEdit, revoke } from "../../support/streams.ts";

const calls = (keys) => keys.map((id) => attempt("ann", { id }));
const numbered = (length, prefix) => Array.from({ length }, (_, n) => `${prefix}${n}`);
const leftAt = async (authority, at) => (await authority.ask("s", "check", mayEdit("ann", { at }))).remaining.calls;

async function started(log, index, observer) {
  const authority = new Authority(log, { index, observer });
  await authority.create("s", { owner: "org" });
  await authority.append("s", [grant("g", "org", "ann", { id: "grant", budget: { calls: 100_000 } })]);
  return authority;
}

test("a node that starts from a snapshot with no index still knows every key and checkpoint", async () => {
  const path = join(scratch(), "log.db");
  const index = { path: `${path}-index` };
  const keys = [newIdempotencyKey(), ...numbered(24_000, "k")];
  const first = await started(await openLog(path), index);
  for (let done = 0; done < keys.length; done += 4_000) await first.append("s", calls(keys.slice(done, done + 4_000)));
  const { history } = (await first.fresh("s")).state;
  expect(history.save().keys.length).toBeLessThanOrEqual(5_120);
  await first.close();
  rmSync(index.path);

  const second = new Authority(await openLog(path), { index });
  onTestFinished(() => second.close());
  expect((await second.fresh("s")).startSeq).toBe(24_002);
  expect((await second.append("s", calls(keys.slice(0, 2)))).map(({ seq }) => seq)).toEqual([2, 3]);
  await expect(second.append("s", [attempt("ann", { id: "k5", resource: "other" })])).rejects.toMatchObject({
    field: "id",
  });
  expect([await leftAt(second, 1), await leftAt(second, 777), await leftAt(second)]).toEqual([100_000, 99_224, 75_999]);
});

test("a snapshot of many grants, with terms and odd names, gives back the same state", async () => {
  const state = new LedgerState(parsePolicy({ owner: "org", actions: { gapOf: "View", sizes: "View" } }));
  for (const batch of [0, 1]) {
    const events = numbered(9_000, `g${batch}-`).map((id) => grant(id, "org", id, { where: { gapOf: { in: [id] } } }));
    applyBatch(state, parseBatch(events, "logical"), 0, () => undefined);
  }
  state.commit();
  const bytes = await encodeSnapshot({ state, ingests: [], attested: null });
  const digestOf = (each) => new LedgerQueries(each, () => 0).residual({ limit: 1 }).digest;
  expect(digestOf((await decodeSnapshot(bytes)).state)).toBe(digestOf(state));
  expect(await decodeSnapshot(bytes.subarray(0, -9))).toBeNull();
});

test("an index of another log of the same name is not believed", async () => {
  const index = { path: join(scratch(), "index.db"), segmentEvents: 8, keptEvents: 8 };
  const [one, other] = [await started(new MemoryLog(), index), await started(new MemoryLog(), index)];
  await one.append("s", calls(numbered(50, "one")));
  await other.append("s", [{ type: "status", text: "" }, ...calls(numbered(50, "other"))]);
  expect([await leftAt(one, 5), await leftAt(other, 5), await leftAt(one, 6)]).toEqual([99_996, 99_997, 99_995]);
  expect((await other.append("s", calls(["one0"])))[0].seq).toBe(53);
  expect((await one.append("s", calls(["one0"])))[0].seq).toBe(2);
  await Promise.all([one.close(), other.close()]);
});

test("while the index cannot be written, history stays in memory and someone is told", async () => {
  const [blocker, told] = [join(scratch(), "file"), []];
  writeFileSync(blocker, "");
  const index = { path: join(blocker, "index.db"), segmentEvents: 8, keptEvents: 8 };
  const authority = await started(new MemoryLog(), index, { indexFailed: (message) => told.push(message) });
  await authority.append("s", calls(numbered(50, "k")));
  expect([await leftAt(authority, 5), told]).toEqual([99_996, [expect.stringMatching(/RESIDUALAUTH_INDEX/)]]);
  await authority.close();
});

test("a stream goes on past 2^31 and 2^32 events", () => {
  for (const edge of [2 ** 31, 2 ** 32]) {
    const policy = parsePolicy({ owner: "org" });
    const { saved } = new LedgerState(policy).save();
    saved.history.archived = { ...saved.history.archived, upTo: edge - 2 };
    const state = new LedgerState(policy, null, saved);
    const events = [grant("g", "org", "ann", { budget: { calls: 5 } }), attempt("ann"), attempt("ann"), revoke("g")];
    const { entries } = applyBatch(state, parseBatch(events, "logical"), 0, () => undefined);
    state.commit();
    const reader = new LedgerQueries(state, () => 0);
    const answers = [-2, -1, 0, 1, 2].map((step) => reader.check(mayEdit("ann", { at: edge + step })));
    expect(answers.map(({ remaining, reasons }) => remaining?.calls ?? reasons[0].code)).toEqual([
      "NO_VERIFIED_GRANT",
      5,
      4,
      3,
      "REVOKED",
    ]);
    expect(decodeBatch(encodeBatch(entries), "here").at(-1).verdict.seq).toBe(edge + 2);
  }
});
