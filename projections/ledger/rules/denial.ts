/** The reasons of a denial: the obstacles of the actor's grants, newest first. */
import { must } from "../../../schemas/errors.ts";
import type { Decision, Reason } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import { costOf, meterLacking } from "../budgets.ts";
import { endedBy, type Grant, isEffective, type Moment } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import type { Visitor } from "../store/index.ts";
import { budgetWithoutRoom, type Obstacle, whyNot } from "./allows.ts";
import { denialMessage, type Finding } from "./denial-text.ts";
import type { CallNeed } from "./needs.ts";

type Denied = Extract<Decision, { allowed: false }>;

/** What ended a grant first, or that it has not begun. A revoke never stamps a grant that had already expired. */
export function whyNotEffective(grant: Grant, { at, time }: Moment): Reason {
  if (grant.endedAt > at) return { code: grant.until <= time ? "EXPIRED" : "NOT_YET_VALID", grant_id: grant.id };
  const named = endedBy(grant);
  return { code: named === grant ? "REVOKED" : "CASCADE_REVOKED", grant_id: named.id };
}

function whyNoRoom(grant: Grant, need: CallNeed): Reason {
  const budget = must(budgetWithoutRoom(grant, need));
  const term = must(budget.meters[meterLacking(budget, need.args, need)]);
  return { code: costOf(term, need.args) < 0 ? "ARGUMENT_REFUSED" : "BUDGET_SPENT", grant_id: budget.grant.id, term };
}

/** Which grants give reasons: those that cover the need, or failing any, the effective ones that nearly do. */
type Tier = "covering" | "near";

const reasonsFor: Record<Obstacle, { tier: Tier; reason(grant: Grant, need: CallNeed): Reason } | null> = {
  NOT_VIA: null,
  OTHER_RESOURCE: null,
  INSUFFICIENT_PRIVILEGE: { tier: "near", reason: ({ id }) => ({ code: "INSUFFICIENT_PRIVILEGE", grant_id: id }) },
  PURPOSE_MISMATCH: { tier: "near", reason: ({ id }) => ({ code: "PURPOSE_MISMATCH", grant_id: id }) },
  ACTION_NOT_GRANTED: { tier: "near", reason: ({ id }) => ({ code: "ACTION_NOT_GRANTED", grant_id: id }) },
  ARGUMENT_REFUSED: {
    tier: "near",
    reason: ({ id, filter }, { args }) => ({
      code: "ARGUMENT_REFUSED",
      grant_id: id,
      term: filter?.refusing(args)?.name,
    }),
  },
  NOT_EFFECTIVE: { tier: "covering", reason: whyNotEffective },
  NO_ROOM: { tier: "covering", reason: whyNoRoom },
};

/** Only a reason that names an ancestor can come twice. */
function isRepeat(reason: Reason, findings: readonly Finding[], start = 0): boolean {
  if (reason.code !== "CASCADE_REVOKED" && reason.term === undefined) return false;
  for (let index = start; index < findings.length; index++) {
    const { code, grant_id, term } = (findings[index] as Finding).reason;
    if (grant_id === reason.grant_id && code === reason.code && term === reason.term) return true;
  }
  return false;
}

/** Takes grants in runs that each go from the newest back, and gives the newest reasons of all, without repeats. */
function findingsOf(state: LedgerState, actor: string, need: CallNeed, tier: Tier): Finding[] {
  const findings: Finding[] = [];
  let runs = 0;
  const startRun = (): Visitor => {
    const start = findings.length;
    return (grant) => {
      const obstacle = whyNot(grant, need);
      const row = obstacle && reasonsFor[obstacle];
      if (!row || row.tier !== tier || (tier === "near" && !isEffective(grant, need))) return "passed";
      const reason = row.reason(grant, need);
      if (isRepeat(reason, findings, start)) return "used";
      if (findings.length === start) runs++;
      return findings.push({ grant, reason }) - start < limits.reasons ? "used" : "done";
    };
  };
  if (tier === "covering") state.grants.visitCandidates(actor, need, startRun);
  else state.grants.visitEffective(actor, need, startRun);
  if (runs <= 1) return findings;
  const merged: Finding[] = [];
  for (const finding of findings.sort((a, b) => b.grant.number - a.grant.number))
    if (!isRepeat(finding.reason, merged) && merged.push(finding) === limits.reasons) break;
  return merged;
}

/** For a need that no grant of the actor's allows. Null stands for an unknown action. */
export function denialOf(state: LedgerState, actor: string, need: CallNeed | null, { at, time }: Moment): Denied {
  if (need === null) return { allowed: false, reasons: [{ code: "UNKNOWN_ACTION", grant_id: null }], at, time };
  let findings = findingsOf(state, actor, need, "covering");
  if (findings.length === 0) findings = findingsOf(state, actor, need, "near");
  if (findings.length === 0)
    return { allowed: false, reasons: [{ code: "NO_VERIFIED_GRANT", grant_id: null }], at, time };
  const reasons = findings.map(({ reason }) => reason);
  const message = denialMessage(findings, need, state.policy.clock);
  return message ? { allowed: false, reasons, message, at, time } : { allowed: false, reasons, at, time };
}
