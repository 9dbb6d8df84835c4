import { type RandomGenerator, unsafeUniformIntDistribution, xoroshiro128plus } from "pure-rand";
import { digest } from "../ledger/digest.ts";

const alphabet = "abcdefghjkmnpqrstuvwxyz23456789";

/** Seeded randomness. The same key always gives the same draws, and different keys unrelated ones. */
export class Random {
  private generator: RandomGenerator;
  private taken = new Set<string>();

  constructor(...key: (string | number)[]) {
    const hex = digest(JSON.stringify(key));
    this.generator = xoroshiro128plus.fromState(
      [0, 8, 16, 24].map((at) => Number.parseInt(hex.slice(at, at + 8), 16) | 0),
    );
  }

  /** Goes on to make the same draws as this one. */
  clone(): Random {
    const copy: Random = Object.create(Random.prototype);
    copy.generator = this.generator.clone();
    copy.taken = new Set(this.taken);
    return copy;
  }

  /** Both ends included. */
  between(least: number, most: number): number {
    return unsafeUniformIntDistribution(least, most, this.generator);
  }

  chance(probability = 0.5): boolean {
    return this.between(0, 999_999) < probability * 1e6;
  }

  pick<T>(items: readonly T[]): T {
    return items[this.between(0, items.length - 1)] as T;
  }

  shuffled<T>(items: readonly T[]): T[] {
    const copy = [...items];
    for (let last = copy.length - 1; last > 0; last--) {
      const other = this.between(0, last);
      [copy[last], copy[other]] = [copy[other] as T, copy[last] as T];
    }
    return copy;
  }

  /** The prefix and some characters; never the same twice. */
  name(prefix: string, length = 3): string {
    for (;;) {
      let name = prefix;
      for (let added = 0; added < length; added++) name += alphabet.charAt(this.between(0, alphabet.length - 1));
      if (this.taken.size < this.taken.add(name).size) return name;
    }
  }

  /** Merges lists at random, keeping the order within each. */
  interleaved<T>(lists: readonly (readonly T[])[]): T[] {
    const next = lists.map(() => 0);
    const turns = this.shuffled(lists.flatMap((list, which) => list.map(() => which)));
    return turns.map((which) => lists[which]?.[(next[which] as number)++] as T);
  }
}
