/** Terms from users' input. By hand, since zod drops a key named "__proto__", and cannot say which kind of rule was meant. */
import { badInput, quote, type ResidualAuthError } from "../errors.ts";
import { count, limits } from "../limits.ts";
import { isObject, unknownField } from "../parse.ts";
import { isLongerThan, parseName, resourceFault } from "./names.ts";
import {
  type Args,
  type ArgValue,
  type CallTerms,
  type Rule,
  type Scalar,
  sortedEntries,
  type Terms,
} from "./terms.ts";

const fault = (field: string, cause: string): ResidualAuthError => badInput(`${quote(field)} ${cause}.`, field);

function listOf(value: unknown, field: string, min: number, max: number): unknown[] {
  if (!Array.isArray(value)) throw fault(field, `must be a list, not ${quote(value)}`);
  if (value.length < min) throw fault(field, "must not be empty. Leave it out to set no limit");
  if (value.length > max) throw fault(field, `must have at most ${count(max)} items, and has ${count(value.length)}`);
  return Array.from(value);
}

/** A Map or a Date has no fields of its own, and would read as saying nothing. */
function requireRecord(value: unknown, field: string): asserts value is Record<string, unknown> {
  if (isObject(value) && Object.prototype.toString.call(value) === "[object Object]") return;
  throw fault(field, `must be a plain object of names and values, not ${quote(value)}`);
}

/** Its names are put in one order, so that the same terms always have the same text. */
function recordOf<T>(
  value: unknown,
  field: string,
  [min, max]: [number, number],
  parseItem: (item: unknown, field: string) => T,
): Record<string, T> {
  requireRecord(value, field);
  const given = Object.entries(value);
  if (given.length < min) throw fault(field, "must not be empty. Leave it out to set no limit");
  if (given.length > max) throw fault(field, `must have at most ${max} names, and has ${count(given.length)}`);
  const items = new Map<string, T>();
  for (const [spelt, item] of given) {
    const name = parseName(spelt, field);
    if (items.has(name)) throw fault(field, `names ${quote(name)} twice`);
    items.set(name, parseItem(item, `${field}.${name}`));
  }
  return Object.fromEntries(sortedEntries(Object.fromEntries(items)));
}

export function parseText(value: unknown, field: string, maxChars: number): string {
  if (typeof value !== "string") throw fault(field, `must be text, not ${quote(value)}`);
  if (isLongerThan(value, maxChars)) throw fault(field, `must have at most ${count(maxChars)} characters`);
  if (!value.isWellFormed()) throw fault(field, "must not hold half of a surrogate pair");
  return value;
}

function parseNumber(value: unknown, field: string): number {
  if (typeof value === "number" && Number.isFinite(value)) return value + 0;
  throw fault(field, `must be a finite number, not ${quote(value)}`);
}

function parseScalar(value: unknown, field: string): Scalar {
  if (typeof value === "string") return parseText(value, field, limits.resourceChars);
  if (typeof value === "number") return parseNumber(value, field);
  if (typeof value === "boolean") return value;
  throw fault(field, `must be text, a number, true or false, not ${quote(value)}`);
}

function parseArgValue(value: unknown, field: string): ArgValue {
  if (!Array.isArray(value)) return parseScalar(value, field);
  return listOf(value, field, 0, limits.argItems).map((item) => parseScalar(item, field));
}

/** An argument that is `undefined` was not given, as JSON would have it. */
export function parseArgs(value: unknown, field = "args"): Args | undefined {
  requireRecord(value, field);
  const given = Object.entries(value).filter(([, item]) => item !== undefined);
  return given.length === 0 ? undefined : recordOf(Object.fromEntries(given), field, [0, limits.args], parseArgValue);
}

const ruleFields = ["in", "min", "max", "prefix", "suffix"];

function parseRule(value: unknown, field: string): Rule {
  if (!isObject(value)) throw fault(field, `must be a rule, such as {"in":[…]} or {"max":100}, not ${quote(value)}`);
  const keys = Object.keys(value);
  const unknown = keys.find((key) => !ruleFields.includes(key));
  if (unknown !== undefined)
    throw badInput(unknownField(unknown, `the rule ${quote(field)}`, ruleFields).message, field);
  const kinds = new Set(keys.map((key) => (key === "min" || key === "max" ? "range" : key)));
  if (kinds.size !== 1) throw fault(field, `must be one kind of rule: "in", "min" and "max", "prefix" or "suffix"`);
  if ("in" in value) {
    return {
      in: listOf(value.in, `${field}.in`, 0, limits.ruleValues).map((item) => parseScalar(item, `${field}.in`)),
    };
  }
  if ("prefix" in value) return { prefix: parseText(value.prefix, `${field}.prefix`, limits.resourceChars) };
  if ("suffix" in value) return { suffix: parseText(value.suffix, `${field}.suffix`, limits.resourceChars) };
  const range: { min?: number; max?: number } = {};
  if ("min" in value) range.min = parseNumber(value.min, `${field}.min`);
  if ("max" in value) range.max = parseNumber(value.max, `${field}.max`);
  if ((range.min ?? -Infinity) > (range.max ?? Infinity)) throw fault(field, `has its "min" above its "max"`);
  return range;
}

export function parseActionNames(value: unknown, field: string): Terms["actions"] {
  return [...new Set(listOf(value, field, 1, limits.grantActions).map((name) => parseName(name, field)))];
}

export function parseWhere(value: unknown, field: string): Terms["where"] {
  return recordOf(value, field, [1, limits.grantRules], parseRule);
}

export function parseBudget(value: unknown, field: string): Terms["budget"] {
  return recordOf(value, field, [1, limits.grantMeters], (amount, meter) => {
    if (typeof amount === "number" && Number.isSafeInteger(amount) && amount >= 1) return amount;
    throw fault(meter, `must be a whole number from 1 up, not ${quote(amount)}`);
  });
}

const needFields = ["action", "resource", "purpose"];

export function parseAlso(value: unknown, field = "also"): CallTerms["also"] {
  const needs = listOf(value, field, 0, limits.alsoNeeds).map((need, index) => {
    const place = `${field}.${index}`;
    if (!isObject(need)) throw fault(place, `must be an object with "action" and "resource", not ${quote(need)}`);
    const unknown = Object.keys(need).find((key) => !needFields.includes(key));
    if (unknown !== undefined) throw badInput(unknownField(unknown, quote(place), needFields).message, place);
    const { action, resource, purpose } = need;
    return {
      action: parseName(action, `${place}.action`),
      resource: parseName(resource, `${place}.resource`, resourceFault),
      ...(purpose != null && purpose !== "*" && { purpose: parseName(purpose, `${place}.purpose`) }),
    };
  });
  return needs.length === 0 ? undefined : needs;
}

export function parseGrantIds(value: unknown, field: string): string[] {
  return listOf(value, field, 0, limits.chargedGrants).map((id) => parseName(id, field));
}

/** Whether these are arguments that `parseArgs` would take as they are. Most are, and a check then copies nothing. */
export function arePlainArgs(value: unknown): value is Args {
  if (typeof value !== "object" || value === null || Object.getPrototypeOf(value) !== Object.prototype) return false;
  let names = 0;
  for (const name in value) {
    const item = (value as Record<string, unknown>)[name];
    const isPlain =
      typeof item === "string"
        ? item.length <= limits.resourceChars && item.isWellFormed()
        : typeof item === "boolean" || Number.isFinite(item);
    if (!isPlain || !isShortAscii(name) || ++names > limits.args) return false;
  }
  return true;
}

/** For a name of a few letters, a loop takes a third of a regular expression's time. */
function isShortAscii(name: string): boolean {
  for (let index = 0; index < name.length; index++) {
    if ((name.charCodeAt(index) - 33) >>> 0 > 93) return false;
  }
  return name.length > 0 && name.length <= limits.identifierChars;
}
