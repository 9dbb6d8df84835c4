import { expect, test, vi } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { ingest } from "../../../processors/ledger/ingest/ingest.ts";
import { copyStream } from "../../../processors/log/copy.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { checkBatchSize } from "../../../processors/log/port.ts";
import { sourceOf } from "../../../services/cli/context.ts";
import { workplace } from "../../support/processes.ts";
import { jsonl, status } from "../../support/streams.ts";

/** A log that takes three records at a time. */
function narrowLog() {
  const log = new MemoryLog();
  const append = log.append.bind(log);
  vi.spyOn(log, "append").mockImplementation(async (stream, seq, records) => {
    checkBatchSize(records.length, 3);
    return append(stream, seq, records);
  });
  return log;
}

test("a batch too large for a log goes in halves, in ingest with its lines and progress, and in copy", async () => {
  const authority = new Authority(narrowLog());
  const file = workplace().file("notes.jsonl", jsonl(Array.from({ length: 9 }, (_, n) => status(`note ${n}`))));
  const batches = [];
  for await (const { verdicts, lines, done } of ingest(authority, "s", sourceOf(file), { policy: { owner: "org" } })) {
    expect(verdicts.map(({ seq }) => seq)).toEqual(lines);
    expect((await authority.info("s")).ingests).toMatchObject([{ from: lines[0] - 1, done, total: 9 }]);
    batches.push(lines);
  }
  expect(batches.map((lines) => lines.join(""))).toEqual(["12", "34", "56", "789"]);
  expect(await copyStream(authority.log, narrowLog(), "s", () => {})).toMatchObject({ head: 9, copied: 10 });
});
