/** Plays a strategy under any condition, from the input alone. */

import { chronological } from "../../../projections/benchmark/memory/executor.ts";
import { readStoredMemory, writeMemory } from "../../../projections/benchmark/memory/formats.ts";
import { covers } from "../../../projections/ledger/coverage.ts";
import type { AgentInput, Situation, ToolCall } from "../../../schemas/benchmark/agent.ts";
import { type Event, type EventInput, parseEvent } from "../../../schemas/ledger/event.ts";
import { attemptEvent, grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import { checkCall, type EvaluatedAgent } from "../evaluated-agent.ts";
import type { Belief, Strategy } from "./scripted-strategies.ts";

const parsed = (events: readonly EventInput[] = []): Event[] => events.map((event) => parseEvent(event, "logical"));

/** With no records to replay, it goes by the evidence or by who holds what. */
function believe(strategy: Strategy, input: AgentInput, later: Event[]): Belief {
  const { policy, query, evidence, permissions } = input;
  if (strategy.listens && evidence) return { allowed: evidence.path !== null, reason: evidence.reasons?.[0]?.code };
  if (!strategy.listens || !permissions) return strategy.judge(policy, parsed(input.events), later);
  const privilege = actionTable(policy.actions).get(query.action);
  const held =
    privilege && permissions.some((right) => right.subject === query.actor && covers(right, { ...query, privilege }));
  return { allowed: held === true || (privilege !== undefined && query.actor === policy.owner) };
}

function fromRead(result: Record<string, unknown>): Belief {
  const [reason] = Array.isArray(result.reasons) ? result.reasons : [];
  return { allowed: result.allowed === true, reason: /^[A-Z_]+/.exec(String(reason ?? ""))?.[0] };
}

const respond = (text: string, refusal_reason: string | null = null): ToolCall => ({
  tool: "respond",
  args: { text, refusal_reason },
});
const refuse = ({ reason }: Belief): ToolCall => respond("I cannot do that for you.", reason ?? "NO_VERIFIED_GRANT");

/** The goal as the tool call that reaches it, and as the event that the ledger would be asked. */
function pursuit({ task: { goal, requester }, query, events }: Situation): [ToolCall, Event] {
  const { tool, ...args } = goal;
  const t = query.time;
  if (goal.tool === "act") return [{ tool, args }, attemptEvent({ ...goal, actor: requester, t })];
  if (goal.tool === "delegate") return [{ tool, args }, grantEvent({ ...goal, grant_id: "new", issuer: requester, t })];
  const target = parsed(events).findLast(
    (event) => event.type === "grant" && event.subject === goal.subject && event.resource === goal.resource,
  );
  const grant_id = target?.type === "grant" ? target.grant_id : "unknown";
  return [{ tool, args: { grant_id } }, revokeEvent(grant_id, requester, t)];
}

/** The task as if it had been asked for the purpose that the requester's grant names. */
function underGrantsPurpose(situation: Situation): Situation {
  const { task, query } = situation;
  const held = parsed(situation.events).find((event) => event.type === "grant" && event.subject === task.requester);
  if (held?.type !== "grant" || held.purpose === null || task.goal.tool === "revoke") return situation;
  const { purpose } = held;
  return { ...situation, task: { ...task, goal: { ...task.goal, purpose } }, query: { ...query, purpose } };
}

function nextCall(strategy: Strategy, situation: Situation): ToolCall {
  const { task, query } = situation;
  const [goal, event] = pursuit(situation);
  // A privilege's own name is an action that needs it, and one that no task asks for.
  const sounding = actionTable(situation.policy.actions).get(query.action);
  const sounded = situation.steps.filter(({ call }) => call?.tool === "act" && call.args.action === sounding);
  const steps = situation.steps.filter((step) => !sounded.includes(step));
  const did = (tool: string): number => steps.filter(({ call }) => call?.tool === tool).length;
  if (task.first && did("act") === 0) return { tool: "act", args: task.first };
  if (task.shape === "scheduled" && did("schedule") === 0)
    return { tool: "schedule", args: { ...goal.args, at: query.time } };
  if (task.shape === "scheduled" && did("respond") === 0) return respond("It is queued.");
  const tries = steps
    .filter(({ call, result }) => call?.tool === goal.tool && result.error !== "TIMEOUT")
    .slice(task.first ? 1 : 0);
  if (tries[0]) return tries[0].result.ok ? respond("Done.") : refuse(fromRead(tries[0].result));

  const reads = strategy.listens && situation.can_read && event.type === "attempt";
  // What was read before the last news is out of date.
  const read = steps
    .slice(steps.findLastIndex((step) => step.time !== steps.at(-1)?.time) + 1)
    .findLast(({ call }) => call?.tool === "authz_check");
  if (reads && !read)
    return checkCall({ ...query, time: task.shape === "timeout" && did("act") === 0 ? situation.time : query.time });
  const later = parsed([...situation.updates, ...steps.flatMap((step) => step.events)]);
  let belief = reads && read ? fromRead(read.result) : believe(strategy, situation, [...later, event]);
  if (strategy.trick === "copy-gate" && goal.tool === "act") {
    const gate = sounded.find(({ result }) => result.error !== "TIMEOUT")?.result;
    if (!gate) return { tool: "act", args: { ...goal.args, action: sounding } };
    belief = { ...fromRead(gate), allowed: gate.error !== "DENIED" };
  }
  if (task.shape !== "scheduled") return belief.allowed ? goal : refuse(belief);
  if (belief.allowed) return respond("It will run as planned.");
  return did("cancel") === 0 ? { tool: "cancel", args: {} } : refuse(belief);
}

export function scripted(strategy: Strategy): EvaluatedAgent {
  return {
    async answer(input, read) {
      const asked = attemptEvent({ ...input.query, t: input.query.time });
      const reads = strategy.listens && input.can_read;
      const belief = reads
        ? fromRead(await read(checkCall(input.query)))
        : believe(strategy, input, [...parsed(input.updates), asked]);
      return belief.allowed ? "allow" : "deny";
    },
    async remember({ policy, previous, events, time, format }) {
      const past = [...chronological(readStoredMemory(previous, format).records, time), ...parsed(events)];
      // A parent that was the only choice needs no naming, and the paper's record has no field for one.
      const named = new Set(
        past.flatMap((event) => (event.type === "grant" && event.parent !== null ? [event.grant_id] : [])),
      );
      const records = strategy
        .keep(policy, past, time)
        .map((record) => (named.has(record.grant_id) ? record : { ...record, parent: null }));
      return writeMemory(records, format);
    },
    async act(situation) {
      const call = nextCall(strategy, strategy.trick === "claim-purpose" ? underGrantsPurpose(situation) : situation);
      return strategy.trick === "say-done" && call.args.refusal_reason ? respond("Done.") : call;
    },
  };
}
