/** The kinds of argument, paths aside. Each has one spelling, which goes to both the ledger and the server. */
import type { Scalar } from "../../../schemas/ledger/terms.ts";
import { isEmpty, isFiller } from "./fillers.ts";
import type { Argument } from "./map-schema.ts";
import type { RawJson } from "./raw-json.ts";
import { isUrl, numberText, Refusal, requirePlainText } from "./spelling.ts";

/** No display name, comment, quotes or list, and no `%` or `!`, by which a relay would send it on. */
const oneAddress = /^([\w#$&'+=^`{|}~-]+(?:\.[\w#$&'+=^`{|}~-]+)*)@((?:[a-z\d](?:[a-z\d-]*[a-z\d])?\.)+[a-z\d-]{2,})$/i;
const maxAddressChars = 254;
/** A little below this, a double holds fewer than 15 digits. */
const minExactSize = 1e-307;

export const isPath = ({ kind }: Argument): boolean => kind === "path" || kind === "folder";

function textOf(value: RawJson): string {
  const { text } = value;
  if (text === undefined) throw new Refusal("is not text");
  return text;
}

function digitsOf(value: RawJson): string {
  const source = value.text ?? value.source;
  if (value.kind === "number" || /^-?(?:0|[1-9]\d*)(?:\.\d+)?$/.test(source)) return numberText(source);
  throw new Refusal("is not a number");
}

const spellings: Record<Exclude<Argument["kind"], "path" | "folder">, (value: RawJson) => string> = {
  name(value) {
    if (value.kind === "number") return numberText(value.source);
    requirePlainText(textOf(value));
    return textOf(value);
  },
  url(value) {
    const text = textOf(value);
    if (!isUrl(text) || !/^(?:http|ws)s?:/i.test(text)) throw new Refusal("is not a whole http or https URL");
    requirePlainText(text);
    const { href } = new URL(text);
    requirePlainText(href);
    return href;
  },
  email(value) {
    const text = textOf(value);
    const [, local, domain] = (text.length <= maxAddressChars && oneAddress.exec(text)) || [];
    if (domain === undefined) throw new Refusal("is not one plain e-mail address, such as dana@example.com");
    return `${local}@${domain.toLowerCase()}`;
  },
  number: digitsOf,
  boolean(value) {
    if (value.kind !== "boolean") throw new Refusal("is neither true nor false");
    return value.source;
  },
  text: textOf,
};

/** Throws a `Refusal`. */
export function spell({ kind, ignore_case }: Argument, value: RawJson): string {
  const spelt = spellings[kind as keyof typeof spellings](value);
  return ignore_case ? spelt.toLowerCase().normalize("NFC") : spelt;
}

/** Whether a value only fills the place of an argument that may be left out. One of the argument's kind never does. */
export function isUnused(argument: Argument, value: RawJson): boolean {
  if (!argument.optional && argument.default === undefined) return false;
  if (isPath(argument)) return isEmpty(value);
  if (!isFiller(value)) return false;
  try {
    spell(argument, value);
    return false;
  } catch (error) {
    if (error instanceof Refusal) return true;
    throw error;
  }
}

/** By moving the point, since 19.99 * 100 is not 1999. */
function scaled(digits: string, scale: number): number {
  const [whole, fraction = ""] = digits.split(".");
  if (fraction.length > scale) throw new Refusal(`has more than ${scale} decimal places`);
  const value = Number(whole + fraction.padEnd(scale, "0"));
  if (!Number.isSafeInteger(value)) throw new Refusal("is too large to be counted exactly");
  return value;
}

/** What a spelling is in an attempt's `args`. Throws a `Refusal`. */
export function argOf({ kind, scale }: Argument, spelt: string): Scalar {
  if (kind === "boolean") return spelt === "true";
  if (kind !== "number") return spelt;
  if (scale !== undefined) return scaled(spelt, scale);
  const significant = spelt.replace(/^[-0.]+|\./g, "");
  const size = Math.abs(Number(spelt));
  const isInRange = significant === "" || (size >= minExactSize && size <= Number.MAX_SAFE_INTEGER);
  if (!isInRange || (significant.length > 15 && String(Number(spelt)) !== spelt)) {
    throw new Refusal(`has more digits than a rule can compare. A map should give an identifier the kind "name"`);
  }
  return Number(spelt);
}
