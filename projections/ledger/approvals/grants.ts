/** Who can approve a request, and the ordinary grants that an approval is. The ledger's own rules decide both. */

import { must } from "../../../schemas/errors.ts";
import { type GrantEvent, parseEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import type { Call, ParsedNeed } from "../../../schemas/ledger/query.ts";
import { type Opened, type PlannedGrant, type RequestedCall, sealArgument } from "../../../schemas/ledger/requests.ts";
import { limits } from "../../../schemas/limits.ts";
import { chainOf, comesThrough, type Grant, isEffective, type Moment, originOfGrant } from "../grant.ts";
import { allows, viaOf } from "../rules/allows.ts";
import { isAllowed } from "../rules/check.ts";
import { decide } from "../rules/events.ts";
import { CallNeed } from "../rules/needs.ts";
import type { LedgerState } from "../state.ts";
import { liveCovering } from "../views/grants.ts";

export function needsOf(call: RequestedCall): ParsedNeed[] {
  return [call, ...(call.also ?? [])].map(({ action, resource, purpose = null }) => ({ action, resource, purpose }));
}

/** The call as it will be attempted once it is approved. */
export function approvedCall({ call, sealed, digest }: Opened): Call {
  const { actor, action, resource, purpose = null, also, via, tool, args_digest } = call;
  const args = sealed ? { ...call.args, [sealArgument]: digest } : call.args;
  return { actor, action, resource, purpose, args, also, via, tool, args_digest };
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
    origin: "approval",
  };
  return parseEvent(fields, state.policy.clock) as GrantEvent;
}

/**
 * Whether the principal works under the asker, or did when the request was made: it is a sub-agent below the asker, or
 * it held a grant through the asker before any of `own`. A later gift changes nothing, or an asker could pick its approvers.
 */
function worksUnderAsker(
  state: LedgerState,
  principal: string,
  own: readonly Grant[],
  opened: Opened,
  now: Moment,
): boolean {
  const at = Math.min(opened.at, now.at);
  const isOlder = (given: Grant): boolean =>
    own.every(({ number, stated }) => given.number < number && !stated.replaces);
  return [now, { at, time: state.timeAt(at) }]
    .flatMap((moment) => state.grants.heldBy(principal, moment))
    .some(
      (grant) => comesThrough(grant, opened.call.actor) && (originOfGrant(grant) === "sub-agent" || isOlder(grant)),
    );
}

/** A sub-agent is no person, and nobody answers on authority that the asker gave them. */
function mayAnswerOn(grant: Grant, opened: Opened, now: Moment): boolean {
  const isOwn = originOfGrant(grant) !== "sub-agent" && !comesThrough(grant, opened.call.actor);
  return grant.delegable && isEffective(grant, now) && isOwn;
}

/** The grants by which this principal would approve the request, or null when it cannot. */
export function planApproval(
  state: LedgerState,
  opened: Opened,
  approver: string,
  now: Moment,
  nonce = "trial",
): PlannedGrant[] | null {
  const { owner, clock } = state.policy;
  const call = approvedCall(opened);
  if (approver === call.actor) return null;
  // The owner's grants come through nobody else, so they would not count for a call on someone's behalf.
  if (approver === owner && viaOf(state, call.via) !== null) return null;
  const own = state.grants.heldBy(approver, now).filter((grant) => mayAnswerOn(grant, opened, now));
  if (approver !== owner && (own.length === 0 || worksUnderAsker(state, approver, own, opened, now))) return null;
  const end = now.time + (clock === "wall" ? limits.approvalMs : limits.approvalTicks);
  const needs = needsOf(opened.call);
  const planned: PlannedGrant[] = [];
  for (const need of opened.lacking) {
    const grant_id = `approval-${opened.request}-${nonce}${planned.length || ""}`;
    const top = { grant_id, need, parent: null, valid_until: end };
    const event = grantEventOf(state, opened, approver, top);
    const wanted = must(CallNeed.of(state, must(needs[need]), call, now));
    const under = (parent: Grant): Pick<PlannedGrant, "parent" | "valid_until"> => ({
      parent: parent.id,
      valid_until: Math.min(end, parent.until),
    });
    const serves = (parent: Grant): boolean =>
      allows(parent, wanted) && decide(state, { ...event, ...under(parent) }, now.time, now.at).outcome === "accepted";
    const parent = approver === owner ? null : own.find(serves);
    if (parent === undefined) return null;
    planned.push(parent === null ? top : { ...top, ...under(parent) });
  }
  return planned;
}

/** Those on the asker's own chains come first, then the deepest, and last the owner. */
export function approversOf(state: LedgerState, opened: Opened, now: Moment): string[] {
  const { args, via, actor } = approvedCall(opened);
  const need = must(needsOf(opened.call)[must(opened.lacking[0])]);
  const held = state.grants.heldBy(actor, now);
  const candidates = liveCovering(state, { ...need, args, via }, now)
    .filter((grant) => mayAnswerOn(grant, opened, now))
    .sort((a, b) => b.depth - a.depth);
  const names = [...new Set(candidates.map((grant) => grant.subject))];
  const onOwnChains = new Set(held.flatMap((grant) => chainOf(grant).map(({ subject }) => subject)));
  const above = names.filter((name) => onOwnChains.has(name));
  const approvers: string[] = [];
  for (const name of [...new Set([...above, ...names])].slice(0, limits.approversTried))
    if (approvers.length < limits.approversListed && planApproval(state, opened, name, now)) approvers.push(name);
  const { owner } = state.policy;
  return planApproval(state, opened, owner, now) ? [...approvers, owner] : approvers;
}
