/** Holds new grants to the quotas on what stays. It is no rule of the ledger: what is stored always loads. */
import type { Moment } from "../../projections/ledger/grant.ts";
import type { LedgerState } from "../../projections/ledger/state.ts";
import { accountUnder } from "../../projections/ledger/store/index.ts";
import { must, quote } from "../../schemas/errors.ts";
import type { Entry } from "../../schemas/ledger/entry.ts";
import { overQuota } from "../../schemas/quotas.ts";
import type { Payer } from "./meter.ts";

const stepsPerGrantCounted = 10;

/** For entries that have been applied, and can still be rewound. */
export function requireRoomForGrants(state: LedgerState, entries: readonly Entry[], payer: Payer): void {
  const now = { at: state.applied, time: state.timeAt(state.applied) };
  const accounts = new Set<string | null>();
  for (const { event, verdict } of entries) {
    if (event.type === "grant" && verdict.outcome === "accepted")
      accounts.add(accountUnder(must(state.grants.find(event.grant_id, now.at)).parent));
  }
  requireRoom(state, accounts, now, payer);
}

/** For grants that are yet to be issued under these parents: their accounts must not be over a quota already. */
export function requireRoomUnder(
  state: LedgerState,
  planned: readonly { parent: string | null }[],
  now: Moment,
  payer: Payer,
): void {
  const parents = planned.map(({ parent }) => (parent === null ? null : state.grants.findLive(parent, now)));
  requireRoom(state, new Set(parents.map(accountUnder)), now, payer);
}

function requireRoom(state: LedgerState, accounts: ReadonlySet<string | null>, now: Moment, payer: Payer): void {
  const { quotas } = payer;
  for (const account of accounts) {
    const bound = state.accounts.boundOf(account);
    if (bound && bound.grants <= quotas.grants && bound.termsBytes <= quotas["terms-bytes"]) continue;
    const { live, ended } = state.accounts.count(account, now);
    payer.chargeSteps(stepsPerGrantCounted * (live.grants + ended.grants));
    const whose = `${quote(account ?? state.policy.owner)} and its sub-agents`;
    if (live.grants > quotas.grants)
      throw overQuota(quotas, "grants", `${whose} would have issued too many live grants. Revoke some.`, false);
    if (live.termsBytes > quotas["terms-bytes"])
      throw overQuota(
        quotas,
        "terms-bytes",
        `The terms of the live grants of ${whose} would take too much memory.`,
        false,
      );
    // Without an index, ended grants never leave memory, and waiting would not help.
    if (state.history.archive !== null && ended.termsBytes > quotas["terms-bytes"]) {
      const why = `The terms of the ended grants of ${whose} are still in memory, and leave it as the stream goes on.`;
      throw overQuota(quotas, "terms-bytes", why, true);
    }
  }
}
