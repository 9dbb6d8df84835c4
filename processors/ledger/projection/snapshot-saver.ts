import type { Log } from "../../log/port.ts";
import type { Projection } from "./projection.ts";
import { encodeSnapshot, snapshotAfterEvents } from "./snapshot.ts";

/** Decides when a projection is worth a snapshot, and saves it. */
export class SnapshotSaver {
  private readonly projection: Projection;
  private readonly log: Log;
  private savedSeq: number;

  constructor(projection: Projection, log: Log) {
    this.projection = projection;
    this.log = log;
    this.savedSeq = projection.startSeq;
  }

  /** Saves one if a start would otherwise replay much. Failing to is no fault: the log holds everything. */
  async saveIfDue(): Promise<void> {
    const { snapshots } = this.log;
    const { state, ingests, lock, stream } = this.projection;
    // A snapshot costs time in the number of grants in memory, so a stream with many waits for more that is new.
    const isDue =
      state.head - this.savedSeq >= Math.max(snapshotAfterEvents / 10, state.grants.inMemory / 10) &&
      state.head >= snapshotAfterEvents;
    if (!snapshots || !isDue) return;
    const save = async (): Promise<void> => {
      const [seq, bytes] = await lock.run(async () => {
        const snapshot = { state, ingests: [...ingests.values()], attested: this.projection.attested };
        return [state.head, await encodeSnapshot(snapshot, () => this.projection.stopsWaiting === 0)] as const;
      });
      // One that gave way to a stop is tried again at the next sweep.
      if (bytes === null) return;
      this.savedSeq = seq;
      await snapshots.save(stream, seq, bytes);
    };
    await save().catch(() => {});
  }
}
