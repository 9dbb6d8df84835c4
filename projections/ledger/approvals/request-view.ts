/** Where a request stands. After an approval, only the ledger knows. */

import type { Answered, Opened, RequestState, RequestView } from "../../../schemas/ledger/requests.ts";
import { explainDenial } from "../../../schemas/ledger/verdict.ts";
import { type Moment, ownBudget } from "../grant.ts";
import { check, isAllowed } from "../rules/check.ts";
import type { LedgerState } from "../state.ts";
import { approvedCall } from "./grants.ts";

export interface KnownRequest {
  opened: Opened;
  answered?: Answered;
}

export const isOpen = ({ opened, answered }: KnownRequest, nowMs: number): boolean =>
  !answered && nowMs < opened.expires;

export function stateOf(state: LedgerState, known: KnownRequest, now: Moment, nowMs: number): RequestState {
  const { opened, answered } = known;
  if (!answered) return isOpen(known, nowMs) ? "open" : "lapsed";
  if (answered.grants.length === 0) return "declined";
  const grants = answered.grants.map(({ grant_id }) => state.grants.find(grant_id, now.at));
  if (grants.includes(null)) return "void";
  if (grants.some((grant) => grant && ownBudget(grant)?.left(0, now) === 0)) return "used";
  return isAllowed(state, approvedCall(opened), now) ? "approved" : "void";
}

export function requestView(state: LedgerState, known: KnownRequest, now: Moment, nowMs: number): RequestView {
  const { request, call, note, sealed, digest, t, expires } = known.opened;
  const view: RequestView = { request, state: stateOf(state, known, now, nowMs), ...structuredClone(call), t, expires };
  if (note !== undefined) view.note = note;
  if (sealed) view.seal = digest;
  const decision = view.state === "open" ? check(state, approvedCall(known.opened), now) : null;
  if (decision?.allowed === false) view.denial = explainDenial(decision);
  const { answered } = known;
  if (!answered) return view;
  view.answered_by = answered.by;
  if (answered.written_by !== undefined) view.written_by = answered.written_by;
  if (answered.note !== undefined) view.answer_note = answered.note;
  if (answered.grants.length === 0) return view;
  const valid_until = Math.min(...answered.grants.map((grant) => grant.valid_until));
  return { ...view, grants: answered.grants.map(({ grant_id }) => grant_id), valid_until };
}
