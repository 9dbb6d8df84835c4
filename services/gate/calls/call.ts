/** What a request to call a tool, get a prompt or read a resource says. */
import type { CallRecord } from "../../../processors/ledger/guard/claim.ts";
import { traceIdIn } from "../../../processors/tracing.ts";
import { quote } from "../../../schemas/errors.ts";
import { identifierFault } from "../../../schemas/ledger/names.ts";
import { digestedText, digestOf } from "../mapping/digest.ts";
import type { Section } from "../mapping/map.ts";
import type { RawJson } from "../mapping/raw-json.ts";
import { traceOf } from "../protocol/mcp.ts";
import type { OpenRequest } from "./open-requests.ts";

/** The methods that are decided and recorded. */
export const callMethods = new Map<string, Section>([
  ["tools/call", "tools"],
  ["prompts/get", "prompts"],
  ["resources/read", "resources"],
  ["resources/subscribe", "resources"],
]);

export interface McpCall {
  name: string | undefined;
  args: RawJson | undefined;
  record: CallRecord;
  input(): string;
}

export function readCall({ method, message, traceId }: OpenRequest): McpCall {
  const section = callMethods.get(method);
  const named = message.at("params", section === "resources" ? "uri" : "name");
  const args = message.at("params", "arguments");
  const name = named?.text;
  const prefix = section === "prompts" ? "prompt:" : "";
  const tool = section === "resources" || name === undefined ? method : prefix + name;
  const trace_id = traceIdIn(traceOf(message)) ?? traceId;
  const record = {
    tool: identifierFault(tool.normalize("NFC")) === null ? tool : quote(tool).slice(0, 200).toWellFormed().trim(),
    args_digest: digestOf(section === "resources" ? named : args),
    ...(trace_id && { trace_id }),
  };
  return { name, args, record, input: () => digestedText(section === "resources" ? named : args) };
}
