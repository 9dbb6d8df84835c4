import { hash } from "node:crypto";
import { setMaxListeners } from "node:events";
import { hasCode, ResidualAuthError } from "../../../schemas/errors.ts";
import { backoffMs, Notifier, singleFlight, sleep } from "../../concurrency.ts";
import type { SqliteLog } from "../sqlite/log.ts";
import type { Broker, Topic } from "./broker.ts";
import { unseal } from "./envelope.ts";
import { PartitionEnd } from "./partition-end.ts";
import { type Fetched, Wire } from "./wire.ts";

/** The broker answers as soon as there is a record, so this only sets how often an idle node wakes. */
const pollMs = 5_000;
/** How long to wait for the replica when it makes no progress at all. */
const stallMs = 8_000;

const noteName = (partition: number): string => `partition ${partition}`;
const noteOf = ({ offset, value }: Fetched): string => `${offset} ${hash("sha256", value ?? "")}`;

/** Whether the last record that a replica took from a partition is still there, as it is not once a topic is made anew. */
export async function replicaMatches(broker: Broker, replica: SqliteLog, partition: number): Promise<boolean> {
  const note = await replica.note(noteName(partition));
  if (note === null) return true;
  const [wire, offset] = [new Wire(broker, broker.topic("log"), partition), Number.parseInt(note, 10)];
  try {
    const [last] = (await wire.end()) > offset ? await wire.fetch(offset, 0, 1) : [];
    return last !== undefined && noteOf(last) === note;
  } finally {
    await wire.close();
  }
}

/** Copies one partition into the replica. Every node skips the same batches, since all see them in one order. */
export class Follower {
  /** Resolves once the replica holds all that was acknowledged before the call. */
  readonly sync: () => Promise<void>;
  synced = false;
  /** Rejects when the partition can never be read. */
  readonly running: Promise<void>;
  private readonly broker: Broker;
  private readonly replica: SqliteLog;
  private readonly partition: number;
  private readonly partitions: number;
  private readonly wire: Wire;
  private readonly end: PartitionEnd;
  private readonly stop = new AbortController();
  private readonly moved = new Notifier();
  /** This process's batches under way, by id, and whether each won. */
  private readonly results = new Map<string, boolean | null>();
  private next = 0;
  private fatal: unknown = null;

  constructor(broker: Broker, replica: SqliteLog, partition: number, topic: Topic) {
    setMaxListeners(0, this.stop.signal);
    this.broker = broker;
    this.replica = replica;
    this.partition = partition;
    this.partitions = topic.partitions;
    this.wire = new Wire(broker, broker.topic("log"), partition);
    this.end = new PartitionEnd(broker, this.wire, partition, topic);
    this.sync = singleFlight(async () => {
      const known = this.next;
      const offset = await this.end.fresh().catch((error: unknown) => Promise.reject(broker.unavailable(error)));
      if (offset < known)
        throw new ResidualAuthError(
          "UNAVAILABLE",
          `Partition ${partition} of ${broker.settings.name} went back from offset ${known} to ${offset}.`,
        );
      await this.reach(offset);
      this.synced = true;
    });
    this.running = this.follow();
    this.running.catch(() => {});
  }

  /** Sends a batch, and acknowledges it only after reading it back. */
  async append(id: string, key: string, value: Buffer): Promise<boolean> {
    this.results.set(id, null);
    try {
      await this.reach((await this.broker.send("log", [{ partition: this.partition, key, value }])) + 1);
      const won = this.results.get(id);
      if (typeof won === "boolean") return won;
      throw this.broker.unavailable("a batch that it acknowledged did not come back");
    } finally {
      this.results.delete(id);
    }
  }

  async close(): Promise<void> {
    this.stop.abort();
    // Again and again, since a fetch may be about to be sent.
    const interrupting = setInterval(() => this.wire.interrupt(), 10);
    await this.running.catch(() => {});
    clearInterval(interrupting);
    await Promise.all([this.wire.close(), this.end.close()]);
  }

  private async reach(offset: number): Promise<void> {
    for (let stalls = 0; this.fatal !== null || this.next < offset; ) {
      if (this.fatal !== null) throw this.fatal;
      const before = this.next;
      await this.moved.next(this.stop.signal, stallMs / 2);
      // Two waits, since a process that was paused finds its first timer already due.
      stalls = this.next === before ? stalls + 1 : 0;
      if (stalls < 2) continue;
      // It may be listening to a leader that has been replaced.
      this.wire.interrupt();
      throw this.broker.unavailable("the local replica is not catching up");
    }
  }

  private async follow(): Promise<void> {
    const note = await this.replica.note(noteName(this.partition));
    this.next = note === null ? 0 : Number.parseInt(note, 10) + 1;
    this.moved.notify();
    for (let failures = 0; !this.stop.signal.aborted; ) {
      try {
        await this.apply(await this.wire.fetch(this.next, pollMs));
        failures = 0;
      } catch (error) {
        const gone = (error as { type?: string }).type === "OFFSET_OUT_OF_RANGE";
        if (gone || hasCode(error, "DAMAGED", "CONFLICT")) {
          this.fatal = gone
            ? new ResidualAuthError(
                "DAMAGED",
                `Partition ${this.partition} of ${this.broker.settings.name} has lost offset ${this.next}.`,
              )
            : error;
          this.moved.notify();
          throw this.fatal;
        }
        await sleep(backoffMs(failures++, 50, 1_000), this.stop.signal);
      }
    }
  }

  private async apply(records: Fetched[]): Promise<void> {
    const last = records.at(-1);
    if (last === undefined) return;
    const where = `${this.broker.topic("log")} partition ${this.partition}`;
    const all = records.flatMap(({ offset, value }) =>
      value === null ? [] : [unseal(value, `${where} offset ${offset}`)],
    );
    for (const { partitions } of all) assertPartitions(this.broker, partitions, this.partitions);
    const batches = all.filter(({ count }) => count > 0);
    const encoded = batches.map(({ stream, expected_seq, follows, count, body }) => ({
      stream,
      expectedSeq: expected_seq,
      follows,
      count,
      body,
    }));
    const won = await this.replica.write(encoded, { [noteName(this.partition)]: noteOf(last) });
    // A batch that the producer sent twice counts by its first copy.
    for (const [index, { id }] of batches.entries())
      if (this.results.get(id) === null || (won[index] && this.results.has(id)))
        this.results.set(id, won[index] === true);
    this.next = last.offset + 1;
    this.moved.notify();
  }
}

export function assertPartitions(broker: Broker, written: number, present: number): void {
  if (written === present) return;
  const message = `The topic ${broker.topic("log")} was written with ${written} partitions and has ${present}, which would move streams between them.`;
  throw new ResidualAuthError("CONFLICT", message, {
    publicMessage: "The log's number of partitions has changed, so nothing is allowed.",
  });
}
