/** A state as bytes, a part at a time. V8 would stop the thread for a second to serialise a million grants at once. */
import { deserialize, serialize } from "node:v8";
import { LedgerState } from "../../../projections/ledger/state.ts";
import type { Steps } from "../../../projections/ledger/steps.ts";
import type { Archive, SavedGrants, SavedStore } from "../../../projections/ledger/store/index.ts";

const lengthBytes = 4;

/** The state must take no event until the last step. `header` is stored in front of it. */
export function* serializeState(state: LedgerState, header: object): Steps<Buffer> {
  const { saved, parts } = state.save();
  const pieces = [serialize({ header, saved })];
  for (const part of parts) {
    pieces.push(Buffer.from(JSON.stringify(part)));
    yield;
  }
  // An empty piece ends it, so that bytes which are cut short are noticed.
  pieces.push(Buffer.alloc(0));
  const whole = Buffer.allocUnsafeSlow(pieces.reduce((sum, piece) => sum + lengthBytes + piece.length, 0));
  let offset = 0;
  for (const piece of pieces) {
    offset = whole.writeUInt32LE(piece.length, offset);
    offset += piece.copy(whole, offset);
    yield;
  }
  return whole;
}

/** Null unless `accepts` takes what stands in front of the grants. */
export function* deserializeState<Header>(
  bytes: Buffer,
  archive: Archive | null,
  accepts: (header: Header, saved: SavedStore) => boolean = () => true,
): Steps<{ header: Header; state: LedgerState } | null> {
  let offset = 0;
  const next = (): Buffer => {
    const start = offset + lengthBytes;
    offset = start + bytes.readUInt32LE(offset);
    if (offset > bytes.length) throw new Error("it is cut short");
    return bytes.subarray(start, offset);
  };
  const { header, saved } = deserialize(next()) as { header: Header; saved: SavedStore };
  if (!accepts(header, saved)) return null;
  const state = new LedgerState(saved.policy, archive, saved);
  for (let piece = next(); piece.length > 0; piece = next()) {
    state.restore(JSON.parse(piece.toString()) as SavedGrants);
    yield;
  }
  return { header, state };
}
