import { field, type Grant, none } from "./grant-rows.ts";
import type { GrantStore } from "./grants.ts";
import { mix } from "./hash-table.ts";

/** A slot is 16 words: the facts below, a grant, its end as a double, and 48 bytes of key. */
const [slotWords, keyStart, keyWords] = [16, 4, 12];
/** Bits 0 and 1 of the facts are the privilege's rank. */
const [endedBit, aloneBit, openBit, termsBit] = [4, 8, 16, 32];
const lengthsShift = 8;
/** The lengths of a key that is too long for its slot, or is not ASCII. */
const keptElsewhere = 0xffff;
const [loadWhenNew, maxLoad] = [0.72, 0.9];
/** A key that would lie further from its place is left out, so chosen names cannot make a lookup slow. */
const maxProbes = 256;
/** How many grants and ends a lookup takes in when the table is behind, so that none waits for a large stream. */
const catchUpStep = 128;

/**
 * What each actor holds on each exact resource at the head, in one cache line for the common case. It is derived from
 * durable grants, is never saved, and may lack any key: only what it finds is an answer. Keys are compared in full.
 */
export class HeadTable {
  private readonly grants: GrantStore;
  private readonly seed: number;
  /** One byte of each key's hash, and 0 for a free slot, so that probing touches no other key's slot. */
  private tags = new Uint8Array(0);
  private words = new Int32Array(0);
  private doubles = new Float64Array(0);
  /** The key last hashed, packed as a slot holds it. */
  private readonly key = new Int32Array(keyWords);
  private keyLengths = 0;
  private keyEnd = 0;
  private charsSeen = 0;
  private readonly folderHolders = new Set<number>();
  private size = 0;
  private grantsTaken = 0;
  private endsTaken = 0;
  private checkpoint = 0;

  constructor(grants: GrantStore, seed: number) {
    this.grants = grants;
    this.seed = seed;
  }

  /** Whether it holds everything up to this durable checkpoint, whose `t` is given. If not, it goes a step further. */
  reaches(head: number, timeOf: { timeAt(seq: number): number }): boolean {
    return this.checkpoint === head || this.catchUp(head, timeOf.timeAt(head));
  }

  /** The key's slot, or `none`. Names that are found were valid when granted, and need no checking. */
  find(actor: string, resource: string): number {
    return this.size === 0 ? none : Math.max(none, this.probe(actor, resource, this.hash(actor, resource)));
  }

  /** The newest grant of the holding. */
  grantIn(slot: number): Grant {
    return this.words[slot * slotWords + 1] as number;
  }

  /** Whether that grant has begun, and is bound to no purpose. */
  isOpen(slot: number): boolean {
    return (this.facts(slot) & openBit) !== 0;
  }

  /** Whether it has actions or rules, or its chain a budget. */
  hasTerms(slot: number): boolean {
    return (this.facts(slot) & termsBit) !== 0;
  }

  /** Whether the actor never had another grant on this resource, nor any on a folder. */
  isAlone(slot: number): boolean {
    const { folderHolders } = this;
    if ((this.facts(slot) & aloneBit) === 0) return false;
    return folderHolders.size === 0 || !folderHolders.has(this.grants.rows.get(this.grantIn(slot), field.subject));
  }

  isRevoked(slot: number): boolean {
    return (this.facts(slot) & endedBit) !== 0;
  }

  rankIn(slot: number): number {
    return this.facts(slot) & 3;
  }

  untilIn(slot: number): number {
    return this.doubles[slot * (slotWords / 2) + 1] as number;
  }

  private facts(slot: number): number {
    return this.words[slot * slotWords] as number;
  }

  private catchUp(head: number, t: number): boolean {
    const { rows, ends } = this.grants;
    if (this.size + 1 >= this.tags.length * maxLoad) this.startAfresh();
    const room = Math.floor(this.tags.length * maxLoad) - this.size;
    let steps = Math.min(catchUpStep, room);
    for (; this.grantsTaken < rows.length && rows.issuedAt(this.grantsTaken) <= head; this.grantsTaken++) {
      if (steps-- === 0) return false;
      this.add(this.grantsTaken, t);
    }
    for (; this.endsTaken < ends.length && rows.endedAt(ends.get(this.endsTaken)) <= head; this.endsTaken++) {
      if (steps-- === 0) return false;
      this.end(ends.get(this.endsTaken));
    }
    this.checkpoint = head;
    return true;
  }

  private startAfresh(): void {
    const slots = catchUpStep / 8 + Math.ceil(Math.max(this.size, this.grants.holdings.slots.size) / loadWhenNew);
    this.tags = new Uint8Array(slots);
    this.words = new Int32Array(slots * slotWords);
    this.doubles = new Float64Array(this.words.buffer);
    [this.size, this.grantsTaken, this.endsTaken] = [0, 0, 0];
  }

  private add(grant: Grant, t: number): void {
    const { rows, terms } = this.grants;
    const [actor, resource] = this.namesOf(grant);
    if (resource.endsWith("*")) this.folderHolders.add(rows.get(grant, field.subject));
    const hash = this.hash(actor, resource);
    let slot = this.probe(actor, resource, hash);
    if (slot === none) return;
    if (slot < 0) {
      slot = -2 - slot;
      this.tags[slot] = hash & 255 || 1;
      for (let word = 0; word < keyWords; word++)
        this.words[slot * slotWords + keyStart + word] = this.key[word] as number;
      this.size++;
    }
    const hasTerms = terms.coverOf(grant) !== null || terms.boundBy(grant) !== null;
    const isOpen = rows.get(grant, field.purpose) === none && rows.from(grant) <= t;
    const flags = (isOpen ? openBit : 0) | (hasTerms ? termsBit : 0) | (rows.holdingSize(grant) === 1 ? aloneBit : 0);
    this.words[slot * slotWords] = rows.rank(grant) | flags | (this.keyLengths << lengthsShift);
    this.words[slot * slotWords + 1] = grant;
    this.doubles[slot * (slotWords / 2) + 1] = rows.until(grant);
  }

  private end(grant: Grant): void {
    const slot = this.find(...this.namesOf(grant));
    if (slot !== none && this.grantIn(slot) === grant) this.words[slot * slotWords] = this.facts(slot) | endedBit;
  }

  private namesOf(grant: Grant): [actor: string, resource: string] {
    const { rows, principals, resources } = this.grants;
    return [principals.get(rows.get(grant, field.subject)), resources.get(rows.get(grant, field.resource))];
  }

  /** Packs the key as it hashes it: the actor, then the resource from the next whole word. */
  private hash(actor: string, resource: string): number {
    this.keyEnd = 0;
    this.charsSeen = 0;
    const hash = this.pack(resource, this.pack(actor, this.seed));
    const fits = this.charsSeen < 128 && this.keyEnd <= keyWords;
    this.keyLengths = fits ? (actor.length << 8) | resource.length : keptElsewhere;
    return hash;
  }

  /** Four characters to a word and to a turn of the loop. */
  private pack(text: string, before: number): number {
    const { key } = this;
    const { length } = text;
    let hash = before;
    let seen = this.charsSeen;
    let end = this.keyEnd;
    for (let place = 0; place < length; place += 4) {
      const a = text.charCodeAt(place);
      const b = place + 1 < length ? text.charCodeAt(place + 1) : 0;
      const c = place + 2 < length ? text.charCodeAt(place + 2) : 0;
      const d = place + 3 < length ? text.charCodeAt(place + 3) : 0;
      const word = (a << 24) ^ (b << 16) ^ (c << 8) ^ d;
      seen |= a | b | c | d;
      if (end < keyWords) key[end] = word;
      end++;
      hash = mix(hash, word);
    }
    this.charsSeen = seen;
    this.keyEnd = end;
    return mix(hash, length);
  }

  /** The slot of the key last hashed; or for a free slot, -2 less its number; or `none` when there is neither near. */
  private probe(actor: string, resource: string, hash: number): number {
    const { tags } = this;
    const tag = hash & 255 || 1;
    let slot = Math.floor(((hash >>> 0) / 2 ** 32) * tags.length);
    for (let probes = 0; probes < maxProbes; probes++) {
      const found = tags[slot];
      if (found === 0) return -2 - slot;
      if (found === tag && this.holdsKey(slot, actor, resource)) return slot;
      slot = slot + 1 === tags.length ? 0 : slot + 1;
    }
    return none;
  }

  private holdsKey(slot: number, actor: string, resource: string): boolean {
    const { words, key, keyEnd, keyLengths } = this;
    if (this.facts(slot) >> lengthsShift !== keyLengths) return false;
    if (keyLengths === keptElsewhere) {
      const [held, on] = this.namesOf(this.grantIn(slot));
      return held === actor && on === resource;
    }
    const start = slot * slotWords + keyStart;
    for (let index = 0; index < keyEnd; index++) if (words[start + index] !== key[index]) return false;
    return true;
  }
}
