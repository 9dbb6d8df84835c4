/** A projection as bytes. The log's snapshot store adds the checksum. */

import type { LedgerState } from "../../../projections/ledger/state.ts";
import type { Archive } from "../../../projections/ledger/store/index.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";
import { inSlices, inSlicesWhile } from "../../concurrency.ts";
import { deserializeState, serializeState } from "./serialize-state.ts";

/** Raise it with any change to the store's saved form. A snapshot of another version is ignored. */
const version = 3;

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

/** It gives way to checks, and the state must take no event meanwhile. Null if it is no longer wanted. */
export function encodeSnapshot(
  { state, ingests, attested }: Snapshot,
  isWanted = (): boolean => true,
): Promise<Buffer | null> {
  return inSlicesWhile(serializeState(state, { version, ingests, attested }), isWanted);
}

type Header = Omit<Snapshot, "state"> & { version: number };

export async function decodeSnapshot(bytes: Buffer, archive: Archive | null = null): Promise<Snapshot | null> {
  try {
    const loaded = await inSlices(
      deserializeState<Header>(bytes, archive, (header, { history: { archived } }) => {
        const fits =
          archived.seal === null || archived.upTo === (archived.seal.index + 1) * (archive?.segmentEvents ?? 0);
        return header.version === version && fits;
      }),
    );
    return loaded && { state: loaded.state, ingests: loaded.header.ingests, attested: loaded.header.attested };
  } catch {
    // Another release, or a newer Node, wrote it. Replay gives the same state.
    return null;
  }
}
