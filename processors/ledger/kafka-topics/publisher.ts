/** Publishes what the log holds, one plain record for each event or outcome, whichever node recorded it. */

import { decodeBatch } from "../../../schemas/avro/codec.ts";
import type { LogRecord } from "../../../schemas/record.ts";
import { unseal } from "../../log/kafka/envelope.ts";
import type { KafkaLog } from "../../log/kafka/log.ts";
import { type Entry, isGap } from "../../log/kafka/record-batches.ts";
import type { Log } from "../../log/port.ts";
import type { Encoder } from "./encoding.ts";
import { publicEvent } from "./public-event.ts";

/** Each send stays inside a broker's default limit. */
const sendBytes = 800_000;

type Message = { key: string; value: Buffer; headers?: Record<string, string> };

export type Encoders = Record<"events" | "outcomes", Encoder>;

/** Describes a run's outcomes, of which the ledger knows nothing. What it returns lasts for one page of the log. */
export type OutcomeRows = (
  log: Log,
) => (stream: string, outcome: Extract<LogRecord, { kind: "outcome" }>) => Promise<{ run: string }>;

export async function publish(
  partition: number,
  entries: Entry[],
  log: KafkaLog,
  encoders: Encoders,
  outcomeRows: OutcomeRows,
): Promise<void> {
  const place = (offset: number): string => `${log.broker.topic("log")} partition ${partition} offset ${offset}`;
  const envelopes = entries
    .flatMap((entry) => {
      if (isGap(entry)) throw entry.error;
      return entry.value ? [unseal(entry.value, place(entry.offset))] : [];
    })
    .filter(({ count }) => count > 0);
  // The entries are of one partition, so one lookup brings the replica past them all.
  if (envelopes[0]) await log.head(envelopes[0].stream);
  const outcomeRow = outcomeRows(log);
  const out = { events: [] as Message[], outcomes: [] as Message[] };
  let bytes = 0;
  const flush = async (): Promise<void> => {
    for (const [topic, messages] of Object.entries(out))
      if (messages.length > 0) await log.broker.send(topic, messages.splice(0));
    bytes = 0;
  };
  const add = (topic: keyof typeof out, key: string, record: object, headers?: Message["headers"]): void => {
    const value = encoders[topic](record);
    out[topic].push({ key, value, headers });
    bytes += Buffer.byteLength(Object.values(headers ?? {}).join("")) + value.length + key.length + 16;
  };
  for (const envelope of envelopes) {
    const { stream } = envelope;
    for (const record of (await log.holds(envelope)) ? decodeBatch(envelope.body, stream) : []) {
      if (record.kind === "policy") add("events", stream, { stream, seq: 0, t: 0, type: "policy", ...record.policy });
      if (record.kind === "entry") {
        const { row, headers } = publicEvent(stream, record);
        add("events", stream, row, headers);
      }
      if (record.kind === "outcome") {
        const row = await outcomeRow(stream, record);
        add("outcomes", row.run, row);
      }
      if (bytes > sendBytes) await flush();
    }
  }
  await flush();
}
