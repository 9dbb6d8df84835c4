/** How far behind a consumer is, in time. It is worked out when asked for, so a consumer that hangs falls behind too. */
import { ResidualAuthError } from "../../../schemas/errors.ts";

export interface PartitionStatus {
  partition: number;
  /** Everything that the partition held this long ago has been handled. */
  delayMs: number;
  /** Offsets seen and not yet handled. */
  waiting: number;
  /** Why the last try failed, if it did. */
  fault: string | null;
  /** The same, naming no host or topic. */
  publicFault: string | null;
  /** The offset at which an open transaction stops the reading. */
  openTransaction: number | null;
}

const maxMarks = 1_000;

export class PartitionProgress {
  fault: Error | null = null;
  openTransaction: number | null = null;
  private readonly now: () => number;
  /** Where the partition ended, and when, for each end that has yet to be reached. */
  private readonly marks: { end: number; time: number }[] = [];
  private caughtUpTo: number;
  private position = 0;

  constructor(now: () => number = () => performance.now()) {
    this.now = now;
    this.caughtUpTo = now();
  }

  sawEnd(end: number, position: number): void {
    this.position = position;
    if (!Number.isFinite(end)) return;
    while ((this.marks.at(-1)?.end ?? -1) >= end || this.marks.length >= maxMarks) this.marks.pop();
    this.marks.push({ end, time: this.now() });
  }

  reached(position: number): void {
    this.position = position;
    for (let [mark] = this.marks; mark !== undefined && mark.end <= position; [mark] = this.marks) {
      this.caughtUpTo = mark.time;
      this.marks.shift();
    }
  }

  status(partition: number): PartitionStatus {
    const waiting = Math.max(0, (this.marks.at(-1)?.end ?? 0) - this.position);
    const { openTransaction } = this;
    const fault = this.fault?.message ?? null;
    const known = this.fault instanceof ResidualAuthError ? this.fault.publicMessage : undefined;
    const publicFault = fault === null ? null : (known ?? "A request to the log fails. The operator is told why.");
    return { partition, delayMs: this.now() - this.caughtUpTo, waiting, fault, publicFault, openTransaction };
  }
}
