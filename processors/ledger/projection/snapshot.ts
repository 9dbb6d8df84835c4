/** A projection as bytes. The log's snapshot store adds the checksum. */
import { endianness } from "node:os";
import { deserialize, serialize } from "node:v8";
import { LedgerState, type SavedState } from "../../../projections/ledger/state.ts";
import type { Progress } from "../../../schemas/ledger/views.ts";

/** Raise it with any change to the store's layout or hashing. A snapshot of another version is ignored. */
const version = `1 ${endianness()}`;

/** Replaying fewer events than this takes less time than a command takes to start. */
export const snapshotAfterEvents = 20_000;

export interface Snapshot {
  state: LedgerState;
  ingests: Progress[];
}

export function encodeSnapshot({ state, ingests }: Snapshot): Buffer {
  return serialize({ version, state: state.save(), ingests });
}

export function decodeSnapshot(bytes: Buffer): Snapshot | null {
  try {
    const saved = deserialize(bytes) as { version: string; state: SavedState; ingests: Progress[] };
    if (saved.version !== version) return null;
    return { state: new LedgerState(saved.state.policy, saved.state.seed, saved.state), ingests: saved.ingests };
  } catch {
    // A newer Node wrote it. Replay gives the same state.
    return null;
  }
}
