/** What a grant's `actions` and `where` admit, and when a child's are within them. */
import {
  type Args,
  type ArgValue,
  byCodePoint,
  ownValue,
  type Rule,
  type Scalar,
  sortedEntries,
  type Terms,
} from "../../schemas/ledger/terms.ts";

const valuesScanned = 16;

/** One shape for every kind of rule, so that the test of a value stays monomorphic. */
export class ArgumentRule {
  readonly name: string;
  readonly rule: Rule;
  readonly kind: "in" | "range" | "prefix" | "suffix";
  private readonly listed: readonly Scalar[] | null;
  /** Made when a long list is first searched, since most are never asked. */
  private values: ReadonlySet<Scalar> | null = null;
  readonly min: number;
  readonly max: number;
  private readonly text: string;

  constructor(name: string, rule: Rule) {
    const parts: { in?: Scalar[]; min?: number; max?: number; prefix?: string; suffix?: string } = rule;
    this.name = name;
    this.rule = rule;
    this.kind = (["in", "prefix", "suffix"] as const).find((kind) => kind in rule) ?? "range";
    this.listed = parts.in ?? null;
    this.min = parts.min ?? -Infinity;
    this.max = parts.max ?? Infinity;
    this.text = parts.prefix ?? parts.suffix ?? "";
  }

  /** What an object inherits is a function or an object, never a list, so it fits no rule. */
  fits(value: ArgValue | undefined): boolean {
    if (typeof value !== "object") return this.fitsItem(value);
    return Array.isArray(value) && value.every((item) => this.fitsItem(item));
  }

  fitsItem(value: Scalar | undefined): boolean {
    if (this.listed !== null) return this.lists(this.listed, value as Scalar);
    if (this.kind === "range") return typeof value === "number" && this.min <= value && value <= this.max;
    if (typeof value !== "string") return false;
    return this.kind === "prefix" ? value.startsWith(this.text) : value.endsWith(this.text);
  }

  contains(child: ArgumentRule): boolean {
    if ("in" in child.rule) return this.fits(child.rule.in);
    if (child.kind !== this.kind) return false;
    return this.kind === "range" ? this.min <= child.min && child.max <= this.max : this.fitsItem(child.text);
  }

  /** The one value that it admits, if it admits only one. */
  get onlyValue(): Scalar | undefined {
    const first = this.listed?.[0];
    return this.listed?.every((value) => value === first) ? first : undefined;
  }

  private lists(listed: readonly Scalar[], value: Scalar): boolean {
    if (listed.length <= valuesScanned) return listed.includes(value);
    this.values ??= new Set(listed);
    return this.values.has(value);
  }
}

/** One text for terms that admit the same, however their lists were ordered. Residual digests are made over it. */
export function filterKey({ actions, where }: Terms): string {
  const sorted = (rule: Rule): unknown =>
    "in" in rule ? { in: [...new Set(rule.in.map((value) => JSON.stringify(value)))].sort(byCodePoint) } : rule;
  const rules = sortedEntries(where).map(([name, rule]) => [name, sorted(rule)]);
  return JSON.stringify([actions?.toSorted(byCodePoint) ?? null, rules]);
}

/** The calls that a grant's `actions` and `where` let through. */
export class CallFilter {
  /** Null for every action that the privilege reaches. */
  readonly actions: ReadonlySet<string> | null;
  /** In code point order. */
  readonly rules: readonly ArgumentRule[];

  /** A rule that is the very same as one of `above` shares its set of values. */
  constructor({ actions, where }: Terms, above?: CallFilter | null) {
    this.actions = actions ? new Set(actions) : null;
    this.rules = sortedEntries(where).map(
      ([name, rule]) => above?.rules.find((other) => other.rule === rule) ?? new ArgumentRule(name, rule),
    );
  }

  hasAction(action: string): boolean {
    return this.actions === null || this.actions.has(action);
  }

  /** The first rule that the arguments do not fit, or null. */
  refusing(args: Args | undefined): ArgumentRule | null {
    const { rules } = this;
    for (let index = 0; index < rules.length; index++) {
      const rule = rules[index] as ArgumentRule;
      if (!rule.fits(args?.[rule.name])) return rule;
    }
    return null;
  }

  containsActions(child: CallFilter | null): boolean {
    if (this.actions === null) return true;
    return child?.actions != null && [...child.actions].every((action) => this.hasAction(action));
  }

  /** The first rule within which the child has none, or null. */
  widenedBy(child: CallFilter | null): ArgumentRule | null {
    const isKept = (rule: ArgumentRule): boolean =>
      child?.rules.some((own) => own.name === rule.name && rule.contains(own)) === true;
    return this.rules.find((rule) => !isKept(rule)) ?? null;
  }

  contains(child: CallFilter | null): boolean {
    return this.containsActions(child) && this.widenedBy(child) === null;
  }

  /** For each `in` rule, its values: arguments that any filter which contains this one must admit. */
  listedValues(): Args {
    return Object.fromEntries(this.rules.flatMap(({ name, rule }) => ("in" in rule ? [[name, rule.in]] : [])));
  }
}

/** Null for terms that narrow nothing. */
export const filterOf = (terms: Terms, above?: CallFilter | null): CallFilter | null =>
  terms.actions || terms.where ? new CallFilter(terms, above) : null;

/** The value in a message: the argument, or of a list its first item that does not fit. */
export function refusedValue(rule: ArgumentRule, args: Args | undefined): Scalar | undefined {
  const value = ownValue(args, rule.name);
  return Array.isArray(value) ? value.find((item) => !rule.fitsItem(item)) : value;
}
