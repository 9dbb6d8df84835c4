import type { Entry } from "../../../schemas/ledger/entry.ts";
import { variableChars } from "../../../schemas/ledger/event.ts";
import { BatchCache } from "../../log/batch-cache.ts";
import type { Log } from "../../log/port.ts";
import { damaged } from "./damage.ts";

/** Subscribers this close to the head are served from memory. */
const tailEntries = 1_024;
const pageChars = 1 << 22;
const keepBatchMs = 200;

/** About how large an entry is, beyond what every entry has. */
const charsOf = ({ event, verdict: { path = [], also_paths = [] } }: Entry): number =>
  variableChars(event) + 64 * also_paths.reduce((links, more) => links + more.length, path.length);

/** Reads a stream's durable entries. While it has subscribers, it keeps what the next of them will ask for. */
export class EntryReader {
  private readonly log: Log;
  private readonly stream: string;
  private readonly batches: BatchCache;
  private tail: Entry[] = [];
  private tailChars = 0;
  private caching = false;
  private forgetting: NodeJS.Timeout | undefined;

  constructor(log: Log, stream: string) {
    this.log = log;
    this.stream = stream;
    this.batches = new BatchCache(log, stream);
  }

  setCaching(caching: boolean): void {
    this.caching = caching;
    if (caching) return;
    [this.tail, this.tailChars] = [[], 0];
    this.batches.clear();
  }

  /** Takes in entries that have just become durable. */
  committed(entries: readonly Entry[]): void {
    if (!this.caching) return;
    if (entries.length >= tailEntries) [this.tail, this.tailChars] = [[], 0];
    for (const entry of entries.slice(-tailEntries)) {
      this.tail.push(entry);
      this.tailChars += charsOf(entry);
    }
    if (this.tail.length < 2 * tailEntries && this.tailChars <= pageChars) return;
    let dropped = 0;
    while (this.tail.length - dropped > tailEntries || this.tailChars > pageChars / 2)
      this.tailChars -= charsOf(this.tail[dropped++] as Entry);
    this.tail = this.tail.slice(dropped);
  }

  /** The entries after one checkpoint and up to another, which is durable. Fewer when they are large. */
  async between(after: number, upTo: number): Promise<Entry[]> {
    const wanted = upTo - after;
    if (wanted <= 0) return [];
    const offset = after + 1 - (this.tail[0]?.verdict.seq ?? Infinity);
    if (offset >= 0) return this.tail.slice(offset, offset + wanted);
    const entries: Entry[] = [];
    let chars = 0;
    try {
      for await (const records of this.batches.from(after + 1)) {
        for (const entry of records as Entry[]) {
          entries.push(entry);
          chars += charsOf(entry);
          if (entries.length === wanted || chars > pageChars) return entries;
        }
      }
    } finally {
      // A reader that goes page by page comes straight back for the rest of the batch.
      clearTimeout(this.forgetting);
      if (!this.caching) this.forgetting = setTimeout(() => this.caching || this.batches.clear(), keepBatchMs).unref();
    }
    throw damaged(this.log, this.stream, `it ends before record ${upTo}`);
  }
}
