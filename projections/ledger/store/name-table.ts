import { HashTable, mix } from "./hash-table.ts";

export interface SavedNameTable {
  list: string[];
  slots: { pairs: Int32Array; size: number };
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
