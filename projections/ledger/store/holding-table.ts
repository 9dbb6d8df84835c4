import type { HoldingIndex } from "./holding-index.ts";
import type { StoredGrant } from "./stored-grant.ts";

/** A holding is one subject's grants on one exact resource. Most are a single grant, which then stands for itself. */
export class SeveralGrants {
  readonly subject: string;
  readonly resource: string;
  /** In issue order. */
  grants: StoredGrant[];
  /** Made when many are first searched. */
  index: HoldingIndex | null = null;

  constructor(first: StoredGrant) {
    this.subject = first.subject;
    this.resource = first.resource;
    this.grants = [first];
  }
}
export type Holding = StoredGrant | SeveralGrants;

const [firstSlots, maxLoad, growth] = [8, 0.8, 1.5];

function hashOf(text: string, seed: number): number {
  let hash = seed;
  for (let place = 0; place < text.length; place++) {
    hash = Math.imul(hash ^ text.charCodeAt(place), 0x9e3779b1);
    hash ^= hash >>> 15;
  }
  return hash;
}

/**
 * Holdings by subject and resource, with linear probing. Among a million grants, nested `Map`s made a check wait for
 * main memory seven times in a row, and this does so three times. Keys are compared in full.
 */
export class HoldingTable {
  private readonly seed: number;
  /** 0 marks a free slot. */
  private hashes = new Int32Array(firstSlots);
  private holdings = new Array<Holding | undefined>(firstSlots).fill(undefined);
  private size = 0;

  /** The seed only scatters hashes, so that nobody can choose names that collide. */
  constructor(seed: number) {
    this.seed = seed;
  }

  get(subject: string, resource: string): Holding | undefined {
    const slot = this.slotOf(subject, resource, this.hash(subject, resource));
    return this.holdings[slot];
  }

  /** Puts in its place what `change` makes of the holding. */
  update({ subject, resource }: Holding, change: (holding: Holding | undefined) => Holding | undefined): void {
    const hash = this.hash(subject, resource);
    const slot = this.slotOf(subject, resource, hash);
    const before = this.holdings[slot];
    const after = change(before);
    this.holdings[slot] = after;
    this.hashes[slot] = after === undefined ? 0 : hash;
    this.size += Number(after !== undefined) - Number(before !== undefined);
    if (after === undefined) this.closeGap(slot);
    const slots = this.hashes.length;
    if (this.size > slots * maxLoad) this.resize(Math.ceil(slots * growth));
    else if (this.size * 8 < slots && slots > 64 * firstSlots) this.resize(slots >> 2);
  }

  private hash(subject: string, resource: string): number {
    return hashOf(resource, hashOf(subject, this.seed) + 1) | 1;
  }

  private home(hash: number): number {
    return Math.floor(((hash >>> 0) / 2 ** 32) * this.hashes.length);
  }

  /** The key's slot, or the free one where it would go. */
  private slotOf(subject: string, resource: string, hash: number): number {
    const { hashes, holdings } = this;
    for (let slot = this.home(hash); ; slot = slot + 1 === hashes.length ? 0 : slot + 1) {
      if (hashes[slot] === 0) return slot;
      if (hashes[slot] !== hash) continue;
      const holding = holdings[slot] as Holding;
      if (holding.subject === subject && holding.resource === resource) return slot;
    }
  }

  private place(hash: number, holding: Holding | undefined): void {
    let slot = this.home(hash);
    while (this.hashes[slot] !== 0) slot = (slot + 1) % this.hashes.length;
    this.hashes[slot] = hash;
    this.holdings[slot] = holding;
  }

  /** Places the rest of the run again, since a probe stops at a gap. */
  private closeGap(gap: number): void {
    const { hashes, holdings } = this;
    for (let slot = (gap + 1) % hashes.length; hashes[slot] !== 0; slot = (slot + 1) % hashes.length) {
      const [hash, holding] = [hashes[slot] as number, holdings[slot]];
      hashes[slot] = 0;
      holdings[slot] = undefined;
      this.place(hash, holding);
    }
  }

  private resize(slots: number): void {
    const { hashes, holdings } = this;
    this.hashes = new Int32Array(slots);
    this.holdings = new Array<Holding | undefined>(slots).fill(undefined);
    for (let slot = 0; slot < hashes.length; slot++)
      if (hashes[slot] !== 0) this.place(hashes[slot] as number, holdings[slot]);
  }
}
