/** Token counts, and the caps that rest on them. */
import { readFile } from "node:fs/promises";
import type { Caps } from "../../../projections/benchmark/memory/formats.ts";
import type { Served } from "../../../schemas/benchmark/plan.ts";
import { badInput, messageOf } from "../../../schemas/errors.ts";
import { isObject } from "../../../schemas/parse.ts";
import { dialectTable } from "./dialects.ts";
import type { ModelServer } from "./server.ts";

export type Counter = (text: string) => number | Promise<number>;

export const standInName = "one token for every four letters, and for each digit or mark";

/** The rule is the pattern. Plain ASCII is counted by hand, since a list of all the matches took most of the time. */
export function standIn(text: string): number {
  let [tokens, letters] = [0, 0];
  for (let place = 0; place < text.length; place++) {
    const code = text.charCodeAt(place);
    if (code > 126 || (code < 32 && code !== 10)) return text.match(/\p{L}{1,4}|\S|\n/gu)?.length ?? 0;
    const isLetter = (code | 32) >= 97 && (code | 32) <= 122;
    if (isLetter ? letters % 4 === 0 : code !== 32) tokens++;
    letters = isLetter ? letters + 1 : 0;
  }
  return tokens;
}

export const hasTokens = (reply: unknown): reply is { tokens: unknown[] } =>
  isObject(reply) && Array.isArray(reply.tokens);

export function serverCounter(server: ModelServer, dialect: Served["dialect"], model: string): Counter {
  return async (text) =>
    (await server.post(`${server.root}/tokenize`, dialectTable[dialect].tokenize(model, text), hasTokens)).tokens
      .length;
}

/** The package's own declarations do not resolve under Node's module rules. */
type TokenizerClass = new (
  json: object,
  config: object,
) => { encode(text: string, options: object): { ids: number[] } };

export async function fileCounter(path: string): Promise<Counter> {
  try {
    const { Tokenizer } = (await import("@huggingface/tokenizers")) as unknown as { Tokenizer: TokenizerClass };
    const tokenizer = new Tokenizer(JSON.parse(await readFile(path, "utf8")), {});
    return (text) => tokenizer.encode(text, { add_special_tokens: false }).ids.length;
  } catch (error) {
    throw badInput(`${path} cannot be read as a tokenizer.json: ${messageOf(error)}`, "tokenizer");
  }
}

/** The most of `length` units whose text fits. Only counts are needed, so any `/tokenize` will do. */
async function longestFitting(
  length: number,
  textOf: (units: number) => string,
  count: Counter,
  budget: number,
): Promise<number> {
  if (length === 0 || (await count(textOf(length))) <= budget) return length;
  let [fits, over] = [0, length];
  while (over - fits > 1) {
    const middle = (fits + over) >>> 1;
    if ((await count(textOf(middle))) <= budget) fits = middle;
    else over = middle;
  }
  return fits;
}

/** `remembered` lets a caller store each result, so that grading again needs no tokenizer. */
export function capsFor(
  count: Counter,
  budget: number,
  remembered: (question: string[], find: () => Promise<number>) => Promise<number>,
): Caps {
  return {
    fit: (lines) =>
      remembered(["lines", ...lines], () =>
        longestFitting(lines.length, (kept) => lines.slice(0, kept).join("\n"), count, budget),
      ),
    async cut(text) {
      const chars = [...text];
      const start = (kept: number): string => chars.slice(0, kept).join("");
      return start(await remembered(["text", text], () => longestFitting(chars.length, start, count, budget)));
    },
  };
}
