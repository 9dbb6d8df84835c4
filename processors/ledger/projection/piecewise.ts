/** V8's serialisation, in steps. A million grants in one call would stop the thread for a third of a second. */
import { deserialize, serialize } from "node:v8";
import type { Steps } from "../../../projections/ledger/steps.ts";

const [itemsAtOnce, bytesAtOnce] = [8_192, 1 << 21];
const numberArrays = { Int32Array, Float64Array };

/** Stands in the outline for a long array, whose parts follow the outline in the order in which they are met. */
interface Gap {
  gapOf: keyof typeof numberArrays | "Array";
  sizes: number[];
}

const isPlain = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;

/** Only the outer levels are searched, so that no user's name is ever taken for a key of ours. */
const outlineDepth = 6;
const unsearched = new Set(["policy", "terms", "actions", "ingests"]);

function* outlineOf(value: unknown, parts: Uint8Array[], depth: number): Steps<unknown> {
  if (value instanceof Int32Array || value instanceof Float64Array) {
    parts.push(new Uint8Array(value.buffer, value.byteOffset, value.byteLength));
    return { gapOf: value instanceof Int32Array ? "Int32Array" : "Float64Array", sizes: [value.byteLength] };
  }
  if (Array.isArray(value) && value.length > itemsAtOnce) {
    const sizes: number[] = [];
    for (let start = 0; start < value.length; start += itemsAtOnce) {
      const part = serialize(value.slice(start, start + itemsAtOnce));
      sizes.push(part.length);
      parts.push(part);
      yield;
    }
    return { gapOf: "Array", sizes };
  }
  if (depth === 0 || !(isPlain(value) || Array.isArray(value))) return value;
  const entries: [string, unknown][] = [];
  for (const [key, item] of Object.entries(value))
    entries.push([key, yield* outlineOf(item, parts, unsearched.has(key) ? 0 : depth - 1)]);
  return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
}

/** The value must not change until the last step. */
export function* serializeInSteps(value: object): Steps<Buffer> {
  const parts: Uint8Array[] = [];
  const outline = serialize(yield* outlineOf(value, parts, outlineDepth));
  const whole = Buffer.allocUnsafeSlow(parts.reduce((sum, part) => sum + part.length, 4 + outline.length));
  let offset = whole.writeUInt32LE(outline.length);
  for (const part of [outline, ...parts]) {
    for (let start = 0; start < part.length; start += bytesAtOnce) {
      whole.set(part.subarray(start, start + bytesAtOnce), offset + start);
      yield;
    }
    offset += part.length;
  }
  return whole;
}

export function deserializeWhole(bytes: Buffer): unknown {
  let offset = 4;
  const take = (size: number): Buffer => {
    offset += size;
    if (offset > bytes.length) throw new Error("it is cut short");
    return bytes.subarray(offset - size, offset);
  };
  const fill = (value: unknown, depth: number): unknown => {
    if (isPlain(value) && Array.isArray(value.sizes) && "gapOf" in value) {
      const { gapOf, sizes } = value as unknown as Gap;
      if (gapOf === "Array") return ([] as unknown[]).concat(...sizes.map((size) => deserialize(take(size))));
      return new numberArrays[gapOf](new Uint8Array(take(sizes[0] ?? 0)).buffer);
    }
    if (depth === 0 || !(isPlain(value) || Array.isArray(value))) return value;
    const entries = Object.entries(value).map(([key, item]) => [key, fill(item, unsearched.has(key) ? 0 : depth - 1)]);
    return Array.isArray(value) ? entries.map(([, item]) => item) : Object.fromEntries(entries);
  };
  return fill(deserialize(take(bytes.readUInt32LE())), outlineDepth);
}
