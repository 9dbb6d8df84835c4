/** A stream's hash chain, and the check that its verdicts are the ones its events deserve. */

import { hash, randomInt } from "node:crypto";
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import type { Rules } from "../../../projections/ledger/coverage.ts";
import { isSigned, type Signer, signedBytes } from "../../../projections/ledger/proofs/signing.ts";
import { timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { decide, evolve } from "../../../projections/ledger/rules/events.ts";
import { LedgerState } from "../../../projections/ledger/state.ts";
import { isInputError } from "../../../schemas/errors.ts";
import type { RecordedEvent } from "../../../schemas/ledger/entry.ts";
import { parseEvent } from "../../../schemas/ledger/event.ts";
import type { SignedHead } from "../../../schemas/ledger/proofs.ts";
import { TimeSlicer } from "../../concurrency.ts";
import { type Backend, eventPages } from "../backend.ts";
import { HistoryIndex } from "../projection/history-index.ts";
import type { Projection } from "../projection/projection.ts";
import type { AttestedHead } from "../projection/snapshot.ts";

const eventsPerPage = 500;

export type Attested =
  | { valid: true; stream: string; seq: number; chain: string }
  | { valid: false; stream: string; seq: number; reason: string };

/** A message's wording may change between releases, and is no part of a verdict's meaning. */
function verdictFault(
  state: LedgerState,
  { verdict, ...input }: RecordedEvent,
  at: number,
  rules: Rules,
): string | null {
  try {
    const event = { ...parseEvent(input, state.policy.clock), id: null };
    const t = timeOfNext(event.t, state.timeAt(at), state.policy.clock, Number.MAX_SAFE_INTEGER);
    const again = decide(state, event, t, at, rules);
    if (at === state.applied) evolve(state, event, again);
    if (JSON.stringify(again) === JSON.stringify(verdict)) return null;
    const same = canonical({ ...again, message: null }) === canonical({ ...verdict, message: null });
    return same ? null : `Its stored verdict is not the one that the rules give, which is ${JSON.stringify(again)}.`;
  } catch (error) {
    if (isInputError(error)) return error.message;
    throw error;
  }
}

interface AttestOptions {
  /** A head that was signed before, and the keys that may have signed it. */
  earlier?: { head: SignedHead; keys: string[] };
  /** Go on from a head that has been verified, deciding each later event again in this state, at its own checkpoint. */
  from?: AttestedHead & { state: LedgerState };
  signal?: AbortSignal;
}

/**
 * The chain runs over the policy and each event with its verdict, as JSON, so it is the same on every log and after a
 * copy.
 */
export async function attest(backend: Backend, stream: string, options: AttestOptions = {}): Promise<Attested> {
  // With no path, SQLite makes a file of its own, and deletes it when it is closed.
  const scratch = new HistoryIndex({ path: "", keptEvents: 0 });
  try {
    return await replayChain(backend, stream, options, scratch);
  } finally {
    scratch.close();
  }
}

async function replayChain(
  backend: Backend,
  stream: string,
  { earlier, from, signal }: AttestOptions,
  scratch: HistoryIndex,
): Promise<Attested> {
  const { policy, head } = await backend.info(stream);
  const signed = earlier?.head.statement;
  const fault = (seq: number, reason: string): Attested => ({ valid: false, stream, seq, reason });
  if (earlier && signed) {
    if (!earlier.keys.some((key) => isSigned("head", earlier.head, key)))
      return fault(signed.seq, "The head is not signed by this key.");
    if (signed.stream !== stream) return fault(signed.seq, "The signed head is another stream's.");
    if (signed.seq > head) return fault(head, `The stream ends before the signed head, ${signed.seq}.`);
  }
  const state = from?.state ?? new LedgerState(policy, scratch.archiveOf(stream), { seed: randomInt(2 ** 31) });
  let { seq, chain } = from ?? { seq: 0, chain: hash("sha256", `residualauth chain 1\n${canonical(policy)}`) };
  const departs = (): boolean => signed?.seq === seq && signed.chain !== chain;
  const slicer = new TimeSlicer();
  for await (const page of eventPages(backend, stream, seq, head, eventsPerPage)) {
    const inFormat2 = new Set(page.format_2);
    for (const shown of page.events) {
      const { written_by: _credential, ...verdict } = shown.verdict;
      const recorded = { ...shown, verdict };
      if (departs()) break;
      const reason = verdictFault(state, recorded, seq, inFormat2.has(seq + 1) ? 2 : 1);
      if (reason !== null) return fault(seq + 1, reason);
      [seq, chain] = [seq + 1, hash("sha256", chain + canonical(recorded))];
      if (seq % 64 === 0) await slicer.pause();
    }
    if (departs()) break;
    if (from === undefined) {
      state.commit();
      state.archiveOldHistory();
    }
    signal?.throwIfAborted();
  }
  return departs()
    ? fault(seq, "A record up to here was edited, removed or moved since the head was signed.")
    : { valid: true, stream, seq, chain };
}

/** Like `attest`, in time that follows what is new since this node last did it. */
export async function attestSinceLast(
  backend: Backend,
  projection: Projection,
  signal?: AbortSignal,
): Promise<Attested> {
  const { stream, state, attested: last } = projection;
  const from = last === null ? undefined : { ...last, state };
  const attested = await projection.withHistory(() => attest(backend, stream, { from, signal }));
  if (attested.valid && attested.seq > (projection.attested?.seq ?? 0)) {
    projection.attested = { seq: attested.seq, chain: attested.chain };
  }
  return attested;
}

export function signHead({ stream, seq, chain }: Attested & { valid: true }, sign: Signer): SignedHead {
  const statement = { version: 1 as const, stream, seq, chain };
  return { statement, signature: sign(signedBytes("head", statement)) };
}
