/** From the names of agents to what a plan records of them, and from that to agents that play. */

import type { AgentSpec, Served } from "../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, must, quote } from "../../../schemas/errors.ts";
import type { EvaluatedAgent } from "../evaluated-agent.ts";
import { canTokenize, identify, toolStyle } from "../model-servers/detect-server.ts";
import { ModelAgent } from "../model-servers/model-agent.ts";
import { isCompletion } from "../model-servers/reply.ts";
import { ModelServer, type ServerOptions } from "../model-servers/server.ts";
import { type Counter, fileCounter, serverCounter, standIn, standInName } from "../model-servers/tokens.ts";
import { commandAgent, splitCommand } from "./command-agent.ts";
import { externalAgent, loadModule } from "./external-agent.ts";
import { scripted } from "./scripted-agents.ts";
import { strategies } from "./scripted-strategies.ts";

export interface AgentRegistryOptions extends ServerOptions {
  modelUrl?: string;
  dialect?: Served["dialect"];
  tools?: Served["tools"];
  maxTokens?: number;
  /** The path of a tokenizer.json. */
  tokenizer?: string;
}

export interface RegisteredAgent {
  spec: AgentSpec;
  agent: EvaluatedAgent;
  count: Counter;
}

export function parseAgent(name: string): { kind: AgentSpec["kind"]; target: string } {
  const [, kind, target = ""] = /^(model|module|command):(.*)$/s.exec(name) ?? [];
  if (kind === undefined) lookUp(strategies, name, "agent (nor model:NAME, module:FILE or command:PROGRAM)");
  else if (splitCommand(target).length === 0)
    throw badInput(`The agent ${quote(name)} names nothing after its colon.`, "agent");
  return kind === undefined ? { kind: "scripted", target: name } : { kind: kind as AgentSpec["kind"], target };
}

export const standInTokenizer = { kind: "stand-in", source: standInName } as const;

/** The agents of the runs that one process serves. They share its connections, and so its bound on requests in flight. */
export class AgentRegistry {
  private readonly options: AgentRegistryOptions;
  private readonly servers = new Map<string, ModelServer>();
  private readonly made: EvaluatedAgent[] = [];

  constructor(options: AgentRegistryOptions) {
    this.options = options;
  }

  /** Looks the agent over before a run begins, so that a wrong name or a dead server costs nothing. */
  async describe(name: string): Promise<AgentSpec> {
    const { modelUrl, dialect, tools, maxTokens, tokenizer: file } = this.options;
    const { kind, target } = parseAgent(name);
    if (file !== undefined) await fileCounter(file);
    const tokenizer = file === undefined ? standInTokenizer : ({ kind: "file", source: file } as const);
    if (kind === "module") await loadModule(target);
    if (kind !== "model") return { name, kind, tokenizer };
    if (modelUrl === undefined)
      throw badInput(`${quote(name)} needs --model-url, as in http://localhost:8000/v1.`, "model-url");
    const server = this.server(modelUrl);
    const found = { ...(await identify(server, target)), ...(dialect && { dialect }) };
    const style = tools ?? (await toolStyle(server, target, found));
    const served = { url: server.url, ...found, tools: style, ...(maxTokens && { max_tokens: maxTokens }) };
    const own = file === undefined && (await canTokenize(server, target, served.dialect));
    return { name, kind, served, tokenizer: own ? { kind: "server", source: `${server.root}/tokenize` } : tokenizer };
  }

  /** Refuses to go on with a run when the server now serves another model under the name. */
  async confirm({ name, served }: AgentSpec): Promise<void> {
    if (!served) return;
    const { identity } = await identify(this.server(this.options.modelUrl ?? served.url), parseAgent(name).target);
    if (identity === served.identity || identity === null || served.identity === null) return;
    throw badInput(
      `This run began with the model ${quote(served.identity)}, and the server now has ${quote(identity)}.`,
      "model-url",
    );
  }

  /** Nothing is loaded or reached until a reply is needed that is not in the record. */
  enter(spec: AgentSpec): RegisteredAgent {
    const { kind, target } = parseAgent(spec.name);
    const server = (): ModelServer => this.server(this.options.modelUrl ?? must(spec.served).url);
    const { timeoutMs } = this.options;
    const contestants: Record<AgentSpec["kind"], () => EvaluatedAgent> = {
      scripted: () => scripted(lookUp(strategies, target, "agent")),
      module: () => externalAgent(spec.name, () => loadModule(target), timeoutMs),
      // Requests queue for the one process, so it keeps its own time.
      command: () => externalAgent(spec.name, async () => commandAgent(target, timeoutMs), Infinity),
      model: () =>
        new ModelAgent(target, must(spec.served), (body) =>
          server().post(`${server().url}/chat/completions`, body, isCompletion),
        ),
    };
    let fromFile: Promise<Counter> | undefined;
    const counters: Record<AgentSpec["tokenizer"]["kind"], Counter> = {
      "stand-in": standIn,
      server: (text) => serverCounter(server(), must(spec.served).dialect, target)(text),
      file: async (text) => {
        fromFile ??= fileCounter(this.options.tokenizer ?? spec.tokenizer.source);
        return (await fromFile)(text);
      },
    };
    const agent = contestants[kind]();
    this.made.push(agent);
    return { spec, agent, count: counters[spec.tokenizer.kind] };
  }

  close(): void {
    for (const closable of [...this.made, ...this.servers.values()]) closable.close?.();
  }

  private server(url: string): ModelServer {
    const server = this.servers.get(url) ?? new ModelServer(url, this.options);
    this.servers.set(url, server);
    return server;
  }
}
