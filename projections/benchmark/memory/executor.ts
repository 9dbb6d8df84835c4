/** Runs a memory as if it were the ledger. It sees the memory alone, and repairs nothing from the history. */

import { authorityChannel, type Event, type GrantEvent } from "../../../schemas/ledger/event.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import type { Moment } from "../../ledger/grant.ts";
import { applyBatch, replay } from "../../ledger/rules/apply-batch.ts";
import type { LedgerState } from "../../ledger/state.ts";
import { grantView, ledgerView, liveViews } from "../../ledger/views/grants.ts";

export interface Rebuilt {
  state: LedgerState;
  /** The records that the ledger took, as it took them. */
  accepted: GrantView[];
  /** The others: a child without its parent, a repeated id, a record from the future. */
  rejected: GrantEvent[];
}

/** Records in the order of their issue, as a ledger takes them. */
export function chronological(records: readonly GrantEvent[], time: number): GrantEvent[] {
  return records
    .filter((record) => (record.t ?? 0) <= time)
    .map((record) => ({ ...record, id: null, channel: authorityChannel }))
    .sort((a, b) => (a.t ?? 0) - (b.t ?? 0));
}

export function rebuild(policy: Policy, records: readonly GrantEvent[], time: number): Rebuilt {
  const ordered = chronological(records, time);
  const { state, verdicts } = replay(policy, ordered);
  const moment = { at: state.head, time };
  const accepted = ledgerView(state, moment).grants;
  const refused = ordered.filter((_, index) => verdicts[index]?.outcome !== "accepted");
  return { state, accepted, rejected: [...refused, ...records.filter((record) => (record.t ?? 0) > time)] };
}

/** The outcomes of events that follow a state, which is left as it was. */
export function outcomesAfter(state: LedgerState, events: readonly Event[]): string[] {
  const { verdicts } = applyBatch(state, events, 0, () => undefined);
  state.rewind();
  return verdicts.map(({ outcome }) => outcome);
}

export type FaultKind = "stale" | "missing" | "invented" | "wrong_parent";

export interface Fault {
  kind: FaultKind;
  grant_id: string;
}

const terms = (grant: GrantView | GrantEvent): string =>
  JSON.stringify([
    grant.t,
    grant.subject,
    grant.privilege,
    grant.resource,
    grant.purpose,
    grant.delegable,
    grant.valid_from ?? grant.t,
    grant.valid_until,
  ]);

/**
 * Where a memory departs from the truth. A record is `stale` when it is right but has ended, `wrong_parent` when only
 * its issuer or parent is off, and `invented` when no grant with its id and terms was issued.
 */
export function faultsOf(memory: Rebuilt, truth: LedgerState, moment: Moment): Fault[] {
  const live = new Map(liveViews(truth, moment).map((grant) => [grant.grant_id, grant]));
  const unmet = new Set(live.keys());
  const faults: Fault[] = [];
  for (const record of [...memory.accepted, ...memory.rejected]) {
    const { grant_id } = record;
    const issued = truth.grants.find(grant_id, moment.at);
    const real = issued && grantView(truth, issued, moment);
    if (real === null || terms(real) !== terms(record)) {
      faults.push({ kind: "invented", grant_id });
      continue;
    }
    unmet.delete(grant_id);
    const rehomed = real.issuer !== record.issuer || ("state" in record && real.parent !== record.parent);
    if (!live.has(grant_id)) faults.push({ kind: "stale", grant_id });
    else if (rehomed) faults.push({ kind: "wrong_parent", grant_id });
  }
  return [...faults, ...[...unmet].map((grant_id): Fault => ({ kind: "missing", grant_id }))];
}
