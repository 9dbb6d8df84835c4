/** Terms as people type them, in a spreadsheet's cell or after a flag. JSON is always taken too. */
import { badInput, messageOf, printable, quote } from "../errors.ts";
import { roundingError } from "./exact-numbers.ts";

/** A spreadsheet turns straight quotes into curly ones as they are typed. */
export function typedJson(text: string, field: string): unknown {
  const straight = text.includes('"') ? text : text.replace(/[“”„]/g, '"');
  let value: unknown;
  try {
    value = JSON.parse(straight);
  } catch (error) {
    throw badInput(`"${field}": not valid JSON (${printable(messageOf(error))}).`, field);
  }
  const rounding = roundingError(straight, field);
  if (rounding) throw rounding;
  return value;
}

const isJson = (text: string): boolean => /^\s*[[{]/.test(text);

function itemsOf(text: string): string[] {
  return text
    .split(/[,;\n]/)
    .map((item) => item.trim())
    .filter((item) => item !== "");
}

/** `refund, read_doc` */
export function typedList(text: string, field: string): unknown {
  return isJson(text) ? typedJson(text, field) : itemsOf(text);
}

function typedPairs(text: string, field: string, example: string, typedValue: (text: string) => unknown): unknown {
  if (isJson(text)) return typedJson(text, field);
  const pairs = new Map<string, unknown>();
  for (const item of itemsOf(text)) {
    const [, name, value = ""] = /^(.*\S)\s*=\s*(.*)$/.exec(item) ?? [];
    if (name === undefined) throw badInput(`"${field}" is written as ${example}, not ${quote(text)}.`, field);
    if (pairs.has(name)) throw badInput(`"${field}" names ${quote(name)} twice.`, field);
    pairs.set(name, typedValue(value));
  }
  return Object.fromEntries(pairs);
}

/** `calls=5, cents=100` */
export function typedBudget(text: string): unknown {
  const example = "calls=5,cents=1000, with no separator of thousands";
  return typedPairs(text, "budget", example, (amount) => (/^\d+$/.test(amount) ? Number(amount) : amount));
}

/** `deploy=Manage, refund=Operate` */
export function typedActionTable(text: string): unknown {
  return typedPairs(text, "actions", "NAME=PRIVILEGE, as in deploy=Manage", String);
}
