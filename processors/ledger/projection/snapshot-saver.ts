import type { Log } from "../../log/port.ts";
import type { Projection } from "./projection.ts";
import { encodeSnapshot, snapshotAfterEvents } from "./snapshot.ts";

/** Decides when a projection is worth a snapshot, and saves it. */
export class SnapshotSaver {
  private readonly projection: Projection;
  private readonly log: Log;
  private savedSeq: number;
  private savedGrants: number;

  constructor(projection: Projection, log: Log) {
    this.projection = projection;
    this.log = log;
    this.savedSeq = projection.startSeq;
    this.savedGrants = projection.state.grants.issuedBy(projection.startSeq);
  }

  /** Saves one if a start would otherwise replay much. Failing to is no fault: the log holds everything. */
  async saveIfDue(): Promise<void> {
    const { snapshots } = this.log;
    const { state, ingests, lock, stream } = this.projection;
    // A snapshot costs time in the number of grants, so a stream with many waits for more that is new.
    const grants = state.grants.rows.length;
    const isDue =
      state.head - this.savedSeq >= Math.max(snapshotAfterEvents, grants) ||
      grants - this.savedGrants >= Math.max(snapshotAfterEvents, grants / 10);
    if (!snapshots || !isDue) return;
    await lock
      .run(() => {
        [this.savedSeq, this.savedGrants] = [state.head, grants];
        return encodeSnapshot({ state, ingests: [...ingests.values()], attested: this.projection.attested });
      })
      .then((bytes) => snapshots.save(stream, this.savedSeq, bytes))
      .catch(() => {});
  }
}
