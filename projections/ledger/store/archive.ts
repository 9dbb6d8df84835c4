/**
 * Where the history of attempts goes once it is old, so that memory follows grants and not traffic. It is an index:
 * the log can always fill it again. `projections/` only knows this interface.
 */
import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { Grant } from "./grant-rows.ts";

/** What is remembered of a run of events. It depends on the log alone, so every process makes the same. */
export interface Segment {
  /** Its first event has `seq` `index * size + 1`. */
  index: number;
  times: Float64Array;
  keys: [key: string, seq: number][];
  /** For each budget, the rows that a charge in this segment replaced, and the `seq` of the last such charge. */
  spending: { grant: Grant; until: number; rows: Float64Array }[];
}

/** Names a segment and all before it. */
export interface Seal {
  index: number;
  hash: string;
}

/** Each lookup is told the asker's last seal, and throws `HistoryMissing` unless it holds exactly that history. */
export interface Archive {
  readonly segmentEvents: number;
  /** At least so many recent events stay in memory. */
  readonly keptEvents: number;
  /** Null when it cannot be stored now. The segment then stays in memory. */
  store(segment: Segment, previous: Seal | null): Seal | null;
  times(seal: Seal, index: number): Float64Array;
  /** The first segment that has an event later than this time, or one past the seal's. */
  firstSegmentAfter(seal: Seal, time: number): number;
  /** -1 for a key that no segment has. */
  seqOfKey(seal: Seal, key: string): number;
  /** The rows of the first segment in which the budget was charged after this checkpoint. */
  spending(seal: Seal, grant: Grant, at: number): Float64Array;
}

export class HistoryMissing extends ResidualAuthError {
  constructor() {
    super("UNAVAILABLE", "This node is rebuilding its index of older events from the log. Try again shortly.");
  }
}
