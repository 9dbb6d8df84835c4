/** What the store is told of a need, so that its indexes can pass over grants that could never meet it. */
import { sealArgument } from "../../../schemas/ledger/requests.ts";
import type { Args, Scalar } from "../../../schemas/ledger/terms.ts";
import type { ArgumentRule, CallFilter } from "../call-filter.ts";
import type { Grant, Span } from "../grant.ts";

export interface Search extends Span {
  readonly resource: string;
  readonly rank: number;
  readonly purpose: string | null;
  /** Whether only a grant that can be passed on will do. */
  readonly delegable: boolean;
  /** An action and arguments that every grant which will do must admit. */
  readonly action: string | null;
  readonly args: Args | undefined;
  /** Null unless only the grants that come through this principal count. */
  readonly via: string | null;
  /** The steps of effort that one look at a grant takes. */
  readonly steps: number;
  hasActions(filter: CallFilter): boolean;
  hasArguments(filter: CallFilter): boolean;
}

/** Takes grants, newest first. It passes over each, or uses it, or uses it and wants no more. */
export type Visitor = (grant: Grant) => "passed" | "used" | "done";

const pinChars = 96;
const pin = (name: string, value: Scalar): string =>
  `${name}\n${JSON.stringify(value)}`.slice(0, pinChars).toWellFormed();

/** A seal names one call, and a number or a long text is likelier than a short one to tell grants apart. */
function weight({ name, onlyValue }: ArgumentRule): number {
  if (onlyValue === undefined) return 0;
  if (name === sealArgument) return Infinity;
  return typeof onlyValue === "number" ? 1_000 : 1 + String(onlyValue).length;
}

/** One argument for which a filter admits a single value, with that value. Empty if it has none. An approval has one. */
export function pinOf(filter: CallFilter | null): string {
  let best: ArgumentRule | undefined;
  for (const rule of filter?.rules ?? []) if (weight(rule) > (best ? weight(best) : 0)) best = rule;
  return best?.onlyValue === undefined ? "" : pin(best.name, best.onlyValue);
}

/** The pins of the filters that could admit these arguments. Null for all, since an empty list fits any rule. */
export function pinsAdmitting(args: Args = {}): Set<string> | null {
  const pins = new Set([""]);
  for (const [name, value] of Object.entries(args)) {
    const first = Array.isArray(value) ? value[0] : value;
    if (first === undefined) return null;
    pins.add(pin(name, first));
  }
  return pins;
}
