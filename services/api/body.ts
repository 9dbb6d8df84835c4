import type { FastifyRequest } from "fastify";
import { badInput } from "../../schemas/errors.ts";
import { parseJson, parseJsonKeepingDigits } from "../../schemas/files/json.ts";
import { limits } from "../../schemas/limits.ts";

/** A request that keeps its body as it came, in case it must be passed to another node. */
export type WithText = FastifyRequest & { bodyText: string | null };

/** A body this short cannot nest deeply enough to cost anything, and its shape refuses it anyway. */
const harmlessChars = 512;

/** A square bracket differs from its brace in one bit. */
const [quoteMark, backslash, opening, closing] = [0x22, 0x5c, 0x7b, 0x7d];

function endOfString(text: string, start: number): number {
  let index = start + 1;
  while (index < text.length && text.charCodeAt(index) !== quoteMark)
    index += text.charCodeAt(index) === backslash ? 2 : 1;
  return index;
}

function nestsTooDeep(text: string): boolean {
  for (let index = 0, depth = 0; index < text.length; index++) {
    const char = text.charCodeAt(index);
    if (char === quoteMark) index = endOfString(text, index);
    else if ((char | 32) === closing) depth--;
    else if ((char | 32) === opening && ++depth > limits.jsonDepth) return true;
  }
  return false;
}

/** Every body is JSON, whatever its Content-Type, since `curl -d` calls it a form. No cookie is ever trusted. */
export function parseBody(text: string, keepsDigits: boolean): unknown {
  if (text.length > harmlessChars && nestsTooDeep(text))
    throw badInput(`The body nests more than ${limits.jsonDepth} levels deep.`);
  return (keepsDigits ? parseJsonKeepingDigits : parseJson)(
    text.charCodeAt(0) === 0xfeff ? text.slice(1) : text,
    "The body",
  );
}
