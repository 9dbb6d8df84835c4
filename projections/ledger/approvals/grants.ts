/** Who can approve a request, and the ordinary grants that an approval is. The ledger's own rules decide both. */
import { must } from "../../../schemas/errors.ts";
import { subAgentGrantPrefix } from "../../../schemas/ledger/delegation.ts";
import { type GrantEvent, parseEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import type { Call, ParsedNeed } from "../../../schemas/ledger/query.ts";
import { type Opened, type PlannedGrant, type RequestedCall, sealArgument } from "../../../schemas/ledger/requests.ts";
import { limits } from "../../../schemas/limits.ts";
import { isAllowed } from "../rules/check.ts";
import { decide } from "../rules/decide.ts";
import { CallRequirement, countingVia } from "../rules/requirements.ts";
import type { LedgerState } from "../state.ts";
import type { Grant, Moment } from "../store/grant-rows.ts";
import { liveCovering } from "../views/grants.ts";

export function needsOf(call: RequestedCall): ParsedNeed[] {
  return [call, ...(call.also ?? [])].map(({ action, resource, purpose = null }) => ({ action, resource, purpose }));
}

/** The call as it will be attempted once it is approved. */
export function approvedCall({ call, sealed, digest }: Opened): Call {
  const { actor, action, resource, purpose = null, also, via } = call;
  const args = sealed ? { ...call.args, [sealArgument]: digest } : call.args;
  return { actor, action, resource, purpose, args, also, via };
}

/** Rules cannot pin a list's order, tie several grants to one call, or see a tool's input. A wildcard covers more than itself. */
export function needsSeal({ args = {}, also, tool, args_digest, resource }: RequestedCall): boolean {
  const isUnseen = also !== undefined || tool !== undefined || args_digest !== undefined;
  return isUnseen || resource.endsWith("*") || Object.values(args).some(Array.isArray);
}

/** The places of the needs that the actor is denied, each need once. */
export function lackingNeeds(state: LedgerState, call: RequestedCall, now: Moment): number[] {
  const { actor, args, via } = call;
  const places = new Map<string, number>();
  for (const [place, need] of needsOf(call).entries())
    if (!isAllowed(state, { ...need, actor, args, via }, now)) places.set(JSON.stringify(need), place);
  return [...places.values()];
}

export function grantEventOf(state: LedgerState, opened: Opened, issuer: string, planned: PlannedGrant): GrantEvent {
  const { need, ...placed } = planned;
  const { action, resource, purpose } = must(needsOf(opened.call)[need]);
  const { actor, args = {}, via } = approvedCall(opened);
  const rules = Object.entries(args).map(([name, value]) => [name, { in: [value].flat() }]);
  const fields = {
    type: "grant",
    ...placed,
    issuer,
    subject: actor,
    privilege: privileges[must(state.actions.rankOf(action, state.applied))],
    resource,
    purpose,
    actions: [action],
    where: rules.length === 0 ? undefined : Object.fromEntries(rules),
    budget: { calls: 1 },
    note: `Approves request ${opened.request}.`,
    via,
  };
  return parseEvent(fields, state.policy.clock) as GrantEvent;
}

/** Whether the principal holds a grant that comes through the asker, or did when the request was made. */
function descendsFromAsker(state: LedgerState, principal: string, opened: Opened, now: Moment): boolean {
  const { rows, principals } = state.grants;
  const asker = principals.find(opened.call.actor);
  const at = Math.min(opened.at, now.at);
  const then = { at, time: state.policy.clock === "wall" ? opened.t : now.time - (now.at - at) - 1 };
  for (const grant of state.grants.heldBy(principal))
    if ((rows.isLive(grant, now) || rows.isLive(grant, then)) && state.comesThrough(grant, asker)) return true;
  return false;
}

/** A sub-agent is no person, so its grant makes nobody an approver. */
function mayBeParent(state: LedgerState, grant: Grant, now: Moment): boolean {
  const { rows, ids } = state.grants;
  return rows.delegable(grant) && rows.isEffective(grant, now) && !ids.get(grant).startsWith(subAgentGrantPrefix);
}

/** The grants by which this principal would approve the request, or null when it cannot. */
export function planApproval(
  state: LedgerState,
  opened: Opened,
  approver: string,
  now: Moment,
  nonce = "trial",
): PlannedGrant[] | null {
  const { rows, ids } = state.grants;
  const { owner, clock } = state.policy;
  const call = approvedCall(opened);
  if (approver === call.actor) return null;
  // The owner's grants come through nobody else, so they would not count for a call on someone's behalf.
  if (approver === owner && countingVia(state, call.via) !== null) return null;
  const own = [...state.grants.heldBy(approver)].filter((grant) => mayBeParent(state, grant, now)).reverse();
  if (approver !== owner && (own.length === 0 || descendsFromAsker(state, approver, opened, now))) return null;
  const end = now.time + (clock === "wall" ? limits.approvalMs : limits.approvalTicks);
  const needs = needsOf(opened.call);
  const planned: PlannedGrant[] = [];
  for (const need of opened.lacking) {
    const grant_id = `approval-${opened.request}-${nonce}${planned.length || ""}`;
    const top = { grant_id, need, parent: null, valid_until: end };
    const event = grantEventOf(state, opened, approver, top);
    const requirement = new CallRequirement(state, must(needs[need]).action, call, now);
    const under = (parent: Grant): Pick<PlannedGrant, "parent" | "valid_until"> => ({
      parent: ids.get(parent),
      valid_until: Math.min(end, rows.until(parent)),
    });
    const serves = (parent: Grant): boolean =>
      requirement.hasRoom(parent) &&
      decide(state, { ...event, ...under(parent) }, now.time, now.at).outcome === "accepted";
    const parent = approver === owner ? null : own.find(serves);
    if (parent === undefined) return null;
    planned.push(parent === null ? top : { ...top, ...under(parent) });
  }
  return planned;
}

/** Those on the asker's own chains come first, then the deepest, and last the owner. */
export function approversOf(state: LedgerState, opened: Opened, now: Moment): string[] {
  const { rows, principals } = state.grants;
  const { args, via, actor } = approvedCall(opened);
  const need = must(needsOf(opened.call)[must(opened.lacking[0])]);
  const held = [...state.grants.heldBy(actor)].filter((grant) => rows.isLive(grant, now));
  const candidates = liveCovering(state, { ...need, args, via }, now)
    .filter((grant) => mayBeParent(state, grant, now))
    .sort((a, b) => rows.depth(b) - rows.depth(a));
  const names = [...new Set(candidates.map((grant) => state.subjectOf(grant)))];
  const above = new Set(names.filter((name) => held.some((grant) => state.comesThrough(grant, principals.find(name)))));
  const approvers: string[] = [];
  for (const name of new Set([...above, ...names]))
    if (approvers.length < limits.approversListed && planApproval(state, opened, name, now)) approvers.push(name);
  const { owner } = state.policy;
  return planApproval(state, opened, owner, now) ? [...approvers, owner] : approvers;
}
