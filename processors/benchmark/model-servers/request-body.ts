/** From a chat to the request that one server gets: its allowance, its seed, and what that server needs changed. */
import { hash } from "node:crypto";
import { firstEdition, type Served } from "../../../schemas/benchmark/plan.ts";
import type { TrialContext } from "../evaluated-agent.ts";
import { type Chat, chatBody, dialectTable } from "./dialects.ts";

/** The paper's allowances, in tokens. A choice that is wrapped in JSON, or not constrained, takes more than a bare one. */
export const allowance = {
  direct: 512,
  transcript: 512,
  execute: 2_048,
  analysis: 2_048,
  "two-stage": 4_096,
  choice: 16,
  wrappedChoice: 128,
  memory: 4_096,
  thinking: 4_096,
};

export type RequestContext = Pick<TrialContext, "cell" | "seed" | "edition">;

/** Whether the request asks the model to think, or undefined where it is left to the server. */
export function thinkingOf(served: Served, chat: Chat, { cell }: RequestContext): boolean | undefined {
  // A server of open models thinks by default unless told not to, and a final choice has no room to think in.
  if (cell.thinking === undefined && dialectTable[served.dialect].hosted) return undefined;
  return cell.thinking === true && chat.maxTokens > allowance.choice;
}

function maxTokensOf(served: Served, chat: Chat, thinking: boolean | undefined, edition: number): number {
  const wrapped = chat.choice !== undefined && (dialectTable[served.dialect].hosted || served.free_choice);
  const cap = served.max_tokens ?? Infinity;
  if (edition === firstEdition) {
    return wrapped
      ? allowance.wrappedChoice
      : Math.min(cap, thinking ? Math.max(chat.maxTokens, allowance.thinking) : chat.maxTokens);
  }
  const toWrite = wrapped ? Math.max(chat.maxTokens, allowance.wrappedChoice) : chat.maxTokens;
  // For a model that thinks, the user's cap raises the allowance as well as lowering it.
  if (served.thinking_room) return served.max_tokens ?? toWrite + served.thinking_room;
  return thinking ? (served.max_tokens ?? Math.max(toWrite, allowance.thinking)) : Math.min(cap, toWrite);
}

export function requestBody(
  model: string,
  served: Served,
  chat: Chat,
  context: RequestContext,
): Record<string, unknown> {
  const { cell, seed, edition } = context;
  const thinking = thinkingOf(served, chat, context);
  const unseeded = chatBody(served, model, {
    ...chat,
    maxTokens: maxTokensOf(served, chat, thinking, edition),
    choice: served.free_choice ? undefined : chat.choice,
    thinking: chat.tools && served.tools_without_reasoning ? false : thinking,
    temperature: cell.temperature,
  });
  const body: Record<string, unknown> = { ...unseeded };
  if (!served.drop_fields?.includes("seed")) {
    const draw = JSON.stringify([seed, unseeded, ...(cell.repeat === undefined ? [] : [cell.repeat])]);
    body.seed = hash("sha256", draw, "buffer").readUInt32BE(0) >>> 1;
  }
  for (const field of served.drop_fields ?? []) delete body[field];
  return { ...body, ...served.extra_body };
}
