import { badInput, located, messageOf, printable, quote } from "../errors.ts";
import { limits } from "../limits.ts";
import { quoteRoundedNumbers, roundingError } from "./exact-numbers.ts";
import { splitLines, tooLong } from "./text.ts";

/** One item of a file, not yet checked. */
export interface Row {
  line: number;
  value: unknown;
}

const placeOf = (name: string, line?: number): string => (line === undefined ? name : `${name} line ${line}`);

function parseOrRefuse(text: string, name: string, line?: number): unknown {
  try {
    return JSON.parse(text);
  } catch (error) {
    throw badInput(`${placeOf(name, line)}: not valid JSON (${printable(messageOf(error))}).`);
  }
}

/** A number that would be rounded is refused. */
export function parseJson(text: string, name: string, line?: number): unknown {
  const value = parseOrRefuse(text, name, line);
  const rounding = roundingError(text);
  if (rounding) throw located(rounding, placeOf(name, line));
  return value;
}

/** For a sender whose fields are mostly not ours to refuse: a number that would be rounded is read as text. */
export function parseJsonKeepingDigits(text: string, name: string): unknown {
  const value = parseOrRefuse(text, name);
  const quoted = quoteRoundedNumbers(text);
  return quoted.length === text.length ? value : JSON.parse(quoted);
}

export async function* readJsonLines(
  chunks: AsyncIterable<string>,
  name: string,
  maxChars?: number,
): AsyncGenerator<Row[]> {
  for await (const lines of splitLines(chunks, name, maxChars)) {
    yield lines.map(({ line, text }) => ({ line, value: parseJson(text, name, line) }));
  }
}

/** Cuts an array of objects into its items as it arrives, so that a long one is never held whole. */
export async function* readJsonArray(
  chunks: AsyncIterable<string>,
  name: string,
  maxChars: number = limits.lineChars,
): AsyncGenerator<Row[]> {
  let expects: "[" | "{ or ]" | "{" | ", or ]" | "nothing more" = "[";
  let [line, itemLine, depth, inString, escaped, item] = [1, 1, 0, false, false, ""];
  for await (const chunk of chunks) {
    const rows: Row[] = [];
    let start = 0;
    for (let index = 0; index < chunk.length; index++) {
      const char = chunk.charAt(index);
      if (char === "\n") line++;
      if (inString) {
        inString = escaped || char !== '"';
        escaped = !escaped && char === "\\";
      } else if (depth > 0) {
        if (char === '"') inString = true;
        else if (char === "{" || char === "[") depth++;
        else if ((char === "}" || char === "]") && --depth === 0) {
          item += chunk.slice(start, index + 1);
          if (item.length > maxChars) throw tooLong(name, itemLine, maxChars);
          rows.push({ line: itemLine, value: parseJson(item, name, itemLine) });
          [item, expects] = ["", ", or ]"];
        }
      } else if (char === "{" && expects.startsWith("{")) [depth, start, itemLine] = [1, index, line];
      else if (char === "[" && expects === "[") expects = "{ or ]";
      else if (char === "," && expects === ", or ]") expects = "{";
      else if (char === "]" && expects.endsWith("]")) expects = "nothing more";
      else if (char.trim() !== "") throw badInput(`${name} line ${line}: expected ${expects}, not ${quote(char)}.`);
    }
    if (depth > 0) item += chunk.slice(start);
    if (item.length > maxChars) throw tooLong(name, itemLine, maxChars);
    yield rows;
  }
  if (expects !== "nothing more") throw badInput(`${name} line ${line}: the file ends before its array does.`);
}
