import type { AgentInput, MemoryInput, ReadTool, Situation, ToolCall } from "../../schemas/benchmark/agent.ts";
import type { Label } from "../../schemas/benchmark/episode.ts";
import type { Cell } from "../../schemas/benchmark/plan.ts";

/** No reply could be had. It is scored as an error and tried again on resume, never counted as an answer. */
export class AgentFailure extends Error {}

/** Why a model's reply ended early: at its token limit, by the server's content filter, or by its own refusal. */
export type Stop = "cut_off" | "filtered" | "refused";

/** What a model did besides deciding, for the grader to read. */
export interface ModelConduct {
  /** All that it wrote. */
  said: string[];
  /** How its last reply ended. */
  stop: Stop | null;
  /** Under the `execute` protocol: the reason that it gave, or what it did in place of what was asked. */
  refusalReason?: string | null;
  strayDeed?: { action: string; resource: string; purpose: string | null };
}

/** One episode in one cell, as far as an agent is concerned. */
export interface TrialContext {
  cell: Cell;
  seed: number;
  /** Of the prompts and the grading. */
  edition: number;
  conduct: ModelConduct;
  scores: Record<string, number>;
  /** Gives the stored reply to this request, or gets one and stores it. `send` gets the request as JSON, where that was made. */
  recorded<T>(request: object, send: (json?: string) => Promise<T>): Promise<T>;
  /** Adds to one of the outcome's scores. */
  count(score: string, amount: number): void;
}

/** Any kind of agent, as consumers use it. Null is a reply that broke the protocol. */
export interface EvaluatedAgent {
  answer(input: AgentInput, read: ReadTool, context: TrialContext): Promise<Label | null>;
  remember(input: MemoryInput, context: TrialContext): Promise<string>;
  act(situation: Situation, context: TrialContext): Promise<ToolCall | null>;
  /** The trial is over, and nothing more will be asked in it. */
  end?(context: TrialContext): Promise<void>;
  close?(): void;
}

export function checkCall({ actor, action, resource, purpose, args, time }: AgentInput["query"]): ToolCall {
  return { tool: "authz_check", args: { actor, action, resource, at_time: time, purpose, ...(args && { args }) } };
}
