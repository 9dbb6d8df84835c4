import { applyBatch, timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { planReissue, recordedReissue } from "../../../projections/ledger/rules/reissue.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { keyFor } from "../../../schemas/ledger/event-kinds.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { type Reissued, reissueRequestSchema } from "../../../schemas/ledger/views.ts";
import { parse } from "../../../schemas/parse.ts";

/** The batch that a reissue needs at the state's last checkpoint, tried out, and its answer. A dry run or a repeat needs none. */
export function prepareReissue(
  state: LedgerState,
  request: unknown,
  now: number,
): { events: Event[]; answer: Reissued } {
  const { ttl, dry_run, ...given } = parse(reissueRequestSchema, request, "a reissue");
  const { clock } = state.policy;
  const order = { ...given, length: ttl === undefined ? undefined : parseDuration(ttl, "ttl", clock) };
  // The first copy carries the key, and has the old grant's issuer.
  const old = order.id === undefined ? null : state.grants.find(order.grant_id, state.applied);
  const earlier = old && order.id ? state.history.seqOfKey(keyFor(order.id, state.issuerOf(old))) : -1;
  if (earlier >= 0) return { events: [], answer: recordedReissue(state, order, earlier) };
  const at = state.applied;
  const { events, ...answer } = planReissue(state, order, { at, time: timeOfNext(null, state.timeAt(at), clock, now) });
  const { verdicts } = applyBatch(state, events, now, () => undefined);
  state.rewind(at);
  const failed = verdicts.findIndex(({ outcome }) => outcome !== "accepted");
  if (failed >= 0) {
    const { code, message } = verdicts[failed] ?? {};
    const what = `The copy of ${quote(answer.grants[failed]?.replaces)} would be rejected with ${code}`;
    throw new ResidualAuthError("CONFLICT", `${what}: ${message} Nothing was recorded.`);
  }
  return dry_run ? { events: [], answer: { ...answer, dry_run } } : { events, answer };
}
