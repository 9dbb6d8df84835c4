/** Finding an argument in a call. */
import { badInput, quote } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { isFiller } from "./fillers.ts";
import { applyEdits, type Edit, RawJson, withMember } from "./raw-json.ts";
import { Refusal } from "./spelling.ts";

const itemsOf = (value: RawJson): RawJson[] =>
  value.kind === "list" ? value.children.map((child) => child.value) : [value];

function shown(value: RawJson): string {
  if (value.kind === "object") return "an object";
  return value.kind === "list" ? "a list" : value.source.slice(0, 80);
}

const notUsable = (name: string, what: string): Error =>
  badInput(
    `"${name}" must be text, a number or a list of up to ${count(limits.gateNeeds)} of them, not ${what}.`,
    name,
  );

/**
 * The values under a name, where `a.b` reaches inside an object, and a list stands for each of its items. An argument
 * that is left out or null has none, which is refused unless it is `optional`. So has one whose object is a filler.
 */
export function valuesAt(args: RawJson | undefined, name: string, optional: boolean): RawJson[] {
  if (name.includes(".") && args?.member(name)) {
    throw badInput(`"${name}" is given as one key, where the map means a key inside an object.`, name);
  }
  let values = args === undefined ? [] : [args];
  for (const key of name.split(".")) {
    values = values.flatMap((holder) => {
      if (holder.kind !== "object" && !(optional && isFiller(holder))) throw notUsable(name, `inside ${shown(holder)}`);
      const found = holder.member(key);
      if (found === undefined && !optional) throw badInput(`"${name}" is missing.`, name);
      return found === undefined || (optional && found.kind === "null") ? [] : itemsOf(found);
    });
    if (values.length > limits.gateNeeds) throw notUsable(name, count(values.length));
  }
  if (values.length === 0 && !optional) throw badInput(`"${name}" is missing, or an empty list.`, name);
  return values;
}

/** Reads one text, number or boolean, and names the argument in a refusal. */
export function readArgument<T>(name: string, value: RawJson, read: () => T): T {
  if (["object", "list", "null"].includes(value.kind)) throw notUsable(name, shown(value));
  try {
    return read();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    throw badInput(
      `"${name}" is ${value.kind === "text" ? quote(value.text) : shown(value)}, which ${error.message}.`,
      name,
    );
  }
}

/** Whether a list lies on the way to an argument, so that it has any number of values. */
export function isListed(args: RawJson | undefined, name: string): boolean {
  const keys = name.split(".");
  return keys.some((_, index) => args?.at(...keys.slice(0, index + 1))?.kind === "list");
}

/** Whether a value stands where the argument was left out. */
type IsUnused = (value: RawJson) => boolean;

function defaultEdits(holder: RawJson, keys: readonly string[], source: string, isUnused: IsUnused): Edit[] {
  const { start, end } = holder;
  const [key, ...below] = keys;
  if (holder.kind === "list")
    return holder.children.flatMap(({ value }) => defaultEdits(value, keys, source, isUnused));
  if (key === undefined) return isUnused(holder) ? [{ start, end, bytes: Buffer.from(source) }] : [];
  if (holder.kind !== "object") {
    return isFiller(holder) ? [{ start, end, bytes: withMember(Buffer.from("{}"), keys, source) }] : [];
  }
  const found = holder.member(key);
  if (found) return defaultEdits(found, below, source, isUnused);
  return [{ start, end, bytes: withMember(holder.bytes.subarray(start, end), keys, source) }];
}

/** The server is sent the default that was checked, since its own may be another. */
export function withDefault(args: RawJson, name: string, value: unknown, isUnused: IsUnused): RawJson {
  const edits = defaultEdits(args, name.split("."), JSON.stringify(value), isUnused);
  return edits.length === 0 ? args : new RawJson(applyEdits(args.bytes, edits));
}
