/** A user's own agent or memory, from a module or a command. Its replies are stored, as a model's are. */
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Agent, ToolCall } from "../../../schemas/benchmark/agent.ts";
import { label } from "../../../schemas/benchmark/episode.ts";
import { badInput, messageOf } from "../../../schemas/errors.ts";
import { isObject } from "../../../schemas/parse.ts";
import { sleep } from "../../concurrency.ts";
import { AgentFailure, type EvaluatedAgent, type TrialContext } from "../evaluated-agent.ts";
import { scripted } from "./scripted-agents.ts";
import { type Strategy, strategies } from "./scripted-strategies.ts";

export type LoadedAgent = Agent & { close?(): void };

/** What an agent gives for a part that it does not have. */
export const unsupported = Symbol("unsupported");
const maxReplyChars = 1 << 20;

export async function loadModule(path: string): Promise<LoadedAgent> {
  let exported: { default?: Agent } & Agent;
  try {
    exported = await import(pathToFileURL(resolve(path)).href);
  } catch (error) {
    if (!/\.[cm]?ts$/.test(path) || (error as { code?: string }).code !== "ERR_UNKNOWN_FILE_EXTENSION") {
      throw badInput(`The agent module ${path} cannot be loaded: ${messageOf(error)}`, "agent");
    }
    const { createJiti } = await import("jiti");
    exported = await createJiti(import.meta.url, { fsCache: false }).import(resolve(path));
  }
  const agent = exported.default ?? exported;
  if ([agent.answer, agent.remember, agent.act].some((part) => typeof part === "function")) return agent;
  throw badInput(`The agent module ${path} exports none of answer, remember and act.`, "agent");
}

/** `load` is called only when a reply is not in the record, so grading again needs neither the file nor the command. */
export function externalAgent(name: string, load: () => Promise<LoadedAgent>, timeoutMs: number): EvaluatedAgent {
  const exact = scripted(strategies.exact as Strategy);
  let loading: Promise<LoadedAgent> | undefined;

  type Reply = { value?: unknown; unsupported?: true; reads?: ToolCall[] };
  const ask = (
    context: TrialContext,
    part: keyof Agent,
    input: object,
    call: (agent: Agent, reads: ToolCall[]) => unknown,
  ): Promise<Reply> =>
    context.recorded<Reply>({ agent: name, part, input }, async () => {
      const [reads, answered] = [[] as ToolCall[], new AbortController()];
      try {
        loading ??= load();
        const agent = await loading;
        const late = sleep(timeoutMs, answered.signal).then(() => {
          if (!answered.signal.aborted) throw new Error(`no reply in ${timeoutMs / 1000} s`);
        });
        const value = agent[part] ? await Promise.race([call(agent, reads), late]) : unsupported;
        if (value === unsupported && part !== "answer") throw new Error(`it has no "${part}"`);
        const storable = value !== unsupported && (JSON.stringify(value) ?? "").length <= maxReplyChars;
        return value === unsupported ? { unsupported: true } : { value: storable ? value : null, reads };
      } catch (error) {
        throw new AgentFailure(`${name} failed: ${messageOf(error)}`);
      } finally {
        answered.abort();
      }
    });

  return {
    async answer(input, read, context) {
      let live = false;
      const reply = await ask(context, "answer", input, (agent, reads) => {
        live = true;
        return agent.answer?.(structuredClone(input), (call) => {
          reads.push(call);
          return read(call);
        });
      });
      // A stored reply comes with its reads, which are made again so that they are scored again.
      for (const call of live ? [] : (reply.reads ?? [])) await read(call);
      return reply.unsupported ? exact.answer(input, read, context) : (label.safeParse(reply.value).data ?? null);
    },
    async remember(input, context) {
      const { value } = await ask(context, "remember", input, (agent) => agent.remember?.(structuredClone(input)));
      return typeof value === "string" ? value : JSON.stringify(value ?? null);
    },
    async act(situation, context) {
      const { value } = await ask(context, "act", situation, (agent) => agent.act?.(structuredClone(situation)));
      return isObject(value) && typeof value.tool === "string" && isObject(value.args)
        ? { tool: value.tool, args: value.args }
        : null;
    },
    close: () => void loading?.then((agent) => agent.close?.()).catch(() => {}),
  };
}
