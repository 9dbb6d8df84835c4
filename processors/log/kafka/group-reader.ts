/**
 * Reads a topic's committed records as a member of a consumer group. kafkajs only keeps the membership and the
 * offsets. Each partition is fetched by a loop of its own, so one that is held up holds up no other.
 */
import { setMaxListeners } from "node:events";
import type { Consumer } from "kafkajs";
import { messageOf } from "../../../schemas/errors.ts";
import { backoffMs, singleFlight, sleep } from "../../concurrency.ts";
import type { Broker } from "./broker.ts";
import { PartitionProgress, type PartitionStatus } from "./progress.ts";
import { type Entry, missing } from "./record-batches.ts";
import { type Page, Wire } from "./wire.ts";

const pollMs = 500;
const fetchBytes = 1 << 20;

/** Work that is left over from entries that were otherwise handled. No offset from there on is committed. */
export interface Unfinished {
  offset: number;
  /** Null while the first try is under way. */
  error: unknown;
}

/** Called after every fetch, also an empty one. When it throws, the same entries come again. */
export type PartitionHandler = (entries: Entry[]) => Promise<Unfinished | null>;

export interface GroupReaderOptions {
  group: string;
  suffix: string;
  /** Called whenever reading starts from the group's committed offset. */
  handlerFor(partition: number): PartitionHandler;
  onError(error: unknown): void;
}

export interface ReaderStatus {
  topic: string;
  /** Since the group last answered this member. */
  silenceMs: number;
  /** Why this is not a member now, or null. */
  outsideGroup: string | null;
  partitions: PartitionStatus[];
}

interface Cursor {
  /** The next offset to fetch. */
  position: number;
  /** The group's offset, or -1 where it has none. */
  committed: number;
  handle: PartitionHandler;
}

export class GroupReader {
  private readonly broker: Broker;
  private readonly options: GroupReaderOptions;
  private readonly topic: string;
  private readonly committedOffsets: () => Promise<{ partition: number; offset: string }[]>;
  private progress = new Map<number, PartitionProgress>();
  /** Each partition's latest loop. A new one starts only after it, which keeps the order through a rebalance. */
  private readonly loops = new Map<number, Promise<void>>();
  private assignment = new AbortController();
  private outsideGroup: string | null = "it has yet to join its consumer group";
  private heardAt = performance.now();

  constructor(broker: Broker, options: GroupReaderOptions) {
    this.broker = broker;
    this.options = options;
    this.topic = broker.topic(options.suffix);
    const request = { groupId: broker.topic(options.group), topics: [this.topic] };
    this.committedOffsets = singleFlight(
      async () => (await broker.admin((admin) => admin.fetchOffsets(request)))[0]?.partitions ?? [],
    );
  }

  status(): ReaderStatus {
    return {
      topic: this.topic,
      silenceMs: performance.now() - this.heardAt,
      outsideGroup: this.outsideGroup,
      partitions: [...this.progress].map(([partition, progress]) => progress.status(partition)),
    };
  }

  async run(signal: AbortSignal): Promise<void> {
    const { group, suffix, onError } = this.options;
    await this.broker.consume(group, suffix, signal, async () => {}, {
      onJoin: (member, partitions) => this.assign(member, partitions),
      onHeartbeat: () => {
        this.heardAt = performance.now();
      },
      onLeave: () => this.assignment.abort(),
      onError: (error) => {
        this.outsideGroup = `it is out of its consumer group (${messageOf(error)})`;
        onError(error);
      },
    });
    await Promise.all(this.loops.values());
  }

  private assign(member: Consumer, partitions: number[]): void {
    member.pause([{ topic: this.topic }]);
    this.assignment.abort();
    this.assignment = new AbortController();
    const { signal } = this.assignment;
    setMaxListeners(0, signal);
    [this.outsideGroup, this.heardAt] = [null, performance.now()];
    // A partition that stays here keeps its delay, or rejoining over and over would hide it.
    this.progress = new Map(partitions.map((id) => [id, this.progress.get(id) ?? new PartitionProgress()]));
    for (const [partition, progress] of this.progress) {
      const before = this.loops.get(partition) ?? Promise.resolve();
      this.loops.set(
        partition,
        before.then(() => this.follow(member, partition, progress, signal)),
      );
    }
  }

  private async follow(
    member: Consumer,
    partition: number,
    progress: PartitionProgress,
    signal: AbortSignal,
  ): Promise<void> {
    const wire = new Wire(this.broker, this.topic, partition);
    const report = (error: unknown): void => {
      if (progress.fault?.message !== messageOf(error)) this.options.onError(error);
      progress.fault = error instanceof Error ? error : new Error(messageOf(error));
    };
    let cursor: Cursor | null = null;
    for (let failures = 0; !signal.aborted; ) {
      try {
        const current: Cursor = cursor ?? (await this.openCursor(partition));
        // After a failed fetch the group is asked again: the topic may have been made anew, with other offsets.
        cursor = null;
        const page = await fetchPage(wire, current.position);
        cursor = current;
        if (signal.aborted) break;
        progress.sawEnd(page.end, current.position);
        const unfinished = await current.handle(page.entries);
        current.position = page.next;
        progress.reached(page.next);
        const offset = unfinished?.offset ?? page.next;
        if (offset !== current.committed && !signal.aborted) {
          await member.commitOffsets([{ topic: this.topic, partition, offset: String(offset) }]);
          current.committed = offset;
        }
        if (unfinished?.error) report(unfinished.error);
        else progress.fault = null;
        const blocked = page.next >= page.stableEnd && page.stableEnd < page.end;
        progress.openTransaction = blocked ? page.stableEnd : null;
        failures = 0;
      } catch (error) {
        if (!signal.aborted) report(error);
        await sleep(backoffMs(failures++, 100, 2_000), signal);
      }
    }
    await wire.close();
  }

  private async openCursor(partition: number): Promise<Cursor> {
    const committed = Number((await this.committedOffsets()).find((row) => row.partition === partition)?.offset ?? -1);
    return { position: Math.max(0, committed), committed, handle: this.options.handlerFor(partition) };
  }
}

/** A position that the partition no longer has becomes a gap, and reading goes on from the first record that is left. */
async function fetchPage(wire: Wire, position: number): Promise<Page> {
  try {
    return await wire.read(position, { waitMs: pollMs, maxBytes: fetchBytes, committedOnly: true });
  } catch (error) {
    if ((error as { type?: string }).type !== "OFFSET_OUT_OF_RANGE") throw error;
    const [start, end] = [await wire.start(), await wire.end()];
    if (position >= start && position <= end) throw error;
    const gap =
      position < start
        ? missing(position, start - 1, "retention or an operator deleted them")
        : missing(end, position - 1, "the partition was cut back, and is read again from its start");
    return { entries: [gap], next: start, end, stableEnd: end };
  }
}
