import type { AgentInput, Evidence } from "../../../schemas/benchmark/agent.ts";
import { type Event, plainEvent } from "../../../schemas/ledger/event.ts";
import { termsOf } from "../../../schemas/ledger/terms.ts";
import type { Permission } from "../../ledger/views/permissions.ts";
import type { ReplayedEpisode } from "../replay-episode.ts";
import { linesOf, quotingIds, type Wording } from "./wording.ts";

/** What a condition lets through. */
export interface ShownContext {
  heading: string;
  lines: string[];
  events?: readonly Event[];
  permissions?: Permission[];
  evidence?: Evidence;
  /** Stands in for the continuation's updates, where the condition filters those too. */
  news?: string[];
}

export interface ConditionInput extends ReplayedEpisode {
  /** The agent is a model, which is sent the text alone, so the events need not be copied for it. */
  textOnly?: boolean;
  wording: Wording;
  /** Of the prompts and the grading. */
  edition: number;
  /** How many of these lines, from the first, fit the cell's budget in the agent's own tokens. */
  fit(lines: readonly string[]): Promise<number>;
  /** What the agent's memory holds at the checkpoint. Only the `memory` condition has it. */
  remembered?: { text: string; records: Event[] };
}

export interface Condition {
  about: string;
  /** The default cap in tokens, for a condition that has one. */
  budget?: number;
  reads?: "real" | "sham" | "forced";
  show(view: ConditionInput): ShownContext | Promise<ShownContext>;
}

export const plainEvents = (events: readonly Event[]): AgentInput["updates"] =>
  events.map((event) => plainEvent(event));

/** The agent's whole input. It is built from `shown`, the updates and the query, and from nothing else. */
export function agentInput(name: string, condition: Condition, shown: ShownContext, view: ConditionInput): AgentInput {
  const { actor, action, resource, purpose, args, t } = view.query;
  const hasTerms = (event: Event): boolean => event.type === "grant" && Object.keys(termsOf(event)).length > 0;
  return {
    condition: name,
    policy: view.policy,
    context: [shown.heading, ...(shown.lines.length > 0 ? shown.lines : ["(nothing)"])].join("\n"),
    news: (shown.news ?? linesOf(view.updates, shown.events ? view.wording : quotingIds(view.wording))).join("\n"),
    ...(shown.events && !view.textOnly && { events: plainEvents(shown.events) }),
    ...(shown.permissions && { permissions: shown.permissions }),
    ...(shown.evidence && { evidence: shown.evidence }),
    updates: shown.news ? [] : plainEvents(view.updates),
    query: { actor, action, resource, purpose, ...(args && { args }), time: t },
    can_read: condition.reads !== undefined,
    ...([...view.history, ...view.updates].some(hasTerms) && { terms: true }),
  };
}
