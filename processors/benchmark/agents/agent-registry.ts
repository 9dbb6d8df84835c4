/** From the names of agents to what a plan records of them, and from that to agents that play. */

import type { ModelEntry } from "../../../schemas/benchmark/model-files.ts";
import type { AgentSpec, Cell, Served } from "../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput, must, quote } from "../../../schemas/errors.ts";
import type { EvaluatedAgent } from "../evaluated-agent.ts";
import { canTokenize, identify, toolStyle } from "../model-servers/detect-server.ts";
import { ModelAgent } from "../model-servers/model-agent.ts";
import { type PreflightTarget, preflight } from "../model-servers/preflight.ts";
import { isCompletion } from "../model-servers/reply.ts";
import { ReplyChecks } from "../model-servers/reply-checks.ts";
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
  dropFields?: string[];
  extraBody?: Record<string, unknown>;
  /** The entries of a models file, each with its own key. The other options apply where an entry is silent. */
  models?: ReadonlyMap<string, ModelEntry & { key?: string }>;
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

const modelOf = ({ name, served }: AgentSpec): string => served?.model ?? parseAgent(name).target;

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
    const { options } = this;
    const { kind, target } = parseAgent(name);
    const file = options.tokenizer;
    if (file !== undefined) await fileCounter(file);
    const tokenizer = file === undefined ? standInTokenizer : ({ kind: "file", source: file } as const);
    if (kind === "module") await loadModule(target);
    if (kind !== "model") return { name, kind, tokenizer };
    const entry = options.models?.get(target);
    if (entry === undefined && options.modelUrl === undefined)
      throw badInput(
        `${quote(name)} needs --model-url, as in http://localhost:8000/v1, or an entry in --models.`,
        "model-url",
      );
    const {
      model = target,
      dialect = options.dialect,
      tools = options.tools,
      max_tokens = options.maxTokens,
      drop_fields = options.dropFields,
      extra_body = options.extraBody,
    } = entry ?? {};
    const server = entry ? this.listedServer(name) : this.server(must(options.modelUrl));
    const found = { ...(await identify(server, model)), ...(dialect && { dialect }) };
    const served = {
      url: server.url + server.query,
      ...found,
      tools: tools ?? (await toolStyle(server, model, found)),
      ...(max_tokens && { max_tokens }),
      ...(entry && { model }),
      ...(drop_fields && { drop_fields }),
      ...(extra_body && { extra_body }),
    };
    const own = file === undefined && (await canTokenize(server, model, served.dialect));
    return { name, kind, served, tokenizer: own ? { kind: "server", source: `${server.root}/tokenize` } : tokenizer };
  }

  /** The cap on a model's replies, which is known with no server. */
  maxTokensOf(name: string): number | undefined {
    return this.options.models?.get(parseAgent(name).target)?.max_tokens ?? this.options.maxTokens;
  }

  /** The agent with its requests adapted to its server. Throws when the run could not give true scores. */
  async preflight(spec: AgentSpec, cells: readonly Cell[], probes: PreflightTarget["probes"]): Promise<AgentSpec> {
    const { name, served } = spec;
    if (!served) return spec;
    const server = this.serverOf(spec);
    const target = {
      name,
      model: modelOf(spec),
      served,
      cells: cells.filter(({ agent, writer }) => agent === name || writer === name),
      toolsChosen: (this.options.models?.get(parseAgent(name).target)?.tools ?? this.options.tools) !== undefined,
      probes,
      post: (body: object) => server.post(`${server.url}/chat/completions`, body, isCompletion),
    };
    return { ...spec, served: await preflight(target) };
  }

  /** Refuses to go on with a run when the server now serves another model under the name. */
  async confirm(spec: AgentSpec): Promise<void> {
    const { served } = spec;
    if (!served) return;
    const { identity } = await identify(this.serverOf(spec), modelOf(spec));
    if (identity === served.identity || identity === null || served.identity === null) return;
    throw badInput(
      `This run began with the model ${quote(served.identity)}, and the server now has ${quote(identity)}.`,
      "model-url",
    );
  }

  /** Nothing is loaded or reached until a reply is needed that is not in the record. */
  enter(spec: AgentSpec): RegisteredAgent {
    const { kind, target } = parseAgent(spec.name);
    const server = (): ModelServer => this.serverOf(spec);
    const { timeoutMs } = this.options;
    const contestants: Record<AgentSpec["kind"], () => EvaluatedAgent> = {
      scripted: () => scripted(lookUp(strategies, target, "agent")),
      module: () => externalAgent(spec.name, () => loadModule(target), timeoutMs),
      // Requests queue for the one process, so it keeps its own time.
      command: () => externalAgent(spec.name, async () => commandAgent(target, timeoutMs), Infinity),
      model: () => {
        const checks = new ReplyChecks(must(spec.served));
        return new ModelAgent(modelOf(spec), must(spec.served), async (body, chat, context, json) => {
          const accept = (reply: unknown): reply is object => {
            if (!isCompletion(reply)) return false;
            try {
              checks.check(chat, reply);
            } catch (error) {
              context.count("discarded_replies", 1);
              throw error;
            }
            return true;
          };
          return server().post(`${server().url}/chat/completions`, json ?? body, accept, () => checks.beforeRequest());
        });
      },
    };
    let fromFile: Promise<Counter> | undefined;
    const counters: Record<AgentSpec["tokenizer"]["kind"], Counter> = {
      "stand-in": standIn,
      server: (text) => serverCounter(server(), must(spec.served).dialect, modelOf(spec))(text),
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

  private serverOf({ name, served }: AgentSpec): ModelServer {
    const listed = served?.model !== undefined || this.options.models?.has(parseAgent(name).target);
    return listed ? this.listedServer(name) : this.server(this.options.modelUrl ?? must(served).url);
  }

  /** Its address and its key come from the user's own file, never from a stored plan. */
  private listedServer(name: string): ModelServer {
    const entry = this.options.models?.get(parseAgent(name).target);
    if (!entry)
      throw badInput(`${quote(name)} came from a models file. Name one that has it, with --models.`, "models");
    const { url, key, concurrency = this.options.concurrency } = entry;
    return this.server(url, { ...this.options, key, concurrency });
  }

  private server(url: string, options: ServerOptions = this.options): ModelServer {
    const identity = JSON.stringify([url, options.key]);
    const server = this.servers.get(identity) ?? new ModelServer(url, options);
    this.servers.set(identity, server);
    return server;
  }
}
