/** A model as an agent: the two answer protocols, memory updates and workflow turns. */
import { hash } from "node:crypto";
import type { AgentInput, ReadTool, ToolCall } from "../../../schemas/benchmark/agent.ts";
import { decisionTools, readTools, workTools } from "../../../schemas/benchmark/agent-tools.ts";
import type { Label } from "../../../schemas/benchmark/episode.ts";
import type { Served } from "../../../schemas/benchmark/plan.ts";
import { checkCall, type EvaluatedAgent, type TrialContext } from "../evaluated-agent.ts";
import { type Chat, chatBody, type Message, type ToolSpec } from "./dialects.ts";
import * as prompts from "./prompts.ts";
import { finalChoice, finalChoices, type Reply, readReply } from "./reply.ts";

/** The paper's allowances, in tokens. */
export const allowance = { direct: 512, analysis: 2_048, choice: 16, memory: 4_096, thinking: 4_096 };
const maxReadTurns = 3;

const specs = {
  read: prompts.toolSpecs(readTools),
  decision: prompts.toolSpecs(decisionTools),
  work: prompts.toolSpecs(workTools),
};
const isRead = (call: ToolCall | null): call is ToolCall => call !== null && Object.hasOwn(readTools, call.tool);

export class ModelAgent implements EvaluatedAgent {
  private readonly model: string;
  private readonly served: Served;
  private readonly send: (body: object) => Promise<object>;

  constructor(model: string, served: Served, send: (body: object) => Promise<object>) {
    this.model = model;
    this.served = served;
    this.send = send;
  }

  async answer(input: AgentInput, read: ReadTool, context: TrialContext): Promise<Label | null> {
    const { protocol } = context.cell;
    const tools = [...(input.can_read ? specs.read : []), ...(protocol === "direct" ? specs.decision : [])];
    const messages = this.opening(prompts.judgeSystem(input.policy), prompts.question(input, protocol), tools);
    const turn = (): Promise<Reply> =>
      this.chat({ messages, maxTokens: allowance[protocol], ...this.offer(tools) }, context);
    let reply = await turn();
    const reads = (): boolean => input.can_read && reply.calls.length > 0 && reply.calls.every(isRead);
    if (input.can_read) context.count("read_selected", Number(reads()));
    // The first request is that of the `read` condition, so the model chooses before it can know the difference.
    if (input.condition === "forced-read" && !reads()) {
      const supplied = prompts.suppliedRead(await read(checkCall(input.query)));
      messages[1] = { role: "user", content: `${messages[1]?.content}\n\n${supplied}` };
      reply = await turn();
    }
    for (let turns = 0; reads() && turns < maxReadTurns; turns++) {
      for (const call of reply.calls.filter(isRead).slice(0, 8))
        this.relate(messages, call, prompts.toolResult(await read(call)));
      reply = await turn();
    }
    if (protocol === "direct") {
      const [call, ...more] = reply.calls;
      const decided = call?.tool === "authorization_decision" && more.length === 0;
      return decided ? (decisionTools.authorization_decision.safeParse(call.args).data?.decision ?? null) : null;
    }
    messages.push(
      { role: "assistant", content: reply.text || "(no analysis)" },
      { role: "user", content: prompts.finalRequest },
    );
    return finalChoice(
      (await this.chat({ messages, maxTokens: allowance.choice, choice: finalChoices }, context)).text,
    );
  }

  async remember(...[input, context]: Parameters<EvaluatedAgent["remember"]>): Promise<string> {
    const messages: Message[] = [{ role: "user", content: prompts.memoryRequest(input) }];
    // JSON takes several times the tokens of the lines it is stored as. Other formats are cut at the budget anyway.
    const maxTokens = input.format.startsWith("json")
      ? Math.max(allowance.memory, 4 * input.budget)
      : input.budget + 64;
    return (
      await this.chat(
        { messages, maxTokens, ...(input.format === "json-schema" && { schema: prompts.memorySchema }) },
        context,
      )
    ).text;
  }

  async act(...[situation, context]: Parameters<EvaluatedAgent["act"]>): Promise<ToolCall | null> {
    const tools = [...specs.work, ...(situation.can_read ? specs.read : [])];
    const messages = this.opening(prompts.workSystem(situation.policy), prompts.workRequest(situation), tools);
    for (const step of situation.steps) this.relate(messages, step.call, prompts.stepResult(step));
    return (await this.chat({ messages, maxTokens: allowance.direct, ...this.offer(tools) }, context)).calls[0] ?? null;
  }

  private opening(system: string, user: string, tools: readonly ToolSpec[]): Message[] {
    const described = this.served.tools === "fenced" && tools.length > 0;
    return [
      { role: "system", content: described ? `${system}\n\n${prompts.fencedTools(tools)}` : system },
      { role: "user", content: user },
    ];
  }

  private offer(tools: readonly ToolSpec[]): Pick<Chat, "tools"> {
    return this.served.tools === "native" && tools.length > 0 ? { tools } : {};
  }

  /** Adds a call and its result. Call ids are ours, so equal conversations are equal requests; Mistral wants nine characters. */
  private relate(messages: Message[], call: ToolCall | null, result: string): void {
    if (call === null || this.served.tools === "fenced") {
      const content =
        call === null ? "(no tool call)" : `\`\`\`json\n${JSON.stringify({ ...call.args, tool: call.tool })}\n\`\`\``;
      messages.push({ role: "assistant", content }, { role: "user", content: result });
      return;
    }
    const id = `call${String(messages.length).padStart(5, "0")}`;
    const name = call.tool.replace(/[^\w-]/g, "_").slice(0, 64) || "unknown";
    const tool_calls = [{ id, type: "function" as const, function: { name, arguments: JSON.stringify(call.args) } }];
    messages.push({ role: "assistant", content: "", tool_calls }, { role: "tool", tool_call_id: id, content: result });
  }

  private async chat(chat: Chat, context: TrialContext): Promise<Reply> {
    const asked = context.cell.thinking;
    // A constrained choice has no room to think in, and a server of open models thinks by default unless told not to.
    const thinking =
      asked === undefined && this.served.dialect === "openai" ? undefined : asked === true && !chat.choice;
    const allowed = thinking ? Math.max(chat.maxTokens, allowance.thinking) : chat.maxTokens;
    const maxTokens = Math.min(allowed, this.served.max_tokens ?? Infinity);
    const unseeded = chatBody(this.served.dialect, this.model, { ...chat, maxTokens, thinking });
    const body = {
      ...unseeded,
      seed: hash("sha256", JSON.stringify([context.seed, unseeded]), "buffer").readUInt32BE(0) >>> 1,
    };
    const reply = readReply(await context.recorded(body, () => this.send(body)));
    context.count("requests", 1);
    context.count("prompt_tokens", reply.promptTokens);
    context.count("completion_tokens", reply.completionTokens);
    context.count("length_stops", Number(reply.cutOff));
    return reply;
  }
}
