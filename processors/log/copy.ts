/** Moves streams between logs as they are, with their verdicts. */
import { createHash } from "node:crypto";
import { encodeBatch } from "../../schemas/avro/codec.ts";
import { quote, ResidualAuthError } from "../../schemas/errors.ts";
import type { LogRecord } from "../../schemas/record.ts";
import type { Log } from "./port.ts";
import { splitWhenTooLarge } from "./split-batch.ts";

const recordsAtOnce = 2_000;

export interface Copied {
  stream: string;
  head: number;
  copied: number;
  digest: string;
}

/** Of each record's bytes, so it does not depend on how a log batches them. */
async function digestUpTo(log: Log, stream: string, last: number): Promise<string> {
  const hash = createHash("sha256");
  for await (const { first, records } of log.read(stream, 0)) {
    for (const record of records.slice(0, last + 1 - first)) hash.update(encodeBatch([record]));
    if (first + records.length > last) break;
  }
  return hash.digest("hex");
}

async function appendAll(log: Log, stream: string, expectedSeq: number, records: LogRecord[]): Promise<void> {
  for await (const won of splitWhenTooLarge(records, (part, offset) =>
    log.append(stream, expectedSeq + offset, part),
  )) {
    if (!won)
      throw new ResidualAuthError("CONFLICT", `Something else is writing stream ${quote(stream)} in ${log.name}.`);
  }
}

/** Goes on from wherever the target stands, once it has seen that the target holds a prefix of the source. */
export async function copyStream(
  from: Log,
  to: Log,
  stream: string,
  onCopied: (records: number) => void,
): Promise<Copied> {
  const [head, before] = [await from.head(stream), await to.head(stream)];
  if (head < 0)
    throw new ResidualAuthError("NOT_FOUND", `There is no stream ${quote(stream)} in the log ${from.name}.`);
  const compared = async (last: number): Promise<string> => {
    const [source, target] = await Promise.all([from, to].map((log) => digestUpTo(log, stream, last)));
    if (source !== undefined && source === target) return source;
    throw new ResidualAuthError(
      "CONFLICT",
      `Stream ${quote(stream)} has another history in ${to.name} than in ${from.name}.`,
    );
  };
  if (before >= 0 && before !== head) await compared(before);
  let [at, pending]: [number, LogRecord[]] = [before, []];
  for await (const { first, records } of before < head ? from.read(stream, before + 1) : []) {
    pending = pending.concat(records.slice(0, head + 1 - first));
    if (pending.length < recordsAtOnce && at + pending.length < head) continue;
    await appendAll(to, stream, at, pending);
    onCopied(pending.length);
    [at, pending] = [at + pending.length, []];
    if (at === head) break;
  }
  return { stream, head, copied: head - before, digest: await compared(head) };
}
