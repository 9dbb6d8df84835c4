/** Stands in for a model where only the requests matter: it writes as much as it may, and calls a tool where it can. */
import type { EvaluatedAgent } from "../evaluated-agent.ts";
import type { Chat } from "../model-servers/dialects.ts";
import { ModelAgent } from "../model-servers/model-agent.ts";

const record =
  '{"grant_id":"g","t_issue":1,"valid_from":1,"valid_until":null,"issuer":"a","subject":"b","privilege":"View","resource":"r","delegable":false,"purpose":null}';

export function fillerReply({ messages, tools }: Chat, maxTokens: number): object {
  const tool = ["authz_list", "cancel"].find((name) => tools?.some((offered) => offered.name === name));
  const call = { name: tool, arguments: tool === "cancel" ? "{}" : '{"actor":"someone"}' };
  const tool_calls =
    tool && messages.at(-1)?.role === "user" && !messages.some(({ role }) => role === "assistant")
      ? [{ function: call }]
      : [];
  const content = messages[0]?.content.includes("one JSON document")
    ? `{"grants":[${Array(Math.ceil(maxTokens / 80))
        .fill(record)
        .join()}]}`
    : "word word word word word word word\n".repeat(maxTokens / 8);
  return { choices: [{ message: { content, tool_calls } }] };
}

/** Plays the other side of a cell that has a writer, where only one side's requests matter. */
export const fillerAgent: EvaluatedAgent = new ModelAgent(
  "filler",
  { url: "", dialect: "vllm", version: null, identity: null, tools: "native" },
  async (_body, chat) => fillerReply(chat, chat.maxTokens),
);
