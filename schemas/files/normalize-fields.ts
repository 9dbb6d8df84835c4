/** Reads fields as people type them: any letter case, stray spaces, `yes` for true. Identifiers keep their case. */
import { badInput, quote } from "../errors.ts";
import { authorityChannel, eventSchemas, eventTypes, timeFields } from "../ledger/event.ts";
import { privileges } from "../ledger/fields.ts";
import { optionalFieldNames } from "../ledger/optional-fields.ts";
import { policySchema } from "../ledger/policy.ts";
import { isObject } from "../parse.ts";
import { typedActionTable, typedBudget, typedJson, typedList } from "./typed-terms.ts";

export const squash = (word: string): string => word.toLowerCase().replace(/[\s_-]/g, "");
const bySquashed = (words: readonly string[]): Map<string, string> =>
  new Map(words.map((word) => [squash(word), word]));

const everyField = [...Object.values(eventSchemas), policySchema].flatMap(({ shape }) => Object.keys(shape));
const plainFields = [
  ...eventTypes.flatMap((type) =>
    Object.keys(eventSchemas[type].shape).filter((field) => !optionalFieldNames(type).includes(field)),
  ),
  ...Object.keys(policySchema.shape),
];

/** The columns of a stream that has no terms, in their released order. */
export const plainRowFields = [...new Set(plainFields.filter((field) => field !== "actions")), "actions"];
/** Every field that a row of a stream may have. */
export const rowFields = [...new Set([...plainRowFields, ...everyField])];
const fieldNames = bySquashed(rowFields).set("tissue", "t");

const keywords = new Map([
  ["type", bySquashed([...eventTypes, "policy"])],
  ["privilege", bySquashed(privileges)],
  ["channel", bySquashed([authorityChannel])],
  ["revocation", bySquashed(["cascading", "persistent"])],
  ["clock", bySquashed(["logical", "wall"])],
  ["revokers", bySquashed(["issuer", "chain"])],
]);
const truths = new Map([
  ...["true", "yes", "y", "1"].map((word) => [word, true] as const),
  ...["false", "no", "n", "0"].map((word) => [word, false] as const),
]);
const noEnd = new Set(["never", "permanent", "noend", "noexpiry", "indefinite"]);
const numeric = new Set<string>([...timeFields, "max_depth", "period", "attempt"]);
const booleans = new Set(["delegable", "observed"]);

/** The field that a header such as `Valid Until` names. */
export function fieldNamed(header: string): string | undefined {
  return fieldNames.get(squash(header));
}

export function keyword(field: string, word: string): string {
  return keywords.get(field)?.get(word.toLowerCase()) ?? word;
}

function normalizeValue(field: string, value: unknown): unknown {
  if (booleans.has(field) && (value === 0 || value === 1)) return value === 1;
  if (field === "actions" && isObject(value)) {
    return Object.fromEntries(Object.entries(value).map(([name, needs]) => [name, normalizeValue("privilege", needs)]));
  }
  if (typeof value !== "string" || field === "text") return value;
  if (booleans.has(field)) return truths.get(value.trim().toLowerCase()) ?? value;
  if (field === "valid_until" && noEnd.has(squash(value))) return null;
  if (numeric.has(field)) return /^\d+(\.00?)?$/.test(value.trim()) ? Number(value) : value.trim();
  return keywords.has(field) ? keyword(field, value.trim()) : value;
}

/** An object of JSON, with its keys and keywords in their proper spelling. */
export function normalizeFields(row: Record<string, unknown>): Record<string, unknown> {
  const fields = new Map<string, unknown>();
  for (const [key, value] of Object.entries(row)) {
    const field = fieldNamed(key) ?? key;
    if (fields.has(field)) throw badInput(`${quote(field)} is given twice.`, field);
    fields.set(field, normalizeValue(field, value));
  }
  return Object.fromEntries(fields);
}

/** The cells of a CSV or DSL row, typed. An empty cell is a field that was not given. */
export function normalizeCells(cells: Record<string, string>): Record<string, unknown> {
  const type = keyword("type", cells.type?.trim() ?? "");
  const given = Object.entries(cells)
    .filter(([field, text]) => text.trim() !== "" || (type === "status" && field === "text"))
    .map(([field, text]) => [field, cellValue(type, fieldNamed(field) ?? field, text)]);
  return normalizeFields(Object.fromEntries(given));
}

function cellValue(type: string, field: string, text: string): unknown {
  switch (field) {
    case "text":
    case "note":
      return text;
    case "actions":
      return type === "grant" ? typedList(text, field) : typedActionTable(text);
    case "budget":
      return typedBudget(text);
    case "where":
    case "args":
    case "also":
      return typedJson(text, field);
    default:
      return text.trim();
  }
}
