/** One step of an episode for a harness that calls the model itself. The prompts and the grading are those of a run. */
import { generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import { expandStudy } from "../../../projections/benchmark/studies/expand-study.ts";
import { currentEdition, type Plan, planVersion, studySchema } from "../../../schemas/benchmark/plan.ts";
import type { PlayRequest } from "../../../schemas/benchmark/play.ts";
import type { Groups } from "../../../schemas/benchmark/run-records.ts";
import { badInput, must } from "../../../schemas/errors.ts";
import { parse } from "../../../schemas/parse.ts";
import { standInTokenizer } from "../agents/agent-registry.ts";
import { AgentFailure } from "../evaluated-agent.ts";
import type { Chat } from "../model-servers/dialects.ts";
import { ModelAgent, type Send } from "../model-servers/model-agent.ts";
import { standIn } from "../model-servers/tokens.ts";
import { playEpisode } from "./play-episode.ts";

const spec = { name: "model:player", kind: "model", tokenizer: standInTokenizer } as const;

/** These come from a server's own counts, which a player's replies do not have. */
const usage = new Set(["prompt_tokens", "completion_tokens", "usage_missing"]);

/** The next request to the model, with nothing in it that tells the label; or, after the last reply, the outcome. */
export async function playStep({ cell, seed, episode, tools, replies }: PlayRequest): Promise<object> {
  const study = parse(studySchema, { name: "play", seed, cells: [{ ...cell, pairs: 1 }] }, "the cell");
  const head = { version: planVersion, prompts: currentEdition, study: null, created: "", seed };
  const plan: Plan = { ...head, agents: [spec], ...expandStudy(study, [spec.name]), contrasts: [] };
  let [used, next]: [number, Chat | null] = [0, null];
  const send: Send = async (_body, chat) => {
    const reply = replies[used++];
    if (reply === undefined) {
      next = chat;
      throw new AgentFailure("The player has yet to reply.");
    }
    const message = { content: reply.content, tool_calls: reply.tool_calls.map((call) => ({ function: call })) };
    return { choices: [{ message, finish_reason: reply.finish_reason }] };
  };
  const served = { url: "", dialect: "vllm", version: null, identity: null, tools } as const;
  const agent = { spec, agent: new ModelAgent(spec.name, served, send), count: standIn };
  const pair_index = Math.floor(episode / 2);
  const played = must(generatePair(must(plan.sets[0]), pair_index)[episode % 2]);
  const outcome = must((await playEpisode(plan, [agent], [0], played, pair_index))[0]);
  if (next !== null) {
    const { messages, tools: offered = [], maxTokens, choice = null, schema = null } = next as Chat;
    return { request: { messages, tools: offered, max_tokens: maxTokens, choices: choice, schema } };
  }
  if (used < replies.length)
    throw badInput(`The episode ended after ${used} of the ${replies.length} replies.`, "replies");
  const { kind: _kind, cell: _cell, input_hash: _hash, detail, scores, ...result } = outcome;
  const { groups } = JSON.parse(detail) as { groups: Groups };
  const graded = Object.fromEntries(Object.entries(scores).filter(([name]) => !usage.has(name)));
  return { outcome: { ...result, episode, groups, scores: graded, prompts: currentEdition } };
}
