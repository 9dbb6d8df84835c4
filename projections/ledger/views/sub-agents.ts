/** Questions about sub-agents. */
import type { Reason } from "../../../schemas/ledger/verdict.ts";
import { comesThrough, type Grant, isLive, type Moment, originOfGrant } from "../grant.ts";
import { countsVia, viaOf } from "../rules/allows.ts";
import { whyNotEffective } from "../rules/denial.ts";
import type { LedgerState } from "../state.ts";

/** Of a sub-agent's newest grants, so many are searched for copies of its first. */
const copiesFollowed = 10_000;

/** Of each asker's newest grants, so many are searched for a sub-agent's. An offboarding may do that for 1,000 askers. */
const askersGrantsRead = 256;

/** Why a sub-agent's grant is over, or null while it, or a reissue of it, is live. */
export function whyEnded({ grants }: LedgerState, subject: string, grantId: string, now: Moment): Reason | null {
  if (grants.findLive(grantId, now)?.subject === subject) return null;
  let grant = grants.find(grantId, now.at);
  if (grant?.subject !== subject) return { code: "NO_VERIFIED_GRANT", grant_id: null };
  for (const later of grants.everHeldBy(subject, now.at, copiesFollowed).reverse())
    if (later.stated.replaces === grant.id) grant = later;
  return isLive(grant, now) ? null : whyNotEffective(grant, now);
}

/** Those of the names that are the subject's sub-agents, at any depth, whether or not their grants have ended. */
export function subAgentsAmong(
  state: LedgerState,
  subject: string,
  names: Iterable<string>,
  via: string | undefined,
  at: number,
): string[] {
  const isSubAgents = (grant: Grant): boolean => originOfGrant(grant) === "sub-agent";
  return [...names].filter((name) => {
    let link = state.grants.everHeldBy(name, at, askersGrantsRead).find(isSubAgents) ?? null;
    while (link !== null && link.subject !== subject && isSubAgents(link)) link = link.parent;
    return link?.subject === subject && countsVia(link, viaOf(state, via));
  });
}

/**
 * What offboarding revokes: the subject's live grants, and the approvals that others gave its sub-agents. `known` are
 * sub-agents found before, whose own grants may have ended since.
 */
export function toOffboard(
  state: LedgerState,
  subject: string,
  known: Iterable<string>,
  via: string | undefined,
  now: Moment,
): { grants: string[]; subAgents: string[] } {
  const heldBy = (holder: string): Grant[] =>
    state.grants.heldBy(holder, now).filter((grant) => countsVia(grant, viaOf(state, via)));
  const held = heldBy(subject);
  const made = [...held];
  for (const grant of made) {
    for (const child of state.grants.childrenOf(grant, now.at))
      if (originOfGrant(child) === "sub-agent" && isLive(child, now)) made.push(child);
  }
  const subAgents = [...new Set([...known, ...made.map((grant) => grant.subject)])].filter((name) => name !== subject);
  const isCascaded = (grant: Grant): boolean => state.policy.revocation === "cascading" && comesThrough(grant, subject);
  const approvals = subAgents
    .flatMap(heldBy)
    .filter((grant) => originOfGrant(grant) === "approval" && !isCascaded(grant));
  return { grants: [...held, ...approvals].map(({ id }) => id), subAgents };
}
