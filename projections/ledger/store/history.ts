import { must } from "../../../schemas/errors.ts";
import { Column, countWhile } from "../column.ts";
import type { GrantNumber } from "../grant.ts";
import { type Archive, HistoryMissing, type Seal, type Segment } from "./archive.ts";
import type { Journal } from "./journal.ts";

/** The keys that our clients make (UUID version 7) sort by time, so a new one sorts after all that are archived. */
const timeOrdered = /^[0-9a-f]{8}-[0-9a-f]{4}-7[0-9a-f]{3}-[0-9a-f]{4}-[0-9a-f]{12}\n/;

/** What is known of the archived part without reading it. */
interface Archived {
  /** The last checkpoint that is in it. */
  upTo: number;
  seal: Seal | null;
  newestOrderedKey: string;
  hasOtherKeys: boolean;
}

export interface SavedHistory {
  archived: Archived;
  times: Float64Array;
  keys: string[];
  keySeqs: Float64Array;
}

/** The time and the idempotency key of every event: the recent ones in memory, the others in an archive. */
export class History {
  readonly archive: Archive | null;
  private readonly archived: Archived;
  /** From checkpoint `archived.upTo` on. */
  private readonly times: Column<Float64Array>;
  private readonly keys: string[];
  private readonly seqByKey = new Map<string, number>();
  private readonly journal: Journal;
  private readonly dropTime = (): number => this.times.length--;
  private readonly dropKey = (): boolean => this.seqByKey.delete(must(this.keys.pop()));

  constructor(archive: Archive | null, journal: Journal, saved?: SavedHistory) {
    this.journal = journal;
    this.archive = archive;
    this.archived = { upTo: 0, seal: null, newestOrderedKey: "", hasOtherKeys: false, ...saved?.archived };
    this.times = new Column(saved?.times.slice() ?? new Float64Array(1));
    this.keys = saved?.keys.slice() ?? [];
    for (const [index, key] of this.keys.entries()) this.seqByKey.set(key, saved?.keySeqs[index] as number);
  }

  save(): SavedHistory {
    const keySeqs = Float64Array.from(this.seqByKey.values());
    return { archived: this.archived, times: this.times.used(), keys: this.keys, keySeqs };
  }

  /** For a copy that ends at a checkpoint. It reads the same archive, and must never add to it. */
  saveAt(at: number): SavedHistory {
    const { upTo } = this.archived;
    if (at < upTo) {
      const times = Float64Array.of(this.timeAt(at));
      return { archived: { ...this.archived, upTo: at }, times, keys: [], keySeqs: new Float64Array(0) };
    }
    const { archived, times, keys, keySeqs } = this.save();
    const kept = countWhile(keys.length, (place) => (keySeqs[place] as number) <= at);
    return { archived, times: times.subarray(0, at - upTo + 1), keys: keys.slice(0, kept), keySeqs };
  }

  get last(): number {
    return this.archived.upTo + this.times.length - 1;
  }

  get archivedUpTo(): number {
    return this.archived.upTo;
  }

  get seal(): Seal | null {
    return this.archived.seal;
  }

  push(t: number, key: string | null): void {
    this.times.push(t);
    this.journal.record(this.last, this.dropTime);
    if (key === null || this.seqByKey.has(key)) return;
    this.seqByKey.set(key, this.last);
    this.keys.push(key);
    this.journal.record(this.last, this.dropKey);
  }

  timeAt(seq: number): number {
    if (seq >= this.archived.upTo) return this.times.get(seq - this.archived.upTo);
    if (seq === 0) return 0;
    const [archive, seal] = this.sealed();
    const size = archive.segmentEvents;
    return archive.times(seal, Math.floor((seq - 1) / size))[(seq - 1) % size] as number;
  }

  /** The last checkpoint, up to `head`, whose `t` is at most this. */
  lastAtOrBefore(time: number, head: number): number {
    const { upTo } = this.archived;
    const recent = countWhile(head - upTo + 1, (index) => this.times.get(index) <= time);
    if (recent > 0) return upTo + recent - 1;
    const [archive, seal] = this.sealed();
    const index = archive.firstSegmentAfter(seal, time);
    const times = archive.times(seal, index);
    return index * archive.segmentEvents + countWhile(times.length, (place) => (times[place] as number) <= time);
  }

  /** The `seq` of the event that carried this idempotency key, or -1. */
  seqOfKey(key: string): number {
    const recent = this.seqByKey.get(key);
    if (recent !== undefined) return recent;
    const { upTo, newestOrderedKey, hasOtherKeys } = this.archived;
    if (upTo === 0 || !(timeOrdered.test(key) ? key <= newestOrderedKey : hasOtherKeys)) return -1;
    const [archive, seal] = this.sealed();
    const seq = archive.seqOfKey(seal, key);
    return seq <= upTo ? seq : -1;
  }

  spending(grant: GrantNumber, at: number): Float64Array {
    const [archive, seal] = this.sealed();
    return archive.spending(seal, grant, at);
  }

  /** The last checkpoint of the segment that should leave memory now, or null. */
  dueUpTo(): number | null {
    const { archive } = this;
    if (archive === null || this.times.length <= archive.keptEvents + archive.segmentEvents) return null;
    return this.archived.upTo + archive.segmentEvents;
  }

  /** Moves the oldest segment to the archive, and says whether the archive took it. */
  archiveOldest(ofGrants: Pick<Segment, "spending" | "grants">): boolean {
    const { archived, keys, seqByKey } = this;
    const archive = must(this.archive);
    const size = archive.segmentEvents;
    const seqOf = (key: string): number => must(seqByKey.get(key));
    const leaving = keys.slice(
      0,
      countWhile(keys.length, (place) => seqOf(keys[place] as string) <= archived.upTo + size),
    );
    const times = this.times.values.slice(1, size + 1);
    const segment: Segment = {
      index: archived.upTo / size,
      times,
      keys: leaving.map((key) => [key, seqOf(key)]),
      ...ofGrants,
    };
    const seal = archive.store(segment, archived.seal);
    if (seal === null) return false;
    for (const key of keys.splice(0, leaving.length)) {
      seqByKey.delete(key);
      if (!timeOrdered.test(key)) archived.hasOtherKeys = true;
      else if (key > archived.newestOrderedKey) archived.newestOrderedKey = key;
    }
    this.times.dropFirst(size);
    archived.upTo += size;
    archived.seal = seal;
    return true;
  }

  sealed(): [Archive, Seal] {
    if (this.archive === null || this.archived.seal === null) throw new HistoryMissing();
    return [this.archive, this.archived.seal];
  }
}
