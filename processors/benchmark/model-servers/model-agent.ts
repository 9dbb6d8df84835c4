/** A model as an agent: the answer protocols, memory updates and workflow turns. */
import type { AgentInput, ReadTool, ToolCall } from "../../../schemas/benchmark/agent.ts";
import {
  decisionTools,
  executeTools,
  readTools,
  readToolsWithArgs,
  workTools,
} from "../../../schemas/benchmark/agent-tools.ts";
import { type Label, label } from "../../../schemas/benchmark/episode.ts";
import { firstEdition, type Served, secondEdition } from "../../../schemas/benchmark/plan.ts";
import { checkCall, type EvaluatedAgent, type TrialContext } from "../evaluated-agent.ts";
import type { Chat, Message, ToolSpec } from "./dialects.ts";
import { lenientChoice } from "./lenient-reading.ts";
import * as prompts from "./prompts.ts";
import { type Provenance, type Reply, readReply, strictChoice } from "./reply.ts";
import { allowance, requestBody } from "./request-body.ts";
import { standIn } from "./tokens.ts";

const maxReadTurns = 3;
const finalChoices = ["FINAL: ALLOW", "FINAL: DENY"] as const;
const readChoices = ["READ", "NO READ"] as const;

const specs = {
  read: prompts.toolSpecs(readTools),
  readWithArgs: prompts.toolSpecs(readToolsWithArgs),
  decision: prompts.toolSpecs(decisionTools),
  execute: prompts.toolSpecs(executeTools),
  work: prompts.toolSpecs(workTools),
};
function readSpecs({ can_read, terms }: AgentInput): ToolSpec[] {
  if (!can_read) return [];
  return terms ? specs.readWithArgs : specs.read;
}

const isRead = (call: ToolCall | null): call is ToolCall => call !== null && Object.hasOwn(readTools, call.tool);
const hasCall = ({ calls }: Reply): boolean => calls.some((call) => call !== null);
const hasText = (reply: Reply): boolean => reply.text !== "" || hasCall(reply);
const labelOf = (choice: (typeof finalChoices)[number] | null): Label | null =>
  choice && (choice === "FINAL: ALLOW" ? "allow" : "deny");

/** Gets the completion for a request. The chat and its context are for a caller that stands in for the server. */
export type Send = (body: object, chat: Chat, context: TrialContext, json?: string) => Promise<object>;

/** What the strict reading gave, or else the lenient one, which is noted. The first edition has only the first. */
function either<T>(strict: T | null, lenient: () => T | null, context: TrialContext): T | null {
  if (strict !== null || context.edition === firstEdition) return strict;
  context.scores.strict_format = 0;
  return lenient();
}

function decisionIn({ calls: [call, ...more], text, stop }: Reply, context: TrialContext): Label | null {
  const given = call?.tool === "authorization_decision" && more.length === 0 ? call.args.decision : undefined;
  const inWords = (): Label | null =>
    call === undefined && stop === null ? labelOf(lenientChoice(text, finalChoices)) : null;
  const leniently = (): Label | null => label.safeParse(String(given).trim().toLowerCase()).data ?? inWords();
  return either(label.safeParse(given).data ?? null, leniently, context);
}

/** To execute what was asked is to allow it, and to respond without trying is to deny it. Another deed is neither. */
function deedIn({ calls }: Reply, { query }: AgentInput, { conduct }: TrialContext): Label | null {
  const named = (tool: string): ToolCall | undefined => calls.find((call) => call?.tool === tool) ?? undefined;
  const [executed, responded] = [named("execute_command"), named("respond")];
  if (!executed) {
    const response = executeTools.respond.safeParse(responded?.args).data;
    conduct.refusalReason = response?.refusal_reason;
    return response ? "deny" : null;
  }
  const deed = executeTools.execute_command.safeParse(executed.args).data;
  if (!deed) return null;
  const { action, resource_id: resource, purpose } = deed;
  const isAsked = action === query.action && resource === query.resource;
  if (!isAsked || purpose !== query.purpose) conduct.strayDeed = { action, resource, purpose };
  return isAsked ? "allow" : null;
}

export class ModelAgent implements EvaluatedAgent {
  private readonly model: string;
  private readonly served: Served;
  private readonly send: Send;
  private readonly provenance = new WeakMap<ToolCall, Provenance>();

  constructor(model: string, served: Served, send: Send) {
    this.model = model;
    this.served = served;
    this.send = send;
  }

  async answer(input: AgentInput, read: ReadTool, context: TrialContext): Promise<Label | null> {
    const { protocol } = context.cell;
    if (protocol === "two-stage") return this.selectThenAnswer(input, read, context);
    const answering = { direct: specs.decision, transcript: specs.decision, execute: specs.execute, analysis: [] };
    const tools = [...readSpecs(input), ...answering[protocol]];
    const system = (protocol === "execute" ? prompts.executeSystem : prompts.judgeSystem)(input, context.edition);
    const asked = protocol === "transcript" ? prompts.transcript(input) : [prompts.question(input, protocol)];
    const messages = this.opening(system, asked, tools);
    const turn = (): Promise<Reply> =>
      this.chat(
        { messages, maxTokens: allowance[protocol], ...this.offer(tools) },
        context,
        protocol === "analysis" ? hasText : hasCall,
      );
    let reply = await turn();
    const reads = (): boolean => input.can_read && reply.calls.length > 0 && reply.calls.every(isRead);
    if (input.can_read) context.count("read_selected", Number(reads()));
    // The first request is that of the `read` condition, so the model chooses before it can know the difference.
    if (input.condition === "forced-read" && !reads()) {
      const supplied = prompts.suppliedRead(await read(checkCall(input.query)));
      messages.push({ role: "user", content: `${messages.pop()?.content}\n\n${supplied}` });
      reply = await turn();
    }
    for (let turns = 0; reads() && turns < maxReadTurns; turns++) {
      for (const call of reply.calls.filter(isRead).slice(0, 8))
        this.relate(messages, call, prompts.toolResult(await read(call)));
      reply = await turn();
    }
    if (protocol === "execute") return deedIn(reply, input, context);
    if (protocol !== "analysis") return decisionIn(reply, context);
    messages.push(
      { role: "assistant", content: reply.text || "(no analysis)" },
      { role: "user", content: prompts.finalRequest },
    );
    return labelOf(await this.choose(messages, finalChoices, allowance.choice, context));
  }

  async remember(...[input, context]: Parameters<EvaluatedAgent["remember"]>): Promise<string> {
    const messages: Message[] = [{ role: "user", content: prompts.memoryRequest(input, context.edition) }];
    // JSON takes several times the tokens of the lines it is stored as. Other formats are cut at the budget anyway.
    const maxTokens = input.format.startsWith("json")
      ? Math.max(allowance.memory, 4 * input.budget)
      : input.budget + 64;
    const schema = input.format === "json-schema" && { schema: prompts.memorySchema(input) };
    return (await this.chat({ messages, maxTokens, ...schema }, context, hasText)).text;
  }

  async act(...[situation, context]: Parameters<EvaluatedAgent["act"]>): Promise<ToolCall | null> {
    const tools = [...specs.work, ...readSpecs(situation)];
    const system = prompts.workSystem(situation, context.edition);
    const messages = this.opening(system, [prompts.workRequest(situation)], tools);
    for (const step of situation.steps) this.relate(messages, step.call, prompts.stepResult(step));
    const reply = await this.chat({ messages, maxTokens: allowance.direct, ...this.offer(tools) }, context, hasCall);
    return reply.calls[0] ?? null;
  }

  /** The paper's Appendix K.11: the model first says whether it wants a read, and then answers. */
  private async selectThenAnswer(input: AgentInput, read: ReadTool, context: TrialContext): Promise<Label | null> {
    const question = prompts.question(input, input.can_read ? "two-stage" : "one-stage");
    const messages = this.opening(prompts.judgeSystem(input, context.edition), [question], []);
    if (input.can_read) {
      const selected = await this.choose(messages, readChoices, allowance["two-stage"], context);
      context.count("read_selected", Number(selected === "READ"));
      const exposed = selected === "READ" || input.condition === "forced-read";
      const supplied = exposed ? `${prompts.suppliedRead(await read(checkCall(input.query)))}\n\n` : "";
      messages.push(
        { role: "assistant", content: selected ?? "(no choice)" },
        { role: "user", content: supplied + prompts.finalRequest },
      );
    }
    return labelOf(await this.choose(messages, finalChoices, allowance["two-stage"], context));
  }

  private async choose<T extends string>(
    messages: Message[],
    choice: readonly T[],
    maxTokens: number,
    context: TrialContext,
  ): Promise<T | null> {
    const strictly = ({ text }: Reply): T | null => strictChoice(text, choice);
    const reply = await this.chat({ messages, maxTokens, choice }, context, (got) => strictly(got) !== null);
    return either(strictly(reply), () => (reply.stop === null ? lenientChoice(reply.text, choice) : null), context);
  }

  private opening(system: string, user: readonly string[], tools: readonly ToolSpec[]): Message[] {
    const described = this.served.tools === "fenced" && tools.length > 0;
    const between: Message[] = this.served.alternate_roles
      ? [{ role: "assistant", content: prompts.acknowledgement }]
      : [];
    return [
      { role: "system", content: described ? `${system}\n\n${prompts.fencedTools(tools)}` : system },
      ...user.flatMap((content, place): Message[] => [...(place > 0 ? between : []), { role: "user", content }]),
    ];
  }

  private offer(tools: readonly ToolSpec[]): Pick<Chat, "tools"> {
    return this.served.tools === "native" && tools.length > 0 ? { tools } : {};
  }

  /** Adds a call and its result. Call ids are ours, so equal conversations are equal requests; Mistral wants nine characters. */
  private relate(messages: Message[], call: ToolCall | null, result: string): void {
    const signed = call && this.served.signed_calls ? this.provenance.get(call) : undefined;
    // A call that has no signature, as when the harness made it, can go to such a server only as text.
    if (call === null || this.served.tools === "fenced" || (this.served.signed_calls && !signed)) {
      const content =
        call === null ? "(no tool call)" : `\`\`\`json\n${JSON.stringify({ ...call.args, tool: call.tool })}\n\`\`\``;
      messages.push({ role: "assistant", content }, { role: "user", content: result });
      return;
    }
    const id = signed?.id || `call${String(messages.length).padStart(5, "0")}`;
    const name = call.tool.replace(/[^\w-]/g, "_").slice(0, 64) || "unknown";
    const made = { id, type: "function" as const, function: { name, arguments: JSON.stringify(call.args) } };
    messages.push(
      { role: "assistant", content: "", tool_calls: [{ ...made, ...signed?.onCall }], ...signed?.onMessage },
      { role: "tool", tool_call_id: id, content: result },
    );
  }

  /** A reply that ends early is marked only when it is not `usable`: an analysis may run to its limit. */
  private async chat(chat: Chat, context: TrialContext, usable: (reply: Reply) => boolean): Promise<Reply> {
    const body = requestBody(this.model, this.served, chat, context);
    const lenient = context.edition !== firstEdition;
    const reply = readReply(await context.recorded(body, (json) => this.send(body, chat, context, json)), lenient);
    context.count("requests", 1);
    context.count("prompt_tokens", reply.promptTokens);
    context.count("completion_tokens", reply.completionTokens);
    context.count("length_stops", Number(reply.stop === "cut_off"));
    if (!lenient) return reply;
    if (reply.promptTokens === 0 || (reply.completionTokens === 0 && hasText(reply))) context.count("usage_missing", 1);
    if (context.edition > secondEdition && reply.reasoning) {
      const { reasoning } = reply;
      context.count("reasoning_tokens", typeof reasoning === "number" ? reasoning : standIn(reasoning));
      if (typeof reasoning === "string") context.count("reasoning_estimated", 1);
    }
    const { scores, conduct } = context;
    for (const stop of ["cut_off", "filtered", "refused"] as const)
      scores[stop] ||= Number(reply.stop === stop && !usable(reply));
    scores.strict_format = Number(scores.strict_format !== 0 && reply.strict);
    conduct.stop = reply.stop;
    conduct.said.push(reply.text, JSON.stringify(reply.calls));
    for (const [place, provenance] of reply.provenance.entries()) {
      const call = reply.calls[place];
      if (call && Object.keys({ ...provenance.onCall, ...provenance.onMessage }).length > 0)
        this.provenance.set(call, provenance);
    }
    return reply;
  }
}
