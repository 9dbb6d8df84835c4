import { HashTable, mix } from "./hash-table.ts";

export interface SavedNameTable {
  list: string[];
  slots: { pairs: Int32Array; size: number };
}

const [slash, star] = [0x2f, 0x2a];

function isWildcardOver(name: string, path: string, end: number): boolean {
  if (name.length !== end + 1 || name.charCodeAt(end) !== star) return false;
  for (let index = 0; index < end; index++) if (name.charCodeAt(index) !== path.charCodeAt(index)) return false;
  return true;
}

/** Identifiers, numbered in the order they first came. */
export class NameTable {
  readonly list: string[];
  private readonly slots: HashTable;
  private readonly seed: number;

  constructor(seed: number, saved?: SavedNameTable) {
    this.seed = seed;
    this.list = saved?.list ?? [];
    this.slots = new HashTable(saved?.slots);
  }

  get(index: number): string {
    return this.list[index] as string;
  }

  /** The name's number, or -1. */
  find(name: string): number {
    const slot = this.slotOf(name, this.hash(name));
    return slot < 0 ? -1 : this.slots.value(slot);
  }

  /** Adds the number of each name that is `*`, or a part of the path up to a slash and then `*`. One pass hashes all. */
  findWildcardsOver(path: string, found: number[]): void {
    let hash = this.seed;
    for (let end = 0; end <= path.length; end++) {
      if (end === 0 || path.charCodeAt(end - 1) === slash) {
        const whole = mix(mix(hash, star), end + 1);
        for (let slot = this.slots.probe(whole, -1); slot >= 0; slot = this.slots.probe(whole, slot)) {
          const number = this.slots.value(slot);
          if (isWildcardOver(this.get(number), path, end) && number !== found[0]) found.push(number);
        }
      }
      hash = mix(hash, path.charCodeAt(end));
    }
  }

  intern(name: string): number {
    const hash = this.hash(name);
    const slot = this.slotOf(name, hash);
    if (slot >= 0) return this.slots.value(slot);
    this.slots.add(hash, this.list.length);
    return this.list.push(name) - 1;
  }

  /** Forgets the newest name. */
  pop(): void {
    const name = this.get(this.list.length - 1);
    this.slots.remove(this.slotOf(name, this.hash(name)));
    this.list.pop();
  }

  save(): SavedNameTable {
    return { list: this.list, slots: { pairs: this.slots.pairs, size: this.slots.size } };
  }

  private slotOf(name: string, hash: number): number {
    let slot = this.slots.probe(hash, -1);
    while (slot >= 0 && this.list[this.slots.value(slot)] !== name) slot = this.slots.probe(hash, slot);
    return slot;
  }

  private hash(name: string): number {
    let hash = this.seed;
    for (let index = 0; index < name.length; index++) hash = mix(hash, name.charCodeAt(index));
    return mix(hash, name.length);
  }
}
