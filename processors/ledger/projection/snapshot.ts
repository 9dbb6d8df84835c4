/** A projection as bytes. The log's snapshot store adds the checksum. */

import { endianness } from "node:os";
import { LedgerState, type SavedState } from "../../../projections/ledger/state.ts";
import type { Archive } from "../../../projections/ledger/store/archive.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";
import { inSlices } from "../../concurrency.ts";
import { deserializeWhole, serializeInSteps } from "./piecewise.ts";

/** Raise it with any change to the store's layout or hashing. A snapshot of another version is ignored. */
const version = `2 ${endianness()}`;

/** Replaying fewer events than this takes less time than a command takes to start. */
export const snapshotAfterEvents = 20_000;

/** The hash chain at a checkpoint up to which this node has decided every verdict again. */
export interface AttestedHead {
  seq: number;
  chain: string;
}

export interface Snapshot {
  state: LedgerState;
  ingests: Progress[];
  attested: AttestedHead | null;
}

/** It gives way to checks, and the state must take no event meanwhile. */
export function encodeSnapshot({ state, ingests, attested }: Snapshot): Promise<Buffer> {
  return inSlices(serializeInSteps({ version, state: state.save(), ingests, attested }));
}

export function decodeSnapshot(bytes: Buffer, archive: Archive | null = null): Snapshot | null {
  try {
    const saved = deserializeWhole(bytes) as Omit<Snapshot, "state"> & { version: string; state: SavedState };
    const { seal, upTo } = saved.state.history.archived;
    const fits = seal === null || upTo === (seal.index + 1) * (archive?.segmentEvents ?? 0);
    if (saved.version !== version || !fits) return null;
    return { ...saved, state: new LedgerState(saved.state.policy, saved.state.seed, saved.state, archive) };
  } catch {
    // Another release, or a newer Node, wrote it. Replay gives the same state.
    return null;
  }
}
