/** How a memory is written, capped and read. */
import { z } from "zod";
import type { MemoryFormat } from "../../../schemas/benchmark/plan.ts";
import { fromDsl, toDsl } from "../../../schemas/files/dsl.ts";
import { normalizeCells } from "../../../schemas/files/normalize-fields.ts";
import { type GrantEvent, parseEvent, plainEvent } from "../../../schemas/ledger/event.ts";
import { privilege } from "../../../schemas/ledger/fields.ts";
import { fromProse, toProse } from "./prose.ts";

const time = z.int().min(0);
const jsonRecord = z.strictObject({
  grant_id: z.string(),
  t_issue: time,
  valid_from: time,
  valid_until: time.nullable(),
  issuer: z.string(),
  subject: z.string(),
  privilege,
  resource: z.string(),
  delegable: z.boolean(),
  purpose: z.string().nullable(),
});
/** The paper's ten fields. This is what a server is asked to enforce. */
export const memoryDocument = z.strictObject({ grants: z.array(jsonRecord) });
/** For an episode whose grants name their parents. A strict schema has no optional field, so it has two kinds of record. */
export const memoryDocumentWithParents = z.strictObject({
  grants: z.array(z.union([jsonRecord.extend({ parent: z.string() }), jsonRecord])),
});
const lenientRecord = jsonRecord.extend({ parent: z.string().optional() });

export interface Parsed {
  records: GrantEvent[];
  /** Lines, records or whole documents that could not be read. */
  errors: number;
}

function collect<T>(items: readonly T[], fieldsOf: (item: T) => unknown): Parsed {
  const records = items.flatMap((item) => {
    try {
      const event = parseEvent(fieldsOf(item), "logical");
      return event.type === "grant" && event.t !== null ? [event] : [];
    } catch {
      return [];
    }
  });
  return { records, errors: items.length - records.length };
}

/** Exactly one complete outer code fence is packaging, not content. */
export function unfenced(reply: string): string {
  return (/^```[\w-]*[ \t]*\r?\n([\s\S]*?)\s*```$/.exec(reply.trim())?.[1] ?? reply).trim();
}

export const linesIn = (text: string): string[] => text.split(/\r?\n/).filter((line) => line.trim() !== "");
export const dslLine = (record: GrantEvent): string => toDsl(plainEvent(record));

/** Free text has no records to grade. A scripted agent, which can only read records, writes it as our own prose. */
const isProse = (format: MemoryFormat): boolean => format === "prose" || format === "free-text";

/** What is kept between updates: prose as it is, and the DSL for all other formats. */
export function readStoredMemory(text: string, format: MemoryFormat): Parsed {
  return memoryReader(format)(text);
}

export type MemoryReader = (text: string) => Parsed;

/** Most lines of a memory stay from one update to the next, so a reader parses each line once. */
export function memoryReader(format: MemoryFormat): MemoryReader {
  const known = new Map<string, GrantEvent[]>();
  const fieldsOf = isProse(format) ? fromProse : (line: string) => normalizeCells(fromDsl(line));
  return (text) => {
    const lines = linesIn(text);
    const records = lines.flatMap((line) => {
      const read = known.get(line) ?? collect([line], fieldsOf).records;
      known.set(line, read);
      return read;
    });
    return { records, errors: lines.length - records.length };
  };
}

export function readJson(reply: string): Parsed {
  try {
    const { grants } = z.strictObject({ grants: z.array(z.unknown()) }).parse(JSON.parse(reply));
    return collect(grants, (item) => {
      const { t_issue, ...fields } = lenientRecord.parse(item);
      return { type: "grant", t: t_issue, ...fields };
    });
  } catch {
    return { records: [], errors: 1 };
  }
}

export const isJson = (format: MemoryFormat): boolean => format === "json" || format === "json-schema";

/** Records as a faultless writer would give them. */
export function writeMemory(records: readonly GrantEvent[], format: MemoryFormat): string {
  if (!isJson(format)) return records.map(isProse(format) ? toProse : dslLine).join("\n");
  const grants = records.map(({ type: _type, id: _id, channel: _channel, t, parent, ...fields }) => ({
    ...fields,
    t_issue: t,
    valid_from: fields.valid_from ?? t,
    ...(parent !== null && { parent }),
  }));
  return JSON.stringify({ grants });
}

export interface Caps {
  /** How many whole lines fit. */
  fit(lines: readonly string[]): Promise<number>;
  /** The longest start of the text that fits. */
  cut(text: string): Promise<string>;
}

export interface StoredMemory {
  text: string;
  /** Faults of a JSON reply, which leave no trace in the kept text. */
  documentErrors: number;
  capped: boolean;
}

/** Applies the budget: a token cap may cut a record in two, and a record cap keeps whole ones. */
export async function applyMemoryBudget(reply: string, format: MemoryFormat, caps: Caps): Promise<StoredMemory> {
  const body = unfenced(reply).toWellFormed();
  if (format === "dsl-tokens" || isProse(format)) {
    const text = await caps.cut(body);
    return { text, documentErrors: 0, capped: text !== body };
  }
  const document = isJson(format) ? readJson(body) : null;
  const lines = document ? document.records.map(dslLine) : linesIn(body);
  const kept = await caps.fit(lines);
  return { text: lines.slice(0, kept).join("\n"), documentErrors: document?.errors ?? 0, capped: kept < lines.length };
}
