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
    await lock
      .run(() => {
        this.savedSeq = state.head;
        return encodeSnapshot({ state, ingests: [...ingests.values()], attested: this.projection.attested });
      })
      .then((bytes) => snapshots.save(stream, this.savedSeq, bytes))
      .catch(() => {});
  }
}
