/** A grant whose window is given by its length. */
import { seqOfFirst, timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { latestEndFor } from "../../../projections/ledger/rules/select-parent.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import type { GrantVerdict, Writer } from "../backend.ts";
import type { CommandHandler } from "./command-handler.ts";

interface Window {
  valid_from: number;
  valid_until: number;
}

const endOf = (from: number, length: number, latest: number): number =>
  Math.min(from + length, latest, Number.MAX_SAFE_INTEGER);

/** It is cut short where no eligible parent lasts that long. With none at all, the ledger says what is missing. */
function windowWithinParent(state: LedgerState, child: GrantEvent, length: number, nowMs: number): Window {
  const at = state.applied;
  const time = child.t ?? timeOfNext(null, state.timeAt(at), state.policy.clock, nowMs);
  const valid_from = child.valid_from ?? time;
  const latest = latestEndFor(state, { ...child, valid_from }, { at, time });
  return { valid_from, valid_until: endOf(valid_from, length, latest > valid_from ? latest : Infinity) };
}

/** A repeat counts its ttl from a later instant, so it takes the first one's window, if that ttl would have given it. */
function windowOfFirst(
  state: LedgerState,
  child: GrantEvent,
  length: number,
  { event, verdict }: Entry,
): Window | null {
  if (event.type !== "grant") return null;
  const valid_from = child.valid_from ?? event.valid_from ?? verdict.t;
  const parent = verdict.parent == null ? null : state.grants.find(verdict.parent, verdict.seq);
  return { valid_from, valid_until: endOf(valid_from, length, parent?.until ?? Infinity) };
}

export async function grantWithTtl(
  handler: CommandHandler,
  child: GrantEvent,
  length: number,
  writer: Writer,
): Promise<GrantVerdict> {
  if (child.valid_until !== null) throw badInput(`Give "ttl" or "valid_until", not both.`, "ttl");
  let window: Window | undefined;
  const [verdict] = await handler.appendPlanned(
    (state, nowMs, earlier) => {
      const first = earlier(seqOfFirst(state, child));
      window = (first && windowOfFirst(state, child, length, first)) ?? windowWithinParent(state, child, length, nowMs);
      return [{ ...child, ...window }];
    },
    writer,
    [child],
  );
  const { valid_from, valid_until } = must(window);
  if (verdict?.outcome !== "accepted") return must(verdict);
  return { ...verdict, valid_until, ...(valid_until - valid_from < length && { cut_short: true as const }) };
}
