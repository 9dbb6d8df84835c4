/** A sub-agent's grant: the terms that it inherits, and a name that nobody has held. */

import { hash, randomUUID } from "node:crypto";
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import { resourceCovers } from "../../../projections/ledger/coverage.ts";
import { type Grant, isEffective, type Moment, validUntilOf } from "../../../projections/ledger/grant.ts";
import { countsVia, viaOf } from "../../../projections/ledger/rules/allows.ts";
import { timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { decide } from "../../../projections/ledger/rules/events.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { grantView } from "../../../projections/ledger/views/grants.ts";
import { badInput, must, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { type DelegateRequest, delegateRequestSchema, type SubAgent } from "../../../schemas/ledger/delegation.ts";
import { type GrantEvent, parseEvent } from "../../../schemas/ledger/event.ts";
import { keyFor } from "../../../schemas/ledger/event-kinds.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import { parseWhere } from "../../../schemas/ledger/parse-terms.ts";
import { parseDuration, parseTime } from "../../../schemas/ledger/time.ts";
import type { GrantView } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import type { Writer } from "../backend.ts";
import type { CommandHandler } from "./command-handler.ts";

const stepsPerParentTried = 200;

type Order = DelegateRequest & { issuer: string; id: string; grant_id: string; subject: string };

/** The names follow from all that was asked, so a repeat finds its own grant, and nobody can aim at another's. */
function orderOf(stream: string, input: unknown): Order {
  const request = parse(delegateRequestSchema, input, "a delegation");
  // Read from the input, since zod drops a key named "__proto__".
  const { where, budget } = input as DelegateRequest;
  const issuer = parseName(request.issuer, "issuer");
  const asked = { ...request, issuer, id: request.id ?? randomUUID(), where, budget };
  if (request.ttl !== undefined && request.valid_until != null)
    throw badInput(`Give "ttl" or "valid_until", not both.`, "ttl");
  const digest = hash("sha256", canonical([stream, asked]));
  return {
    ...asked,
    grant_id: `sub-${digest.slice(0, 24)}`,
    subject: `${request.name}-${digest.slice(24, 40)}`,
  };
}

/** A budget is not copied: the parent's binds all its children together. */
function childOf(state: LedgerState, order: Order, parent: GrantView | undefined, now: Moment): GrantEvent {
  const { name: _name, ttl, ...given } = order;
  const { clock } = state.policy;
  const ranks = order.actions?.map((action) => state.actions.rankOf(action, now.at) ?? 0);
  const own = order.where === undefined ? undefined : parseWhere(order.where, "where");
  const from = order.valid_from == null ? now.time : parseTime(order.valid_from, "valid_from", clock);
  const latest = parent?.valid_until ?? null;
  const valid_until =
    ttl === undefined
      ? (order.valid_until ?? latest)
      : Math.min(from + parseDuration(ttl, "ttl", clock), latest ?? Number.MAX_SAFE_INTEGER);
  const fields = {
    ...given,
    type: "grant",
    parent: parent?.grant_id ?? order.parent,
    resource: order.resource ?? parent?.resource,
    privilege: order.privilege ?? (ranks ? privileges[Math.max(...ranks)] : parent?.privilege),
    purpose: order.purpose ?? parent?.purpose,
    actions: order.actions ?? parent?.actions,
    where: parent?.where ? { ...parent.where, ...own } : own,
    valid_until,
    origin: "sub-agent",
  };
  const stated = Object.entries(fields).filter(([, value]) => value !== undefined);
  return parseEvent(Object.fromEntries(stated), clock) as GrantEvent;
}

/** The child of the earliest grant that can have it; failing that, one for the ledger to reject with its reason. */
function grantFor(state: LedgerState, order: Order, now: Moment): GrantEvent {
  const { issuer, resource, parent } = order;
  if (issuer === state.policy.owner) return childOf(state, order, undefined, now);
  const held = state.grants
    .heldBy(issuer, now)
    .filter(
      (grant) =>
        isEffective(grant, now) && countsVia(grant, viaOf(state, order.via)) && grant.id === (parent ?? grant.id),
    );
  const childUnder = (grant: Grant): GrantEvent => {
    state.effort.spend(stepsPerParentTried);
    return childOf(state, order, grantView(state, grant, now), now);
  };
  if (held.length === 0) {
    const which = parent == null ? "no effective grant" : `no effective grant named ${quote(parent)}`;
    throw new ResidualAuthError("FORBIDDEN", `NO_ELIGIBLE_PARENT: ${quote(issuer)} holds ${which} to delegate from.`);
  }
  const near = held.filter((grant) => grant.delegable && resourceCovers(grant.resource, resource ?? grant.resource));
  let fitting: GrantEvent | undefined;
  for (const grant of near) {
    const child = childUnder(grant);
    if (decide(state, child, now.time).outcome !== "accepted") continue;
    if (resource !== undefined) return child;
    if (fitting && fitting.resource !== child.resource)
      throw badInput(`${quote(issuer)} holds grants on several resources. Give "resource" or "parent".`, "resource");
    fitting ??= child;
  }
  return fitting ?? childUnder(near[0] ?? must(held[0]));
}

function recorded(state: LedgerState, { grant_id, subject, issuer }: Order): SubAgent | null {
  const grant = state.grants.find(grant_id, state.applied);
  if (grant?.subject !== subject || state.issuerOf(grant) !== issuer) return null;
  return { grant_id, subject, valid_until: validUntilOf(grant) };
}

function plan(state: LedgerState, order: Order, nowMs: number): GrantEvent {
  const at = state.applied;
  const now = { at, time: timeOfNext(null, state.timeAt(at), state.policy.clock, nowMs) };
  if (state.history.seqOfKey(keyFor(order.id, order.issuer)) >= 0)
    throw badInput(`The id ${quote(order.id)} was used for another request.`, "id");
  if (order.subject === state.policy.owner || state.grants.everHeldBy(order.subject, at, 1).length > 0)
    throw new ResidualAuthError("CONFLICT", `The name ${quote(order.subject)} has been held. Ask with a new "id".`);
  const child = grantFor(state, order, now);
  // A rejection leaves the key unused, so that a repeat is told the same reason.
  if (decide(state, child, now.time).outcome !== "accepted") return { ...child, id: null };
  if (
    state.grants.liveSubAgentsOf(order.issuer === state.policy.owner ? null : order.issuer, now) < limits.liveSubAgents
  )
    return child;
  const most = `${quote(order.issuer)} has ${count(limits.liveSubAgents)} live sub-agents, which is the most.`;
  throw new ResidualAuthError("CONFLICT", `${most} Revoke those that are done, or give them a ttl.`);
}

/** Records the grant, unless this is a repeat. A rejection is recorded too, and is a `FORBIDDEN` with its reason. */
export async function recordSubAgent(
  handler: CommandHandler,
  stream: string,
  request: unknown,
  writer: Writer,
): Promise<SubAgent> {
  const order = orderOf(stream, request);
  let made: SubAgent | undefined;
  const [verdict] = await handler.appendPlanned((state, nowMs) => {
    made = recorded(state, order) ?? undefined;
    if (made) return [];
    const child = plan(state, order, nowMs);
    made = { grant_id: child.grant_id, subject: child.subject, valid_until: child.valid_until };
    return [child];
  }, writer);
  if (verdict === undefined || verdict.outcome === "accepted") return must(made);
  throw new ResidualAuthError("FORBIDDEN", `${verdict.code}: ${verdict.message}`);
}
