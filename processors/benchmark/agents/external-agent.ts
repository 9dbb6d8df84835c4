/** A user's own agent or memory, from a module or a command. Its replies are stored, as a model's are. */
import { hash, randomUUID } from "node:crypto";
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

export interface LoadedAgent extends Agent {
  /** Whether it keeps a store of its own in this episode. By default, whether it has `start` or `end`. */
  isStateful?(episode: string): boolean;
  close?(): void;
}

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

type Part = "answer" | "remember" | "act";

interface Reply {
  value?: unknown;
  unsupported?: true;
  reads?: ToolCall[];
  /** The agent keeps a store of its own, so its later replies hang on more than their input. */
  stateful?: true;
}

/** Makes one request of the agent, and notes the reads that it asks for. */
type Call = (agent: Agent, episode: string, reads: ToolCall[]) => unknown;

/** One trial, as the agent lives it. */
interface Session {
  id: string;
  started: boolean;
  /** For an agent with a store, a digest of the requests so far. It keeps two cells from sharing a reply by mistake. */
  after?: string;
  /** Requests that the record answered, and that the agent's store has therefore not seen. */
  missed: Call[];
}

/** `load` is called only when a reply is not in the record, so grading again needs neither the file nor the command. */
export function externalAgent(name: string, load: () => Promise<LoadedAgent>, timeoutMs: number): EvaluatedAgent {
  const exact = scripted(strategies.exact as Strategy);
  const sessions = new WeakMap<TrialContext, Session>();
  let loading: Promise<LoadedAgent> | undefined;

  async function reach<T>(work: (agent: LoadedAgent) => Promise<T> | T): Promise<T> {
    const answered = new AbortController();
    try {
      loading ??= load();
      const agent = await loading;
      const late = sleep(timeoutMs, answered.signal).then(() => {
        if (!answered.signal.aborted) throw new Error(`no reply in ${timeoutMs / 1000} s`);
      });
      return (await Promise.race([work(agent), late])) as T;
    } catch (error) {
      throw new AgentFailure(`${name} failed: ${messageOf(error)}`);
    } finally {
      answered.abort();
    }
  }

  async function send(session: Session, part: Part, call: Call): Promise<Reply> {
    const { id: episode } = session;
    if (!session.started) await reach((agent) => agent.start?.({ episode }));
    session.started = true;
    for (const missed of session.missed.splice(0)) await reach((agent) => missed(agent, episode, []));
    return reach(async (agent) => {
      const reads: ToolCall[] = [];
      const value = agent[part] ? await call(agent, episode, reads) : unsupported;
      if (value === unsupported && part !== "answer") throw new Error(`it has no "${part}"`);
      if (value === unsupported) return { unsupported: true };
      const storable = (JSON.stringify(value) ?? "").length <= maxReplyChars;
      const stateful = agent.isStateful?.(episode) ?? Boolean(agent.start ?? agent.end);
      return { value: storable ? value : null, reads, ...(stateful && { stateful }) };
    });
  }

  async function ask(context: TrialContext, part: Part, input: object, call: Call): Promise<Reply & { live: boolean }> {
    const session = sessions.get(context) ?? { id: randomUUID(), started: false, missed: [] };
    sessions.set(context, session);
    const request = { agent: name, part, input, after: session.after };
    let live = false;
    const reply = await context.recorded<Reply>(request, () => {
      live = true;
      return send(session, part, call);
    });
    if (reply.stateful) {
      session.after = hash("sha256", JSON.stringify(request));
      if (!live) session.missed.push(call);
    }
    return { ...reply, live };
  }

  return {
    async answer(input, read, context) {
      const reply = await ask(context, "answer", input, (agent, episode, reads) =>
        agent.answer?.({ ...structuredClone(input), episode }, (call) => {
          reads.push(call);
          return read(call);
        }),
      );
      // A stored reply comes with its reads, which are made again so that they are scored again.
      for (const call of reply.live ? [] : (reply.reads ?? [])) await read(call);
      if (!reply.unsupported) return label.safeParse(reply.value).data ?? null;
      if (context.cell.memory === "free-text")
        throw new AgentFailure(
          `${name} has no "answer" to read free text with. Name it as --writer, and a model as --agent.`,
        );
      return exact.answer(input, read, context);
    },
    async remember(input, context) {
      const { value } = await ask(context, "remember", input, (agent, episode) =>
        agent.remember?.({ ...structuredClone(input), episode }),
      );
      return typeof value === "string" ? value : JSON.stringify(value ?? null);
    },
    async act(situation, context) {
      // The workflow goes on adding to its list of steps.
      const input = structuredClone(situation);
      const { value } = await ask(context, "act", input, (agent, episode) =>
        agent.act?.({ ...structuredClone(input), episode }),
      );
      return isObject(value) && typeof value.tool === "string" && isObject(value.args)
        ? { tool: value.tool, args: value.args }
        : null;
    },
    async end(context) {
      const session = sessions.get(context);
      if (sessions.delete(context) && session?.started) await reach((agent) => agent.end?.({ episode: session.id }));
    },
    close: () => void loading?.then((agent) => agent.close?.()).catch(() => {}),
  };
}
