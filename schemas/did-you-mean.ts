import { closest, distance } from "fastest-levenshtein";
import { badInput, quote } from "./errors.ts";

/** ` Did you mean "x"?` when one of the choices is a near miss, else nothing. */
export function didYouMean(word: string, choices: readonly string[]): string {
  if (choices.length === 0 || word.length > 64) return "";
  const best = closest(word.toLowerCase(), choices);
  return distance(word.toLowerCase(), best.toLowerCase()) <= Math.max(2, word.length / 3)
    ? ` Did you mean ${quote(best)}?`
    : "";
}

/** The row of a table that a user named. */
export function lookUp<T>(table: Readonly<Record<string, T>>, name: string, what: string): T {
  if (Object.hasOwn(table, name)) return table[name] as T;
  const names = Object.keys(table);
  throw badInput(`${quote(name)} is not a known ${what}.${didYouMean(name, names)} Choose from: ${names.join(", ")}.`);
}
