import type { Args, Rule, Scalar } from "../../../schemas/ledger/terms.ts";

/** An argument that took more values than this is not listed. */
const valuesListed = 8;

interface Seen {
  values: Set<Scalar> | null;
  /** NaN once a value was no number. */
  min: number;
  max: number;
}

/** The rules that all the arguments shown to it would fit. An argument that some call lacked can have none. */
export class SeenArgs {
  private seen: Map<string, Seen> | null = null;

  add(args: Args = {}): void {
    this.seen ??= new Map(
      Object.keys(args).map((name) => [name, { values: new Set(), min: Infinity, max: -Infinity }]),
    );
    for (const [name, seen] of this.seen) {
      if (!Object.hasOwn(args, name)) {
        this.seen.delete(name);
        continue;
      }
      for (const value of [args[name]].flat() as Scalar[]) {
        if (seen.values !== null && seen.values.add(value).size > valuesListed) seen.values = null;
        seen.min = Math.min(seen.min, typeof value === "number" ? value : Number.NaN);
        seen.max = Math.max(seen.max, typeof value === "number" ? value : Number.NaN);
      }
    }
  }

  rules(): [string, Rule][] {
    return [...(this.seen ?? [])].flatMap(([name, { values, min, max }]): [string, Rule][] => {
      if (min <= max) return [[name, { min, max }]];
      return values === null ? [] : [[name, { in: [...values].sort() }]];
    });
  }
}
