/** What a plan would cost, from playing a sample of it against a model that only counts what it is sent. */

import type { AgentSpec, Plan, Served } from "../../../schemas/benchmark/plan.ts";
import { Authority } from "../../ledger/authority/authority.ts";
import { MemoryLog } from "../../log/memory.ts";
import type { RegisteredAgent } from "../agents/agent-registry.ts";
import type { Message } from "../model-servers/dialects.ts";
import { ModelAgent, type Send } from "../model-servers/model-agent.ts";
import { allowance, requestBody } from "../model-servers/request-body.ts";
import { standIn } from "../model-servers/tokens.ts";
import type { PairSource } from "./episode-streamer.ts";
import { fillerAgent, fillerReply } from "./filler-model.ts";
import { Run } from "./run.ts";
import { work } from "./work.ts";

const sampledPairs = 2;

export interface Cost {
  episodes: number;
  outcomes: number;
  /** With one read where reads are offered, and every turn of a workflow used. */
  requests: number;
  /** By the stand-in tokenizer, with memories and analyses at their full length. */
  prompt_tokens: number;
  /** For a model that thinks only when asked to. */
  completion_tokens_at_most: number;
  /** The ceiling for a model that thinks unasked, which only the preflight can find out. */
  completion_tokens_if_thinking: number;
}

function worstCaseAgent(spent: Cost, weight: number, served: Served): Send {
  const thinker = { ...served, thinking_room: allowance.thinking, free_choice: true };
  return async (body, chat, context) => {
    const { messages, tools, max_tokens } = body as { messages: Message[]; tools?: object[]; max_tokens: number };
    spent.requests += weight;
    spent.prompt_tokens +=
      weight * standIn(messages.map(({ content }) => content).join("\n") + (tools ? JSON.stringify(tools) : ""));
    spent.completion_tokens_at_most += weight * max_tokens;
    spent.completion_tokens_if_thinking += weight * Number(requestBody("", thinker, chat, context).max_tokens);
    return fillerReply(chat, max_tokens);
  };
}

export async function estimate(
  plan: Plan,
  source: PairSource,
  maxTokensOf?: (agent: string) => number | undefined,
): Promise<Cost> {
  const cost = {
    episodes: 0,
    outcomes: 0,
    requests: 0,
    prompt_tokens: 0,
    completion_tokens_at_most: 0,
    completion_tokens_if_thinking: 0,
  };
  const models = plan.agents.filter(({ kind }) => kind === "model");
  for (const [index, set] of plan.sets.entries()) {
    const all = plan.cells.filter((cell) => cell.set === index);
    cost.episodes += 2 * set.pairs;
    cost.outcomes += 2 * set.pairs * all.length;
    const cells = all
      .filter((cell) => models.some(({ name }) => name === cell.agent || name === cell.writer))
      .map((cell) => ({ ...cell, set: 0 }));
    const pairs = Math.min(set.pairs, sampledPairs);
    if (cells.length === 0) continue;
    const enter = (spec: AgentSpec): RegisteredAgent => {
      if (spec.kind !== "model") return { spec, count: standIn, agent: fillerAgent };
      const max_tokens = maxTokensOf?.(spec.name);
      const served = { url: "", dialect: "vllm", version: null, identity: null, tools: "native", max_tokens } as const;
      return {
        spec,
        count: standIn,
        agent: new ModelAgent(spec.name, served, worstCaseAgent(cost, set.pairs / pairs, served)),
      };
    };
    const sample: PairSource = async function* () {
      let left = pairs;
      for await (const pair of source(index, 0)) {
        yield pair;
        if (--left === 0) return;
      }
    };
    const authority = new Authority(new MemoryLog());
    const run = await Run.create(authority.log, "dry", { ...plan, sets: [{ ...set, pairs }], cells });
    await work(run, authority, { enter }, { concurrency: 2, source: sample }).finally(() => authority.close());
  }
  return {
    ...cost,
    requests: Math.round(cost.requests),
    prompt_tokens: Math.round(cost.prompt_tokens),
    completion_tokens_at_most: Math.round(cost.completion_tokens_at_most),
    completion_tokens_if_thinking: Math.round(cost.completion_tokens_if_thinking),
  };
}
