/** Arguments with which a grant can be put to the test. */
import {
  type Args,
  type ArgValue,
  callsMeter,
  ownValue,
  type Rule,
  type Scalar,
} from "../../../schemas/ledger/terms.ts";
import type { ComparedGrant } from "./differences.ts";

const valuesTried = 32;

/** Values that a rule admits, at its edges, where another rule is most likely to differ. */
export function edgeValues(rule: Rule): Scalar[] {
  if ("in" in rule) return rule.in.slice(0, valuesTried);
  if ("prefix" in rule) return [rule.prefix, `${rule.prefix}~`];
  if ("suffix" in rule) return [rule.suffix, `~${rule.suffix}`];
  const { min = -Number.MAX_VALUE, max = Number.MAX_VALUE } = rule;
  return [min, max, min / 2 + max / 2];
}

/** The costs that a rule admits, up to a limit: the least and the greatest. Empty when there is none. */
export function costsWithin(rule: Rule | undefined, limit: number): number[] {
  if (rule === undefined) return [0, limit];
  if ("prefix" in rule || "suffix" in rule) return [];
  const costs = (
    "in" in rule ? rule.in : [Math.ceil(Math.max(0, rule.min ?? 0)), Math.floor(Math.min(limit, rule.max ?? limit))]
  )
    .filter((value) => typeof value === "number")
    .filter((value) => Number.isInteger(value) && value >= 0 && value <= limit);
  return costs.length === 0 ? [] : [Math.min(...costs), Math.max(...costs)];
}

/** Arguments that fit its rules and cost as little as they may. Undefined when it asks for none. */
export function fittingArgs({ where, meters }: ComparedGrant): Args | undefined {
  const args = new Map<string, ArgValue>();
  for (const [name, rule] of Object.entries(where ?? {})) args.set(name, edgeValues(rule)[0] ?? []);
  for (const { name, amount } of meters) {
    if (name !== callsMeter) args.set(name, costsWithin(ownValue(where, name), amount)[0] ?? 0);
  }
  return args.size > 0 ? Object.fromEntries(args) : undefined;
}
