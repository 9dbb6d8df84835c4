/** Records to bytes and back. Every log stores a batch as one format byte and then an Avro array of records. */

import avsc from "avsc";
import { must, ResidualAuthError } from "../errors.ts";
import { type Entry, fitsFormat1, formatOf, type PolicyRecord, rulesDiffer } from "../ledger/entry.ts";
import type { AmendEvent, Event } from "../ledger/event.ts";
import { eventKinds } from "../ledger/event-kinds.ts";
import type { Privilege } from "../ledger/fields.ts";
import { optionalFieldsOf } from "../ledger/optional-fields.ts";
import type { Policy } from "../ledger/policy.ts";
import type { Verdict } from "../ledger/verdict.ts";
import type { LogRecord } from "../record.ts";
import * as stored from "./stored.ts";

const registry: Record<string, avsc.Type> = {};

/** Compiles an Avro schema that may name the stored types. */
export function avroType(schema: unknown): avsc.Type {
  return avsc.Type.forSchema(schema as avsc.Schema, { registry, namespace: "residualauth" });
}

const { privilegeAvro, armAvro, labelAvro, policyAvro, eventAvro, verdictAvro, entryAvro, runAvro } = stored;
[privilegeAvro, armAvro, labelAvro, policyAvro, ...eventAvro, verdictAvro, entryAvro, ...runAvro].forEach(avroType);
[...stored.format2Avro, ...stored.tokenAvro, stored.requestAvro].forEach(avroType);
const batchType = avroType({ type: "array", items: stored.recordBranches });
const [recordType, countType] = [(batchType as avsc.types.ArrayType).itemsType, avroType("long")];
const eventsType = avroType({ type: "array", items: ["Grant", "Revoke", "Status", "Attempt"] });
const events2Type = avroType({ type: "array", items: "Event2" });

/** How avsc holds a branch of a union of records. */
interface Branch<T> {
  unwrap(): T;
}
type Nullable<T> = { [K in keyof T]-?: undefined extends T[K] ? Exclude<T[K], undefined> | null : T[K] };
type StoredActions = { name: string; privilege: Privilege }[];
type StoredPolicy = Omit<Policy, "actions"> & { actions: StoredActions };
export interface StoredEntry {
  event: Branch<Event>;
  verdict: Nullable<Verdict>;
  progress: Entry["progress"];
}
interface StoredEvent2 {
  event: Branch<Exclude<Event, AmendEvent> | (Omit<AmendEvent, "actions"> & { actions: StoredActions })>;
  more: string | null;
}
interface StoredEntry2 {
  event2: StoredEvent2;
  verdict: Nullable<Verdict> & { more: string | null };
  progress: Entry["progress"];
}
type StoredRecord = Branch<StoredPolicy | StoredEntry | StoredEntry2 | Exclude<LogRecord, Entry | PolicyRecord>>;

/** About a millisecond of decoding. */
const bytesAtOnce = 1 << 15;

const branchNames = new Map(
  [...stored.recordBranches, ...Object.values(eventKinds).map((kind) => kind.stored)].map((name) => [
    name.toLowerCase(),
    `residualauth.${name}`,
  ]),
);

export function branch(kind: string, value: object): object {
  const wrapped: Record<string, object> = {};
  wrapped[must(branchNames.get(kind))] = value;
  return wrapped;
}

export function entryToAvro({ event, verdict, progress }: Entry): object {
  return {
    event: branch(event.type, event),
    verdict: {
      seq: verdict.seq,
      t: verdict.t,
      outcome: verdict.outcome,
      parent: verdict.parent ?? null,
      ended: verdict.ended ?? null,
      code: verdict.code ?? null,
      message: verdict.message ?? null,
      path: verdict.path ?? null,
      reasons: verdict.reasons ?? null,
    },
    progress,
  };
}

const actionsToAvro = (actions: Policy["actions"]): StoredActions =>
  Object.entries(actions).map(([name, privilege]) => ({ name, privilege }));
const actionsFromAvro = (actions: StoredActions): Policy["actions"] =>
  Object.fromEntries(actions.map(({ name, privilege }) => [name, privilege]));

export function policyToAvro(policy: Policy): StoredPolicy {
  return { ...policy, actions: actionsToAvro(policy.actions) };
}

function event2ToAvro(event: Event): object {
  const more = optionalFieldsOf(event);
  const fields = event.type === "amend" ? { ...event, actions: actionsToAvro(event.actions) } : event;
  return { event: branch(event.type, fields), more: more && JSON.stringify(more) };
}

function event2FromAvro({ event, more }: StoredEvent2): Event {
  const fields = event.unwrap();
  if (fields.type === "amend") return { ...fields, actions: actionsFromAvro(fields.actions) };
  return more === null ? fields : Object.assign(fields, JSON.parse(more) as object);
}

function entry2ToAvro({ event, verdict, progress, writtenBy }: Entry): object {
  const { seq, t, outcome, parent = null, ended = null, path = null, ...others } = verdict;
  const more = JSON.stringify(writtenBy === undefined ? others : { ...others, written_by: writtenBy });
  const fixed = { seq, t, outcome, parent, ended, path, more: more === "{}" ? null : more };
  return { event2: event2ToAvro(event), verdict: fixed, progress };
}

function entry2FromAvro({ event2, verdict: fixed, progress }: StoredEntry2): Entry {
  const event = event2FromAvro(event2);
  const verdict: Verdict = { seq: fixed.seq, t: fixed.t, outcome: fixed.outcome };
  if (fixed.outcome === "accepted" && event.type === "grant") verdict.parent = fixed.parent;
  if (fixed.ended !== null) verdict.ended = fixed.ended;
  if (fixed.path !== null) verdict.path = fixed.path;
  const entry: Entry = { kind: "entry", event, verdict, progress };
  if (fixed.more === null) return entry;
  const { written_by, ...more } = JSON.parse(fixed.more) as Partial<Verdict>;
  Object.assign(verdict, more);
  return written_by === undefined ? entry : { ...entry, writtenBy: written_by };
}

function toAvro(record: LogRecord): object {
  if (record.kind === "entry") {
    return formatOf(record) === 1 ? branch("entry", entryToAvro(record)) : branch("entry2", entry2ToAvro(record));
  }
  return branch(record.kind, record.kind === "policy" ? policyToAvro(record.policy) : record);
}

function verdictFromAvro(verdict: Nullable<Verdict>, event: Event): Verdict {
  const { seq, t, outcome, ended, code, message, path, reasons } = verdict;
  if (outcome === "accepted" && event.type === "grant") return { seq, t, outcome, parent: verdict.parent };
  if (ended !== null) return { seq, t, outcome, ended };
  if (path !== null) return { seq, t, outcome, path };
  if (reasons !== null) return { seq, t, outcome, reasons: reasons.map((reason) => ({ ...reason })) };
  return code === null ? { seq, t, outcome } : { seq, t, outcome, code, message: message ?? "" };
}

function entryFromAvro(value: StoredEntry): Entry {
  const event = value.event.unwrap();
  return { kind: "entry", event, verdict: verdictFromAvro(value.verdict, event), progress: value.progress };
}

function fromAvro(wrapped: StoredRecord): LogRecord {
  const value = wrapped.unwrap();
  if ("event2" in value) return entry2FromAvro(value);
  if ("verdict" in value) {
    const entry = entryFromAvro(value);
    if (rulesDiffer(entry.event)) entry.format = 1;
    return entry;
  }
  if ("kind" in value) return value;
  return { kind: "policy", policy: { ...value, actions: actionsFromAvro(value.actions) } };
}

/** Encodes into a buffer of a guessed size; avsc's own `toBuffer` encodes twice whatever passes 1 KiB. */
function encode(type: avsc.Type, items: object[], format: number): Buffer {
  for (let size = 256 + 192 * items.length; ; ) {
    const bytes = Buffer.allocUnsafe(size);
    bytes[0] = format;
    const end = type.encode(items, bytes, 1);
    if (end >= 0) return bytes.subarray(0, end);
    size -= end;
  }
}

const format2Branches = new Set(["entry2", "minted", "withdrawn", "request"].map((kind) => branchNames.get(kind)));

function needsFormat2(wrapped: object): boolean {
  for (const name in wrapped) if (format2Branches.has(name)) return true;
  return false;
}

export function encodeBatch(records: readonly LogRecord[]): Buffer {
  const branches = records.map(toAvro);
  return encode(batchType, branches, branches.some(needsFormat2) ? 2 : 1);
}

/** `where` names the log and stream, for the message. */
export function decodeBatch(bytes: Buffer, where: string): LogRecord[] {
  const version = bytes[0] ?? 0;
  if (version > stored.storedVersion) {
    const message = `${where} holds records of format ${version}, and this release reads up to ${stored.storedVersion}. Upgrade residualauth.`;
    throw new ResidualAuthError("NEWER_VERSION", message);
  }
  try {
    return (batchType.fromBuffer(bytes.subarray(1)) as StoredRecord[]).map(fromAvro);
  } catch (cause) {
    throw undecodable(where, cause);
  }
}

/** The same, with pauses. The largest batch would otherwise hold the thread for tens of milliseconds. */
export function* decodeBatchInSteps(bytes: Buffer, where: string): Generator<void, LogRecord[], void> {
  if (bytes.length < bytesAtOnce || must(bytes[0]) > stored.storedVersion) return decodeBatch(bytes, where);
  let offset = 1;
  const next = <T>(type: avsc.Type): T => {
    const item = type.decode(bytes, offset);
    if (item.offset < 0) throw new Error("the batch is cut short");
    offset = item.offset;
    return item.value as T;
  };
  const records: LogRecord[] = [];
  try {
    // An Avro array is blocks that each begin with a count, and then a count of 0.
    for (let count = next<number>(countType), pausedAt = 0; count !== 0; count = next<number>(countType)) {
      if (count < 0) return decodeBatch(bytes, where);
      for (; count > 0; count--) {
        records.push(fromAvro(next<StoredRecord>(recordType)));
        if (offset - pausedAt < bytesAtOnce) continue;
        pausedAt = offset;
        yield;
      }
    }
    if (offset !== bytes.length) throw new Error("bytes follow the last record");
  } catch (cause) {
    throw undecodable(where, cause);
  }
  return records;
}

function undecodable(where: string, cause: unknown): ResidualAuthError {
  return new ResidualAuthError("DAMAGED", `${where} is damaged: a record cannot be decoded.`, { cause });
}

/**
 * Events that have no verdict yet, as an ingest holds them between checking a file and appending it. A file is known by
 * the hash of these bytes, so events that fit format 1 keep theirs, and an ingest begun in that format can be resumed.
 */
export function encodeEvents(events: readonly Event[]): Buffer {
  if (!events.every(fitsFormat1)) return encode(events2Type, events.map(event2ToAvro), 2);
  const branches = events.map((event) => branch(event.type, event));
  return encode(eventsType, branches, 1);
}

export function decodeEvents(bytes: Buffer): Event[] {
  if (bytes[0] === 2) return (events2Type.fromBuffer(bytes.subarray(1)) as StoredEvent2[]).map(event2FromAvro);
  return (eventsType.fromBuffer(bytes.subarray(1)) as Branch<Event>[]).map((wrapped) => wrapped.unwrap());
}
