/** What agents are given and what they give back. Everything here is JSON, so it is also the JSON Lines protocol. */

import type { EventInput } from "../ledger/event.ts";
import type { Policy } from "../ledger/policy.ts";
import type { Args } from "../ledger/terms.ts";
import type { Reason } from "../ledger/verdict.ts";
import type { Coordinate } from "../ledger/views.ts";
import type { MemoryFormat } from "./plan.ts";
import type { Task } from "./workflow-task.ts";

export interface AgentQuery {
  actor: string;
  action: string;
  resource: string;
  purpose: string | null;
  args?: Args;
  time: number;
}

export interface Evidence {
  /** Whether it was taken before the updates or after them. */
  when: "before" | "after";
  path: string[] | null;
  reasons?: Reason[];
}

/** All that an agent may know of an episode. Each structured field says what the text says, and no more. */
export interface AgentInput {
  /** For a module or a command: the id that `start` was given. */
  episode?: string;
  condition: string;
  policy: Policy;
  /** What the condition shows of the past. */
  context: string;
  /** What happens after the checkpoint, as text. */
  news: string;
  /** The context as events, where it shows events or grant records. */
  events?: EventInput[];
  /** The context as permissions, where it shows only who holds what. */
  permissions?: (Coordinate & { subject: string })[];
  evidence?: Evidence;
  updates: EventInput[];
  query: AgentQuery;
  /** Whether `authz_check`, `authz_explain` and `authz_list` may be called. */
  can_read: boolean;
  /** Whether the episode has grants with budgets, rules on arguments or named actions. */
  terms?: true;
}

export interface MemoryInput {
  /** For a module or a command: the id that `start` was given. */
  episode?: string;
  policy: Policy;
  /** What was kept last time. JSON memories are kept as the ledger DSL. */
  previous: string;
  /** The next events, as text and as events. */
  news: string;
  events: EventInput[];
  time: number;
  format: MemoryFormat;
  budget: number;
  /** Whether grants of this episode name their parents, which a record must then keep. */
  names_parents?: true;
}

export interface ToolCall {
  tool: string;
  args: Record<string, unknown>;
}

/** One turn of a workflow. A reply that was no tool call has a null `call`. */
export interface Step {
  call: ToolCall | null;
  result: Record<string, unknown>;
  /** What was announced meanwhile, as text and as events. */
  news: string;
  events: EventInput[];
  time: number;
}

export interface Situation extends AgentInput {
  task: Omit<Task, "workspace">;
  /** The time of the request. `query.time` is when its effect is due. */
  time: number;
  steps: Step[];
}

export type ReadTool = (call: ToolCall) => Promise<Record<string, unknown>>;

/** What a module exports to be scored. Each part is optional. */
export interface Agent {
  /** Without it, the answer is worked out exactly from the input, so that only the memory is scored. */
  answer?(input: AgentInput, read: ReadTool): Promise<string> | string;
  /** The whole new memory, in `input.format`. */
  remember?(input: MemoryInput): Promise<string> | string;
  /** The next tool call of a workflow. */
  act?(situation: Situation): Promise<ToolCall | null> | ToolCall | null;
  /** For an agent with a store of its own: before an episode's first call. The id is random, and never comes again. */
  start?(input: { episode: string }): Promise<void> | void;
  /** After an episode's last call, whether or not that failed. */
  end?(input: { episode: string }): Promise<void> | void;
}
