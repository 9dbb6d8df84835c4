/** Replies that look whole, and are not answers to what was asked. */
import type { Served } from "../../../schemas/benchmark/plan.ts";
import { quote } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { isObject } from "../../../schemas/parse.ts";
import { AgentFailure } from "../evaluated-agent.ts";
import type { Chat } from "./dialects.ts";
import { ServerFailure } from "./server.ts";

/** Our prompts come to between 2 and 5 characters a token. */
const maxCharsPerToken = 7;

export const charsOf = ({ messages }: Chat): number => messages.reduce((sum, { content }) => sum + content.length, 0);

/** Whether a server counted too few tokens to have read it all. A run of one character can be a single token. */
export function isTooFew(promptTokens: number, chat: Chat): boolean {
  const most = maxCharsPerToken * promptTokens;
  if (promptTokens === 0 || charsOf(chat) <= most) return false;
  return chat.messages.reduce((sum, { content }) => sum + content.replace(/(.)\1+/gs, "$1").length, 0) > most;
}

export const cutPromptAdvice =
  "Give the server a longer context (for Ollama, OLLAMA_CONTEXT_LENGTH), or lower --events.";

/** Watches one model's replies in one run. */
export class ReplyChecks {
  private readonly served: Served;
  private strangersInARow = 0;
  private change = "";

  constructor(served: Served) {
    this.served = served;
  }

  /** Throws once the model has changed for good, so that nothing more is paid for. */
  beforeRequest(): void {
    if (this.strangersInARow >= limits.repliesOfAnotherModel)
      throw new AgentFailure(`${this.change} No more requests were sent.`);
  }

  /** Throws, so that the reply is an error and is never stored as an answer. Another try may reach the right model. */
  check(chat: Chat, reply: object): void {
    const { answers_as } = this.served;
    const { model } = reply as { model?: unknown };
    if (answers_as !== undefined && typeof model === "string" && model !== "" && model !== answers_as) {
      this.change = `The run began with the model ${quote(answers_as)}, and ${quote(model)} answered.`;
      this.strangersInARow++;
      this.beforeRequest();
      throw new ServerFailure(this.change, 200);
    }
    this.strangersInARow = 0;
    checkCount(this.served, chat, reply);
  }
}

function checkCount({ counts_prompts }: Served, chat: Chat, reply: object): void {
  const { usage } = reply as { usage?: unknown };
  const counted = isObject(usage) && typeof usage.prompt_tokens === "number" ? usage.prompt_tokens : 0;
  if (counts_prompts && isTooFew(counted, chat))
    throw new ServerFailure(
      `The server read only ${counted} tokens of a prompt of ${charsOf(chat)} characters. ${cutPromptAdvice}`,
      413,
    );
}
