/** Reading a chat completion. Whatever a model wrote, nothing here throws. */

import { z } from "zod";
import type { ToolCall } from "../../../schemas/benchmark/agent.ts";
import { isObject } from "../../../schemas/parse.ts";
import type { Stop } from "../evaluated-agent.ts";
import { lenientCalls } from "./lenient-reading.ts";

const tokens = z.number().nonnegative().catch(0);
const words = z.string().nullish().catch(null);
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
              z.object({
                id: words,
                function: z.object({ name: z.string(), arguments: z.unknown() }).nullable().catch(null),
                /** Gemini's thought signature. */
                extra_content: z.unknown().optional(),
              }),
            )
            .nullish(),
          refusal: words,
          reasoning: words,
          reasoning_content: words,
          reasoning_details: z.unknown().optional(),
        }),
      }),
    )
    .min(1),
  usage: z
    .object({
      prompt_tokens: tokens,
      completion_tokens: tokens,
      completion_tokens_details: z.object({ reasoning_tokens: tokens }).nullish().catch(null),
      total_tokens: tokens,
    })
    .nullish()
    .catch(null),
});

/** A server that gave up on a request still answers 200, and says so in `finish_reason`. */
export function isCompletion(reply: unknown): reply is object {
  const parsed = completion.safeParse(reply);
  return parsed.success && !["error", "abort"].includes(parsed.data.choices[0]?.finish_reason ?? "");
}

/** What some servers want back with a tool call that their model made. */
export interface Provenance {
  id: string | null;
  onCall: object;
  onMessage: object;
}

export interface Reply {
  text: string;
  /** Null where one was begun and is malformed. */
  calls: (ToolCall | null)[];
  /** Whether the calls were found without leniency. */
  strict: boolean;
  stop: Stop | null;
  /** Whether the model thought before it wrote. */
  thought: boolean;
  model: string | null;
  /** For each native call. */
  provenance: Provenance[];
  promptTokens: number;
  completionTokens: number;
  /** The part of those spent on thinking, where the server counts it; or else the thinking itself, where it is shown. */
  reasoning: number | string;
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

function stopOf(finish: string | null | undefined, refusal: string | null | undefined): Stop | null {
  if (refusal || finish === "refusal") return "refused";
  if (finish?.startsWith("content_filter")) return "filtered";
  return finish === "length" || finish === "model_length" ? "cut_off" : null;
}

/** The first edition reads strictly. Later ones also take what is unambiguous, unless the reply broke off. */
export function readReply(raw: unknown, lenient: boolean): Reply {
  const { choices, usage, model } = completion.parse(raw);
  const { message, finish_reason } = choices[0] as (typeof choices)[number];
  const content = Array.isArray(message.content)
    ? message.content.map((part) => part.text).join("")
    : (message.content ?? "");
  // A server with no reasoning parser leaves the thinking in the text, where a call is only being considered.
  const afterThinking = content.split("</think>").at(-1) ?? "";
  const text = (lenient ? (afterThinking.split("<think>")[0] ?? "") : afterThinking).trim().toWellFormed();
  const native = message.tool_calls ?? [];
  const strictCalls = native.length > 0 ? native.map((call) => callIn(call.function)) : writtenCalls(text);
  const stop = stopOf(finish_reason, message.refusal);
  const calls = lenient && native.length === 0 && stop === null ? lenientCalls(text, strictCalls) : strictCalls;
  const { reasoning, reasoning_content, reasoning_details } = message;
  // Gemini counts its thinking only in the total.
  const completionTokens = usage?.completion_tokens ?? 0;
  const uncounted = Math.max(0, (usage?.total_tokens ?? 0) - (usage?.prompt_tokens ?? 0) - completionTokens);
  const inline =
    content
      .slice(0, content.length - afterThinking.length)
      .replace(/<\/?think>/g, "")
      .trim() !== "" || afterThinking.includes("<think>");
  return {
    text,
    calls,
    strict: JSON.stringify(calls) === JSON.stringify(strictCalls),
    stop,
    thought:
      inline ||
      Boolean(
        reasoning?.trim() ||
          reasoning_content?.trim() ||
          usage?.completion_tokens_details?.reasoning_tokens ||
          uncounted,
      ),
    model: model ?? null,
    provenance: native.map(({ id, extra_content }) => ({
      id: id ?? null,
      onCall: extra_content ? { extra_content } : {},
      onMessage: {
        ...(reasoning_details ? { reasoning_details } : {}),
        ...(reasoning_content && { reasoning_content }),
      },
    })),
    promptTokens: usage?.prompt_tokens ?? 0,
    completionTokens: completionTokens + (lenient ? uncounted : 0),
    reasoning:
      usage?.completion_tokens_details?.reasoning_tokens ||
      uncounted ||
      (reasoning || reasoning_content || (inline ? content.replace(text, "") : "")).trim(),
  };
}

/** The choice, when the text is that and nothing else, or is the object that a hosted API wraps it in. */
export function strictChoice<T extends string>(text: string, choices: readonly T[]): T | null {
  const wrapped = json(text);
  return choices.find((choice) => choice === (isObject(wrapped) ? wrapped.answer : text)) ?? null;
}
