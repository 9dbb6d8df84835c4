/** How each kind of server spells a request. */
import type { Served } from "../../../schemas/benchmark/plan.ts";

export interface Message {
  role: "system" | "user" | "assistant" | "tool";
  content: string;
  tool_calls?: { id: string; type: "function"; function: { name: string; arguments: string } }[];
  tool_call_id?: string;
}

export interface ToolSpec {
  name: string;
  description: string;
  parameters: object;
}

export interface Chat {
  messages: Message[];
  maxTokens: number;
  /** Offered natively. */
  tools?: readonly ToolSpec[];
  /** The reply must be one of these. */
  choice?: readonly string[];
  /** The reply must be JSON of this schema. */
  schema?: object;
  thinking?: boolean;
  temperature?: number;
}

interface Dialect {
  maxTokensField: string;
  choice(options: readonly string[]): object;
  thinking(on: boolean): object;
  tokenize(model: string, text: string): object;
  /** It wraps a choice in JSON, and its models think as they see fit unless a cell says otherwise. */
  hosted?: true;
}

const jsonSchema = (name: string, schema: object): object => ({
  response_format: { type: "json_schema", json_schema: { name, schema, strict: true } },
});

const vllm: Dialect = {
  maxTokensField: "max_tokens",
  choice: (choice) => ({ structured_outputs: { choice } }),
  thinking: (on) => ({ chat_template_kwargs: { enable_thinking: on } }),
  tokenize: (model, prompt) => ({ model, prompt, add_special_tokens: false }),
};

/** Hosted APIs constrain only JSON objects, so the choice comes wrapped in one. */
const openai: Dialect = {
  maxTokensField: "max_completion_tokens",
  choice: (options) =>
    jsonSchema("choice", {
      type: "object",
      properties: { answer: { type: "string", enum: options } },
      required: ["answer"],
      additionalProperties: false,
    }),
  thinking: (on) => ({ reasoning_effort: on ? "medium" : "none" }),
  tokenize: vllm.tokenize,
  hosted: true,
};

export const dialectTable: Record<Served["dialect"], Dialect> = {
  vllm,
  /** Before 0.11. Release 0.11 takes both spellings, and 0.12 silently ignores this one. */
  "vllm-guided": { ...vllm, choice: (guided_choice) => ({ guided_choice }) },
  "llama.cpp": {
    ...vllm,
    choice: (options) => ({ grammar: `root ::= ${options.map((option) => JSON.stringify(option)).join(" | ")}` }),
    tokenize: (model, content) => ({ model, content, add_special: false }),
  },
  sglang: { ...vllm, choice: (options) => ({ regex: `(${options.join("|")})` }) },
  /** It ignores `max_completion_tokens`. */
  ollama: { ...openai, maxTokensField: "max_tokens" },
  openai,
};

export function chatBody(served: Pick<Served, "dialect" | "max_tokens_field">, model: string, chat: Chat): object {
  const spelling = dialectTable[served.dialect];
  return {
    model,
    messages: chat.messages,
    temperature: chat.temperature ?? 0,
    [served.max_tokens_field ?? spelling.maxTokensField]: chat.maxTokens,
    ...(chat.tools && { tools: chat.tools.map((tool) => ({ type: "function", function: tool })), tool_choice: "auto" }),
    ...(chat.choice && spelling.choice(chat.choice)),
    ...(chat.schema && jsonSchema("memory", chat.schema)),
    ...(chat.thinking !== undefined && spelling.thinking(chat.thinking)),
  };
}
