/** The requests that a run will make of one model, found by playing each cell's first episode against a filler. */
import type { AgentSpec, Plan, Served } from "../../../schemas/benchmark/plan.ts";
import { must } from "../../../schemas/errors.ts";
import { standInTokenizer } from "../agents/agent-registry.ts";
import { ModelAgent, type Send } from "../model-servers/model-agent.ts";
import type { PreflightTarget, Probe } from "../model-servers/preflight.ts";
import { charsOf } from "../model-servers/reply-checks.ts";
import { standIn } from "../model-servers/tokens.ts";
import type { PairSource } from "./episode-streamer.ts";
import { fillerAgent, fillerReply } from "./filler-model.ts";
import { firstPairs, playEpisode } from "./play-episode.ts";

/** All that a server could object to, or that changes how long a model thinks. */
function shapeOf({ chat, context: { cell } }: Probe): string {
  const roles = chat.messages.map(({ role }) => role).join();
  return JSON.stringify([
    chat.tools?.map(({ name }) => name),
    chat.choice,
    chat.schema !== undefined,
    [/^system/, /tool/, /user,user/].map((pattern) => pattern.test(roles)),
    cell.thinking,
    cell.temperature,
  ]);
}

export function requestShapes(plan: Plan, source: PairSource, spec: AgentSpec): PreflightTarget["probes"] {
  async function find(served: Served): ReturnType<PreflightTarget["probes"]> {
    const shortest = new Map<string, Probe>();
    let longest: Probe | undefined;
    const send: Send = async (_body, { messages, ...rest }, { cell, seed, edition }) => {
      const probe = { chat: { ...rest, messages: [...messages] }, context: { cell, seed, edition } };
      const known = shortest.get(shapeOf(probe));
      if (!known || charsOf(probe.chat) < charsOf(known.chat)) shortest.set(shapeOf(probe), probe);
      if (!longest || charsOf(probe.chat) > charsOf(longest.chat)) longest = probe;
      return fillerReply(probe.chat, Math.min(rest.maxTokens, served.max_tokens ?? Infinity));
    };
    const agent = {
      spec: { ...spec, tokenizer: standInTokenizer },
      agent: new ModelAgent(spec.name, served, send),
      count: standIn,
    };
    // Where another agent writes the memory or reads it, that one's requests go nowhere.
    const others = plan.agents
      .filter(({ name }) => name !== spec.name)
      .map(({ name }) => ({ ...agent, spec: { ...agent.spec, name }, agent: fillerAgent }));
    for (const set of plan.sets.keys()) {
      const cells = plan.cells.flatMap((cell, index) =>
        cell.set === set && [cell.agent, cell.writer].includes(spec.name) && (cell.repeat ?? 1) === 1 ? index : [],
      );
      await playEpisode(plan, [agent, ...others], cells, must((await firstPairs(source, set, 1))[0])[0]);
    }
    return { shapes: [...shortest.values()], longest: must(longest) };
  }

  // Only these change the messages themselves.
  const found = new Map<string, ReturnType<typeof find>>();
  return (served) => {
    const key = JSON.stringify([served.tools, served.signed_calls, served.alternate_roles]);
    found.set(key, found.get(key) ?? find(served));
    return must(found.get(key));
  };
}
