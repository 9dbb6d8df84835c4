/** From a server's rejection of a request to the change that may get it accepted. */
import type { Cell, Served } from "../../../schemas/benchmark/plan.ts";
import { type Chat, dialectTable } from "./dialects.ts";

export interface Rejection {
  /** The server's own words. */
  said: string;
  body: Record<string, unknown>;
  chat: Chat;
  served: Served;
  /** All of this agent's cells. */
  cells: readonly Cell[];
  /** Whether the user chose the style of tools. */
  toolsChosen: boolean;
}

/** A change and how the report words it; or advice, where any change would alter what is measured. */
export type Remedy = { change: Partial<Served>; note: string } | { advice: string };

const choiceFields = ["structured_outputs", "guided_choice", "grammar", "regex", "response_format"];
const thinkingFields = ["chat_template_kwargs", "reasoning_effort"];

function fenced({ toolsChosen }: Rejection): Remedy {
  if (toolsChosen) return { advice: "Pass --tools fenced." };
  const note = "the server took no native tools, so they are described in the prompt.";
  return { change: { tools: "fenced", tools_without_reasoning: undefined }, note };
}

/** The field of the request that the rejection names first. Some servers go on to quote the whole request. */
function namedField({ said, body }: Rejection): string | undefined {
  const param = /"param": ?"(\w+)/.exec(said)?.[1];
  if (param !== undefined && param in body && param !== "messages" && param !== "model") return param;
  // vLLM says "chat_template is not supported for Mistral tokenizers".
  const text = said
    .replace(/chat_template\b/g, "chat_template_kwargs")
    .replace(/\benable_thinking\b/g, "chat_template_kwargs");
  return Object.keys(body)
    .filter((field) => field !== "model" && field !== "messages")
    .map((field) => ({ field, at: text.search(new RegExp(`\\b${field.replace(/\W/g, ".")}\\b`, "i")) }))
    .filter(({ at }) => at >= 0)
    .sort((a, b) => a.at - b.at)[0]?.field;
}

function forField(field: string, rejection: Rejection): Remedy {
  const { said, chat, served, cells } = rejection;
  if (served.extra_body && field in served.extra_body) return { advice: `Take ${field} out of --extra-body.` };
  if (field === "tools") return fenced(rejection);
  if (field === "max_tokens" || field === "max_completion_tokens") {
    const other = field === "max_tokens" ? "max_completion_tokens" : "max_tokens";
    const isAboutSize = /too (large|high|big)|at most|less than|exceed|must be (between|<)|maximum|greater than/i.test(
      said,
    );
    if (isAboutSize || served.max_tokens_field) return { advice: "Set --max-tokens to what the model allows." };
    return { change: { max_tokens_field: other }, note: `the server rejected ${field}, so ${other} is sent.` };
  }
  if (choiceFields.includes(field)) {
    if (!chat.choice)
      return { advice: "It cannot hold a reply to a schema. Pass --memory json in place of json-schema." };
    return {
      change: { free_choice: true },
      note: `the server rejected ${field}, so a choice is asked for and not constrained.`,
    };
  }
  if (thinkingFields.includes(field) && cells.some(({ thinking }) => thinking))
    return {
      advice: "Its thinking cannot be switched on this way. Leave out --thinking, or switch it with --extra-body.",
    };
  if (field === "temperature" && cells.some(({ temperature = 1 }) => temperature !== 1))
    return { advice: "Leave out --temperature." };
  const note = `the server rejected ${field}, so it is left out${field === "temperature" ? ", and replies are sampled" : ""}.`;
  return { change: { drop_fields: [...(served.drop_fields ?? []), field] }, note };
}

export function remedyFor(rejection: Rejection): Remedy {
  const { said, chat, served, cells } = rejection;
  if (/context (length|size|window)|maximum context|too long/i.test(said))
    return { advice: "Give the server a longer context, or lower --events, --budget or --max-tokens." };
  const hasToolTurn = chat.messages.some(({ role }) => role === "tool");
  if (hasToolTurn && !served.signed_calls && /signature|reasoning_(content|details)/i.test(said))
    return { change: { signed_calls: true }, note: "tool calls go back to the server with their signatures." };
  if (!served.alternate_roles && /alternate|consecutive|successive/i.test(said))
    return {
      change: { alternate_roles: true },
      note: "the server wants roles to alternate, so each event is acknowledged.",
    };
  if (chat.tools && /reasoning_effort/.test(said) && (served.tools_without_reasoning || /tools/i.test(said))) {
    const mayStop =
      dialectTable[served.dialect].hosted && !served.tools_without_reasoning && !cells.some(({ thinking }) => thinking);
    const note = "the server takes tools only with reasoning off, so requests with tools have reasoning_effort none.";
    return mayStop ? { change: { tools_without_reasoning: true }, note } : fenced(rejection);
  }
  const field = namedField(rejection);
  if (field !== undefined) return forField(field, rejection);
  if (chat.tools && /tool|function/i.test(said)) return fenced(rejection);
  return {
    advice: "Check the model's name, or change the request with --drop-field, --extra-body, --dialect or --tools.",
  };
}
