/** JSON read in place, so that a part can be looked at or replaced and every other byte stays as it came. */
import { badInput, quote } from "../../../schemas/errors.ts";

const [quotation, backslash, comma] = [0x22, 0x5c, 0x2c];
const opens = (byte: number | undefined): boolean => byte === 0x7b || byte === 0x5b;
const closes = (byte: number | undefined): boolean => byte === 0x7d || byte === 0x5d;
const isSpace = (byte: number | undefined): boolean => byte !== undefined && byte <= 0x20;
const firstChars = { "{": "object", "[": "list", '"': "text", t: "boolean", f: "boolean", n: "null" } as const;
const kinds = new Map(Object.entries(firstChars).map(([char, kind]) => [char.charCodeAt(0), kind]));

export type JsonKind = "object" | "list" | "text" | "number" | "boolean" | "null";

/** Bytes to put in the place of those from `start` up to `end`. */
export interface Edit {
  start: number;
  end: number;
  bytes: Buffer;
}

/** An item of a list, or a member of an object. `start` is that of its key, where it has one. */
export interface Child {
  key: string;
  start: number;
  value: RawJson;
}

function skipSpace(bytes: Buffer, from: number): number {
  let at = from;
  while (isSpace(bytes[at])) at++;
  return at;
}

function endOfText(bytes: Buffer, start: number): number {
  for (let at = bytes.indexOf(quotation, start + 1); at >= 0; at = bytes.indexOf(quotation, at + 1)) {
    let escapes = 0;
    while (bytes[at - 1 - escapes] === backslash) escapes++;
    if (escapes % 2 === 0) return at + 1;
  }
  throw badInput("The message is not JSON: a text has no end.");
}

function endOfValue(bytes: Buffer, start: number): number {
  if (bytes[start] === quotation) return endOfText(bytes, start);
  let at = start;
  if (!opens(bytes[start])) {
    while (at < bytes.length && bytes[at] !== comma && !closes(bytes[at]) && !isSpace(bytes[at])) at++;
    if (at > start) return at;
  }
  for (let depth = 0; at < bytes.length && depth >= 0; ) {
    const byte = bytes[at];
    at = byte === quotation ? endOfText(bytes, at) : at + 1;
    if (opens(byte)) depth++;
    else if (closes(byte) && --depth === 0) return at;
  }
  throw badInput("The message is not JSON: a value has no end.");
}

/** Go's decoder matches keys without regard to case, and takes the long s and the Kelvin sign for letters. */
const foldKey = (key: string): string => key.toUpperCase().toLowerCase();

/** It finds where values lie, and does not check that they are valid. */
export class RawJson {
  readonly bytes: Buffer;
  readonly start: number;
  readonly end: number;
  private found: Child[] | undefined;
  private foldedKeys: string[] | undefined;

  constructor(bytes: Buffer, from = 0) {
    this.bytes = bytes;
    this.start = skipSpace(bytes, from);
    this.end = endOfValue(bytes, this.start);
  }

  get kind(): JsonKind {
    return kinds.get(this.bytes[this.start] ?? 0) ?? "number";
  }

  /** The value as it is written. */
  get source(): string {
    return this.bytes.toString("utf8", this.start, this.end);
  }

  /** What it says, if it is text. */
  get text(): string | undefined {
    return this.kind === "text" ? (JSON.parse(this.source) as string) : undefined;
  }

  /** None, unless it is an object or a list. */
  get children(): Child[] {
    this.found ??= opens(this.bytes[this.start]) ? this.scan() : [];
    return this.found;
  }

  /** Refuses a key that comes twice or in another case, since parsers disagree on which of them counts. */
  member(name: string): RawJson | undefined {
    if (this.kind !== "object") return undefined;
    const folded = foldKey(name);
    this.foldedKeys ??= this.children.map(({ key }) => foldKey(key));
    const place = this.foldedKeys.indexOf(folded);
    if (place < 0) return undefined;
    const first = this.children[place];
    if (first?.key === name && !this.foldedKeys.includes(folded, place + 1)) return first.value;
    throw badInput(`${quote(name)} is given twice or in another letter case, which servers read differently.`, name);
  }

  /** A member of a member, and so on. */
  at(...names: string[]): RawJson | undefined {
    return names.reduce<RawJson | undefined>((holder, name) => holder?.member(name), this);
  }

  replacedBy(value: unknown): Edit {
    return { start: this.start, end: this.end, bytes: Buffer.from(JSON.stringify(value)) };
  }

  /** The edits that leave out some children, each with one of its commas. */
  keeping(keep: (child: Child) => boolean): Edit[] {
    const edits: Edit[] = [];
    let keptAny = false;
    for (const [index, child] of this.children.entries()) {
      if (keep(child)) {
        keptAny = true;
        continue;
      }
      const start = keptAny ? this.children[index - 1]?.value.end : undefined;
      const end = keptAny ? undefined : this.children[index + 1]?.start;
      edits.push({ start: start ?? child.start, end: end ?? child.value.end, bytes: Buffer.alloc(0) });
    }
    return edits;
  }

  private scan(): Child[] {
    const { bytes } = this;
    const children: Child[] = [];
    const hasKeys = this.kind === "object";
    for (let start = skipSpace(bytes, this.start + 1); start < this.end - 1; ) {
      const key = hasKeys ? new RawJson(bytes, start) : undefined;
      const value = new RawJson(bytes, key ? skipSpace(bytes, key.end) + 1 : start);
      children.push({ key: key?.text ?? "", start, value });
      start = skipSpace(bytes, skipSpace(bytes, value.end) + 1);
    }
    return children;
  }
}

/** The edits must not overlap. */
export function applyEdits(bytes: Buffer, edits: readonly Edit[]): Buffer {
  if (edits.length === 0) return bytes;
  const parts: Buffer[] = [];
  let at = 0;
  for (const edit of edits.toSorted((a, b) => a.start - b.start)) {
    parts.push(bytes.subarray(at, edit.start), edit.bytes);
    at = edit.end;
  }
  return Buffer.concat([...parts, bytes.subarray(at)]);
}

/** Sets a member to a JSON text, and makes the objects on the way to it. A way through anything else changes nothing. */
export function withMember(bytes: Buffer, path: readonly string[], source: string): Buffer {
  const nested = (keys: readonly string[]): string =>
    keys.reduceRight((inner, key) => `{${JSON.stringify(key)}:${inner}}`, source);
  let at = new RawJson(bytes);
  for (const [index, key] of path.entries()) {
    if (at.kind !== "object") return bytes;
    const found = at.member(key);
    if (found === undefined) {
      const added = `${at.children.length > 0 ? "," : ""}${JSON.stringify(key)}:${nested(path.slice(index + 1))}`;
      return applyEdits(bytes, [{ start: at.end - 1, end: at.end - 1, bytes: Buffer.from(added) }]);
    }
    at = found;
  }
  return applyEdits(bytes, [{ start: at.start, end: at.end, bytes: Buffer.from(source) }]);
}
