/** Terms as people and agents read them. */
import { quote } from "../errors.ts";
import { type Amounts, type Rule, sortedEntries, type Terms } from "./terms.ts";
import { type Clock, showTime } from "./time.ts";

const itemsShown = 8;
const units = [
  ["d", 86_400_000],
  ["h", 3_600_000],
  ["m", 60_000],
  ["s", 1_000],
] as const;

/** The first few, and how many more. */
export function listText<T>(items: readonly T[], show: (item: T) => string): string {
  const shown = items.slice(0, itemsShown).map(show).join(", ");
  return items.length > itemsShown ? `${shown} and ${items.length - itemsShown} more` : shown;
}

/** It ends the sentence "the argument must be …". */
export function ruleText(rule: Rule): string {
  if ("in" in rule) {
    if (rule.in.length === 0) return "an empty list";
    return rule.in.length === 1 ? quote(rule.in[0]) : `one of ${listText(rule.in, quote)}`;
  }
  if ("prefix" in rule) return `text that begins with ${quote(rule.prefix)}`;
  if ("suffix" in rule) return `text that ends with ${quote(rule.suffix)}`;
  if (rule.min === undefined) return `a number up to ${rule.max}`;
  return rule.max === undefined ? `a number from ${rule.min} up` : `a number from ${rule.min} to ${rule.max}`;
}

export function periodText(period: number, clock: Clock): string {
  if (clock === "logical") return `${period} ticks`;
  const [unit, ms] = units.find(([, length]) => period % length === 0) ?? ["ms", 1];
  return `${period / ms}${unit}`;
}

/** `calls=5, cents=100` */
export function amountsText(amounts: Amounts): string {
  return sortedEntries(amounts)
    .map(([meter, amount]) => `${meter}=${amount}`)
    .join(", ");
}

/** One phrase for each term. `remaining` is what is left. */
export function termPhrases(terms: Terms & { remaining?: Amounts }, clock: Clock): string[] {
  const { actions, where, budget, period, remaining } = terms;
  const phrases = sortedEntries(where).map(([name, rule]) => `${name} is ${ruleText(rule)}`);
  if (actions) phrases.unshift(`only ${listText(actions, String)}`);
  if (budget) phrases.push(`budget ${amountsText(budget)}${period ? ` every ${periodText(period, clock)}` : ""}`);
  if (remaining) phrases.push(`left ${amountsText(remaining)}`);
  return phrases;
}

/** What a person or an agent is told of a `ttl` that was cut short. */
export function cutShortText(end: number, clock: Clock): string {
  return `The ttl is cut short: the grant ends at ${showTime(end, clock)}, when its parent does.`;
}
