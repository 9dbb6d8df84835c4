/** Records to bytes and back. Every log stores a batch as one format byte and then an Avro array of records. */
import avsc from "avsc";
import { must, ResidualAuthError } from "../errors.ts";
import { type Entry, formatOf, type PolicyRecord, rulesDiffer } from "../ledger/entry.ts";
import type { Event } from "../ledger/event.ts";
import type { Privilege } from "../ledger/fields.ts";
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
avroType(stored.entry2Avro);
const batchType = avroType({ type: "array", items: stored.recordBranches });
const eventsType = avroType({ type: "array", items: ["Grant", "Revoke", "Status", "Attempt"] });

/** How avsc holds a branch of a union of records. */
interface Branch<T> {
  unwrap(): T;
}
type Nullable<T> = { [K in keyof T]-?: undefined extends T[K] ? Exclude<T[K], undefined> | null : T[K] };
type StoredPolicy = Omit<Policy, "actions"> & { actions: { name: string; privilege: Privilege }[] };
export interface StoredEntry {
  event: Branch<Event>;
  verdict: Nullable<Verdict>;
  progress: Entry["progress"];
}

const branchNames = new Map(
  [...stored.recordBranches, "Grant", "Revoke", "Status", "Attempt"].map((name) => [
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

export function policyToAvro(policy: Policy): StoredPolicy {
  return { ...policy, actions: Object.entries(policy.actions).map(([name, privilege]) => ({ name, privilege })) };
}

function toAvro(record: LogRecord): object {
  if (record.kind === "entry") {
    const entry = entryToAvro(record);
    return formatOf(record) === 1 ? branch("entry", entry) : branch("entry2", { entry });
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

function fromAvro(
  wrapped: Branch<StoredPolicy | StoredEntry | { entry: StoredEntry } | Exclude<LogRecord, Entry | PolicyRecord>>,
): LogRecord {
  const value = wrapped.unwrap();
  if ("verdict" in value) {
    const entry = entryFromAvro(value);
    if (rulesDiffer(entry.event)) entry.format = 1;
    return entry;
  }
  if ("entry" in value) return entryFromAvro(value.entry);
  if ("kind" in value) return value;
  const actions = Object.fromEntries(value.actions.map(({ name, privilege }) => [name, privilege]));
  return { kind: "policy", policy: { ...value, actions } };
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

export function encodeBatch(records: readonly LogRecord[]): Buffer {
  const isNew = records.some((record) => record.kind === "entry" && formatOf(record) === 2);
  return encode(batchType, records.map(toAvro), isNew ? 2 : 1);
}

/** `where` names the log and stream, for the message. */
export function decodeBatch(bytes: Buffer, where: string): LogRecord[] {
  const version = bytes[0] ?? 0;
  if (version > stored.storedVersion) {
    const message = `${where} holds records of format ${version}, and this release reads up to ${stored.storedVersion}. Upgrade residualauth.`;
    throw new ResidualAuthError("NEWER_VERSION", message);
  }
  try {
    return (batchType.fromBuffer(bytes.subarray(1)) as Parameters<typeof fromAvro>[0][]).map(fromAvro);
  } catch (cause) {
    throw new ResidualAuthError("DAMAGED", `${where} is damaged: a record cannot be decoded.`, { cause });
  }
}

/** Events that have no verdict yet, as an ingest holds them between checking a file and appending it. */
export function encodeEvents(events: readonly Event[]): Buffer {
  const branches = events.map((event) => branch(event.type, event));
  return encode(eventsType, branches, stored.storedVersion);
}

export function decodeEvents(bytes: Buffer): Event[] {
  return (eventsType.fromBuffer(bytes.subarray(1)) as Branch<Event>[]).map((wrapped) => wrapped.unwrap());
}
