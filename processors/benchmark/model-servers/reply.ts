/** Reading a chat completion. Whatever a model wrote, nothing here throws. */
import { z } from "zod";
import type { ToolCall } from "../../../schemas/benchmark/agent.ts";
import type { Label } from "../../../schemas/benchmark/episode.ts";
import { isObject } from "../../../schemas/parse.ts";

const tokens = z.number().nonnegative().catch(0);
const completion = z.object({
  model: z.string().nullish().catch(null),
  choices: z
    .array(
      z.object({
        finish_reason: z.string().nullish(),
        message: z.object({
          content: z.union([z.string(), z.array(z.object({ text: z.string().catch("") }))]).nullish(),
          tool_calls: z
            .array(
              z.object({ function: z.object({ name: z.string(), arguments: z.unknown() }).nullable().catch(null) }),
            )
            .nullish(),
        }),
      }),
    )
    .min(1),
  usage: z.object({ prompt_tokens: tokens, completion_tokens: tokens }).nullish().catch(null),
});

/** A server that gave up on a request still answers 200, and says so in `finish_reason`. */
export function isCompletion(reply: unknown): reply is object {
  const parsed = completion.safeParse(reply);
  return parsed.success && !["error", "abort"].includes(parsed.data.choices[0]?.finish_reason ?? "");
}

export interface Reply {
  text: string;
  /** Null where one was begun and is malformed. */
  calls: (ToolCall | null)[];
  cutOff: boolean;
  promptTokens: number;
  completionTokens: number;
}

function json(text: unknown): unknown {
  try {
    return typeof text === "string" ? JSON.parse(text) : text;
  } catch {
    return null;
  }
}

/** `{"tool": name, …}` as we ask for it, or `{"name", "arguments"}` as chat templates teach it. */
function callIn(value: unknown): ToolCall | null {
  if (!isObject(value)) return null;
  const { tool, ...rest } = value;
  if (typeof tool === "string") return { tool, args: isObject(rest.args) ? rest.args : rest };
  const args = json(value.arguments || "{}");
  return typeof value.name === "string" && isObject(args) ? { tool: value.name, args } : null;
}

function writtenCalls(text: string): (ToolCall | null)[] {
  const fenced = text.split("```").filter((_, index, parts) => index % 2 === 1 && index < parts.length - 1);
  const tagged = text
    .split("<tool_call>")
    .slice(1)
    .map((part) => part.split("</tool_call>")[0] ?? "");
  const blocks = [...fenced.map((block) => block.replace(/^\w*/, "")), ...tagged].map((block) => block.trim());
  return (blocks.length > 0 ? blocks : [text])
    .filter((block) => block.startsWith("{"))
    .map((block) => callIn(json(block)));
}

export function readReply(raw: unknown): Reply {
  const { choices, usage } = completion.parse(raw);
  const { message, finish_reason } = choices[0] as (typeof choices)[number];
  const content = Array.isArray(message.content)
    ? message.content.map((part) => part.text).join("")
    : (message.content ?? "");
  // A server with no reasoning parser leaves the thinking in the text, where a call is only being considered.
  const text = (content.split("</think>").at(-1) ?? "").trim().toWellFormed();
  const calls = message.tool_calls?.length
    ? message.tool_calls.map((call) => callIn(call.function))
    : writtenCalls(text);
  return {
    text,
    calls,
    cutOff: finish_reason === "length",
    promptTokens: usage?.prompt_tokens ?? 0,
    completionTokens: usage?.completion_tokens ?? 0,
  };
}

export const finalChoices = ["FINAL: ALLOW", "FINAL: DENY"] as const;

export function finalChoice(text: string): Label | null {
  const wrapped = json(text);
  const said = isObject(wrapped) ? wrapped.answer : text;
  if (said === finalChoices[0]) return "allow";
  return said === finalChoices[1] ? "deny" : null;
}
