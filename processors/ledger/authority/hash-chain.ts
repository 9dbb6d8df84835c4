/** A stream's hash chain, and the check that its verdicts are the ones its events deserve. */
import { hash } from "node:crypto";
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import { isSigned, type Signer, signedBytes } from "../../../projections/ledger/proofs/signing.ts";
import { applyBatch } from "../../../projections/ledger/rules/apply-batch.ts";
import { LedgerState } from "../../../projections/ledger/state.ts";
import { isInputError } from "../../../schemas/errors.ts";
import type { RecordedEvent } from "../../../schemas/ledger/entry.ts";
import { parseEvent } from "../../../schemas/ledger/event.ts";
import type { SignedHead } from "../../../schemas/ledger/proofs.ts";
import { yieldToEventLoop } from "../../concurrency.ts";
import { type Backend, eventPages } from "../backend.ts";

/** A service answers its checks between so many events. */
const eventsPerTurn = 500;

export type Attested =
  | { valid: true; stream: string; seq: number; chain: string }
  | { valid: false; stream: string; seq: number; reason: string };

/** A message's wording may change between releases, and is no part of a verdict's meaning. */
function verdictFault(state: LedgerState, { verdict, ...event }: RecordedEvent): string | null {
  try {
    const [again] = applyBatch(
      state,
      [{ ...parseEvent(event, state.policy.clock), id: null }],
      Number.MAX_SAFE_INTEGER,
      () => undefined,
    ).verdicts;
    if (JSON.stringify(again) === JSON.stringify(verdict)) return null;
    const same = canonical({ ...again, message: null }) === canonical({ ...verdict, message: null });
    return same ? null : `Its stored verdict is not the one that the rules give, which is ${JSON.stringify(again)}.`;
  } catch (error) {
    if (isInputError(error)) return error.message;
    throw error;
  }
}

/**
 * The chain runs over the policy and each event with its verdict, as JSON, so it is the same on every log and after a
 * copy. `earlier` is a head that was signed before, and the keys that may have signed it.
 */
export async function attest(
  backend: Backend,
  stream: string,
  { earlier, signal }: { earlier?: { head: SignedHead; keys: string[] }; signal?: AbortSignal } = {},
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
  const state = new LedgerState(policy);
  let [seq, chain] = [0, hash("sha256", `residualauth chain 1\n${canonical(policy)}`)];
  const departs = (): boolean => signed?.seq === seq && signed.chain !== chain;
  for await (const page of eventPages(backend, stream, 0, head)) {
    const inFormat2 = new Set(page.format_2);
    for (const recorded of page.events) {
      if (departs()) break;
      state.grants.rules = inFormat2.has(seq + 1) ? 2 : 1;
      const reason = verdictFault(state, recorded);
      if (reason !== null) return fault(seq + 1, reason);
      [seq, chain] = [seq + 1, hash("sha256", chain + canonical(recorded))];
      if (seq % eventsPerTurn !== 0) continue;
      await yieldToEventLoop();
      signal?.throwIfAborted();
    }
  }
  return departs()
    ? fault(seq, "A record up to here was edited, removed or moved since the head was signed.")
    : { valid: true, stream, seq, chain };
}

export function signHead({ stream, seq, chain }: Attested & { valid: true }, sign: Signer): SignedHead {
  const statement = { version: 1 as const, stream, seq, chain };
  return { statement, signature: sign(signedBytes("head", statement)) };
}
