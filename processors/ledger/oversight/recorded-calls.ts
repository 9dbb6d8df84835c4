import { addUsage, type Usage } from "../../../projections/ledger/oversight/calls.ts";
import { must, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { CallEnding } from "../../../schemas/ledger/oversight.ts";
import { TimeSlicer } from "../../concurrency.ts";
import type { Projection } from "../projection/projection.ts";
import { BlockSummary, blockEvents, type CallIndex } from "./call-index.ts";

/** Calls this close together are read from the log in one go. */
const gapRead = 32;

async function entriesBetween(projection: Projection, after: number, upTo: number): Promise<Entry[]> {
  const entries: Entry[] = [];
  while (after + entries.length < upTo)
    entries.push(...(await projection.entries.between(after + entries.length, upTo)));
  return entries;
}

/** Adds the whole blocks that the index lacks. An index of another history is emptied first. */
export async function fillCallIndex(projection: Projection, index: CallIndex, closing: AbortSignal): Promise<void> {
  const read = (block: number): Promise<Entry[]> =>
    entriesBetween(projection, block * blockEvents, (block + 1) * blockEvents);
  const { blocks } = index;
  // Another process may have indexed events that this one has yet to read.
  if (blocks * blockEvents > projection.state.head) await projection.refresh();
  const { head } = projection.state;
  if (blocks > 0 && (blocks * blockEvents > head || !index.endsWith(blocks, await read(blocks - 1)))) index.clear();
  const slicer = new TimeSlicer();
  for (let block = index.blocks; (block + 1) * blockEvents <= head; block = index.blocks) {
    const entries = await read(block);
    if (closing.aborted) throw new ResidualAuthError("UNAVAILABLE", "The log has been closed.");
    index.add(block, entries, projection.state);
    await slicer.pause();
  }
}

/** A stream's calls up to one checkpoint: whole blocks through the index, and the rest from memory. */
export class RecordedCalls {
  private readonly projection: Projection;
  private readonly index: CallIndex;
  private readonly blocks: number;
  private readonly tail: BlockSummary;

  static async of(projection: Projection, index: CallIndex): Promise<RecordedCalls> {
    const blocks = Math.min(index.blocks, Math.floor(projection.state.head / blockEvents));
    const entries = await entriesBetween(projection, blocks * blockEvents, projection.state.head);
    return new RecordedCalls(projection, index, blocks, new BlockSummary(projection.state, entries));
  }

  private constructor(projection: Projection, index: CallIndex, blocks: number, tail: BlockSummary) {
    this.projection = projection;
    this.index = index;
    this.blocks = blocks;
    this.tail = tail;
  }

  endingOf(attempt: number): CallEnding | undefined {
    return this.index.endingOf(attempt) ?? this.tail.endings.get(attempt);
  }

  usageOf(id: string): Usage | undefined {
    const [indexed, recent] = [this.index.usageOf(id), this.tail.usage.get(id)];
    return recent === undefined ? indexed : addUsage(indexed, recent);
  }

  /** The calls that have all these keys, after one checkpoint and before another, newest first. */
  async *find(keys: readonly string[], after: number, before: number): AsyncGenerator<Entry> {
    const slicer = new TimeSlicer();
    for (const all of this.candidates(keys, after, before)) {
      const seqs = all.filter((seq) => seq > after && seq < before);
      while (seqs.length > 0) {
        let start = seqs.length - 1;
        while (start > 0 && must(seqs[start]) - must(seqs[start - 1]) <= gapRead) start--;
        const run = seqs.splice(start);
        const first = must(run[0]);
        const entries = await entriesBetween(this.projection, first - 1, must(run.at(-1)));
        for (const seq of run.reverse()) yield must(entries[seq - first]);
      }
      await slicer.pause();
    }
  }

  /** For each block from the newest back, the `seq` of its calls that have every key. Blocks that lack one are leapt over. */
  private *candidates(keys: readonly string[], after: number, before: number): Generator<number[]> {
    const common = (block: number, lists: number[][]): number[] => {
      const others = lists.slice(1).map((list) => new Set(list));
      const places = must(lists[0]).filter((place) => others.every((set) => set.has(place)));
      return places.map((place) => block * blockEvents + place + 1);
    };
    yield common(
      this.blocks,
      keys.map((key) => this.tail.places.get(key) ?? []),
    );
    let block = Math.min(this.blocks - 1, Math.floor(before / blockEvents));
    while (block >= 0 && (block + 1) * blockEvents > after) {
      const found = keys.map((key) => this.index.newest(key, block) ?? { block: -1, places: [] });
      block = Math.min(...found.map((each) => each.block));
      if (found.some((each) => each.block !== block)) yield [];
      else
        yield common(
          block--,
          found.map(({ places }) => places),
        );
    }
  }
}
