/**
 * Where ended grants and the history of attempts go once they are old, so that memory follows what is live. It is an
 * index: the log can always fill it again. `projections/` only knows this interface.
 */
import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { GrantNumber } from "../grant.ts";

/** An ended grant, with all by which it is looked up. */
export interface ArchivedGrant {
  number: GrantNumber;
  id: string;
  subject: string;
  resource: string;
  /** -1 for the owner's grants. */
  parent: number;
  seq: number;
  rank: number;
  purpose: string | null;
  /** Its actions, each between two line feeds. */
  actions: string | null;
  /** The one value that it admits for some argument, as `pinOf` spells it. */
  pin: string;
  /** One of its range rules. */
  range: { argument: string; min: number; max: number } | null;
  /** If a revoke of a grant above it ended it, that revoke's checkpoint. */
  cascadedAt: number | null;
  /** The whole grant, as JSON. */
  record: string;
}

/** Which archived grants are wanted. Each field that is given narrows it. */
export interface ArchiveQuery {
  /** They were archived after one checkpoint, and by another. */
  archivedAfter: number;
  archivedBy: number;
  issuedBy: number;
  /** Their numbers lie from `from` up to, but not at, `below`. */
  from?: number;
  below?: number;
  id?: string;
  subject?: string;
  resource?: string;
  parent?: number;
  /** With a subject and a resource. */
  pin?: string;
  /** Those that cannot cover this are left out. */
  need?: { rank: number; purpose: string | null; action: string | null; numbers: [name: string, value: number][] };
  /** Those that the cascade at this checkpoint ended are left out. */
  notCascadedAt?: number;
  limit: number;
}

/** What is remembered of a run of events. It depends on the log alone, so every process makes the same. */
export interface Segment {
  /** Its first event has `seq` `index * size + 1`. */
  index: number;
  times: Float64Array;
  keys: [key: string, seq: number][];
  /** For each budget, the rows that a charge in this segment replaced, and the `seq` of the last such charge. */
  spending: { grant: GrantNumber; until: number; rows: Float64Array }[];
  /** Grants that had ended by its last checkpoint, at which they count as archived. */
  grants: ArchivedGrant[];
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
  spending(seal: Seal, grant: GrantNumber, at: number): Float64Array;
  /** The records of the newest grants that match, joined by commas, in any order. */
  grants(seal: Seal, query: ArchiveQuery): string;
  countGrants(seal: Seal, query: ArchiveQuery): number;
  /** The subjects or the resources of the newest grants that match. */
  names(seal: Seal, query: ArchiveQuery, field: "subject" | "resource"): string[];
}

export class HistoryMissing extends ResidualAuthError {
  constructor() {
    super("UNAVAILABLE", "This node is rebuilding its index of older events from the log. Try again shortly.");
  }
}
