/** Numbers in JSON text that `JSON.parse` would change without a word, as it does 12345678901234567890. */
import { badInput, quote, type ResidualAuthError } from "../errors.ts";

/** A double holds any number of up to 15 digits with an exponent of up to two, so most text needs no closer look. */
const mayRound = /(?:^|[:,[])\s*-?(?:[\d.]{16}|[\d.]+e[+-]?\d{3})/i;
const numberOrMark = /-?\d[\d.e+-]*|["{}[\],]/gi;
/** C's `%.17g` prints a double with so many digits. */
const doubleDigits = 17;

/** The significant digits and the place of the point, which are the same for every spelling of one number. */
function decimalOf(literal: string): { digits: string; point: number } {
  const [, whole = "", fraction = "", exponent = "0"] = /^-?(\d+)(?:\.(\d+))?(?:e(.+))?$/i.exec(literal) ?? [];
  const all = whole + fraction;
  const first = all.search(/[1-9]/);
  if (first < 0) return { digits: "", point: 0 };
  let end = all.length;
  while (all[end - 1] === "0") end--;
  return { digits: all.slice(first, end), point: whole.length - first + Number(exponent) };
}

/** Whether it is stored and shown as the same number. A fraction may also be a double's own longer spelling. */
function isExact(literal: string): boolean {
  const [value, given] = [Number(literal), decimalOf(literal)];
  if (!Number.isFinite(value)) return false;
  const isSame = (shown: string): boolean => {
    const { digits, point } = decimalOf(shown);
    return digits === given.digits && point === given.point;
  };
  if (isSame(String(value))) return true;
  const { length } = given.digits;
  return !Number.isInteger(value) && length <= doubleDigits && isSame(value.toPrecision(length));
}

/** Just past the quote that closes the string which opens at `start`. */
function endOfString(json: string, start: number): number {
  let index = start + 1;
  while (json[index] !== '"') index += json[index] === "\\" ? 2 : 1;
  return index + 1;
}

/** In valid JSON. `path` has the places in lists and the keys, still in quotes, and holds only until the next is asked for. */
function* roundedNumbers(json: string): Generator<{ literal: string; at: number; path: (string | number)[] }> {
  if (!mayRound.test(json)) return;
  const [tokens, path] = [new RegExp(numberOrMark), [] as (string | number)[]];
  for (let found = tokens.exec(json); found !== null; found = tokens.exec(json)) {
    const [token, step] = [found[0], path.at(-1)];
    if (token === '"') {
      tokens.lastIndex = endOfString(json, found.index);
      if (step === "") path[path.length - 1] = json.slice(found.index, tokens.lastIndex);
    } else if (token === "{" || token === "[") path.push(token === "{" ? "" : 0);
    else if (token === "}" || token === "]") path.pop();
    else if (token === ",") path[path.length - 1] = typeof step === "number" ? step + 1 : "";
    else if (!isExact(token)) yield { literal: token, at: found.index, path };
  }
}

/** The refusal of the first such number in valid JSON, or null. `within` is the field that the whole text is. */
export function roundingError(json: string, within?: string): ResidualAuthError | null {
  for (const { literal, path } of roundedNumbers(json)) {
    const steps = path.map((step) => (typeof step === "number" ? step : (JSON.parse(step) as string)));
    const field = (within === undefined ? steps : [within, ...steps]).join(".");
    const shown = literal.length > 40 ? `${literal.slice(0, 37)}...` : literal;
    const subject = field === "" ? "The number" : quote(field);
    return badInput(
      `${subject} is ${shown}, which would be rounded to ${Number(literal)}. Give it as text, in quotes.`,
      field || undefined,
    );
  }
  return null;
}

/** The same valid JSON, with each such number as the text of its digits. */
export function quoteRoundedNumbers(json: string): string {
  let [quoted, done] = ["", 0];
  for (const { literal, at } of roundedNumbers(json)) {
    quoted += `${json.slice(done, at)}"${literal}"`;
    done = at + literal.length;
  }
  return quoted + json.slice(done);
}
