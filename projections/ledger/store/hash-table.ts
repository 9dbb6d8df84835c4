/**
 * A hash table of (hash, number) pairs with linear probing. Its users hold the keys and compare them. It is one typed
 * array, so a snapshot copies it whole, and unlike a Map it has no ceiling at 16 million entries.
 */
export class HashTable {
  /** Pairs of a hash and a value plus one; a zero value marks a free slot. */
  pairs: Int32Array;
  size: number;

  /** Takes over `saved`. */
  constructor(saved?: { pairs: Int32Array; size: number }) {
    this.pairs = saved?.pairs ?? new Int32Array(16);
    this.size = saved?.size ?? 0;
  }

  /** The first slot after `slot` that holds this hash, or -1. Pass -1 to start. */
  probe(hash: number, slot: number): number {
    const { pairs } = this;
    const mask = pairs.length - 2;
    for (let at = (slot < 0 ? hash << 1 : slot + 2) & mask; pairs[at + 1] !== 0; at = (at + 2) & mask) {
      if (pairs[at] === hash) return at;
    }
    return -1;
  }

  value(slot: number): number {
    return (this.pairs[slot + 1] as number) - 1;
  }

  replace(slot: number, value: number): void {
    this.pairs[slot + 1] = value + 1;
  }

  add(hash: number, value: number): void {
    if (++this.size * 3 > this.pairs.length) {
      const old = this.pairs;
      this.pairs = new Int32Array(old.length * 2);
      for (let at = 0; at < old.length; at += 2) {
        if (old[at + 1] !== 0) this.place(old[at] as number, old[at + 1] as number);
      }
    }
    this.place(hash, value + 1);
  }

  /** Places the rest of the run again, since a probe stops at the gap. */
  remove(slot: number): void {
    const { pairs } = this;
    const mask = pairs.length - 2;
    pairs[slot + 1] = 0;
    this.size--;
    for (let at = (slot + 2) & mask; pairs[at + 1] !== 0; at = (at + 2) & mask) {
      const stored = pairs[at + 1] as number;
      pairs[at + 1] = 0;
      this.place(pairs[at] as number, stored);
    }
  }

  private place(hash: number, stored: number): void {
    const { pairs } = this;
    const mask = pairs.length - 2;
    let at = (hash << 1) & mask;
    while (pairs[at + 1] !== 0) at = (at + 2) & mask;
    pairs[at] = hash;
    pairs[at + 1] = stored;
  }
}

/** Folds one more number into a hash. */
export function mix(hash: number, value: number): number {
  const product = Math.imul(hash ^ value, 0x9e3779b1);
  return product ^ (product >>> 15);
}
