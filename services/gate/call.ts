/** What a request to call a tool, get a prompt or read a resource says. */
import { createHash } from "node:crypto";
import type { CallRecord } from "../../processors/ledger/guard/claim.ts";
import { traceIdIn } from "../../processors/tracing.ts";
import { quote } from "../../schemas/errors.ts";
import { identifierFault } from "../../schemas/ledger/names.ts";
import { byCodePoint } from "../../schemas/ledger/terms.ts";
import type { Section } from "./map.ts";
import { traceOf } from "./protocol.ts";
import type { RawJson } from "./raw-json.ts";

/** The methods that are decided and recorded. */
export const callMethods = new Map<string, Section>([
  ["tools/call", "tools"],
  ["prompts/get", "prompts"],
  ["resources/read", "resources"],
  ["resources/subscribe", "resources"],
]);

/** What lies deeper is digested as it was written, since each level is scanned anew. */
const sortedDepth = 16;

function feed(digest: { update(part: string | Buffer): unknown }, value: RawJson, depth: number): void {
  const isObject = value.kind === "object";
  if ((!isObject && value.kind !== "list") || depth > sortedDepth) {
    const written = value.bytes.subarray(value.start, value.end);
    digest.update(value.kind === "text" && written.includes("\\") ? JSON.stringify(value.text) : written);
    return;
  }
  digest.update(isObject ? "{" : "[");
  for (const [index, child] of value.children.toSorted((a, b) => byCodePoint(a.key, b.key)).entries()) {
    digest.update(`${index > 0 ? "," : ""}${isObject ? `${JSON.stringify(child.key)}:` : ""}`);
    feed(digest, child.value, depth + 1);
  }
  digest.update(isObject ? "}" : "]");
}

/** SHA-256 of JSON with sorted keys and no spaces. Numbers stay as they were written. */
export function digestOf(value: RawJson | undefined): string {
  const digest = createHash("sha256");
  if (value === undefined || value.kind === "null") digest.update("{}");
  else feed(digest, value, 0);
  return digest.digest("hex");
}

/** The text that `digestOf` is the hash of, for a person who is asked to approve the call. */
function digestedText(value: RawJson | undefined): string {
  if (value === undefined || value.kind === "null") return "{}";
  const parts: string[] = [];
  feed({ update: (part) => parts.push(part.toString()) }, value, 0);
  return parts.join("");
}

export interface Call {
  name: string | undefined;
  args: RawJson | undefined;
  record: CallRecord;
  input(): string;
}

export function readCall(method: string, message: RawJson): Call {
  const section = callMethods.get(method);
  const named = message.at("params", section === "resources" ? "uri" : "name");
  const args = message.at("params", "arguments");
  const name = named?.text;
  const prefix = section === "prompts" ? "prompt:" : "";
  const tool = section === "resources" || name === undefined ? method : prefix + name;
  const trace_id = traceIdIn(traceOf(message));
  const record = {
    tool: identifierFault(tool.normalize("NFC")) === null ? tool : quote(tool).slice(0, 200).toWellFormed().trim(),
    args_digest: digestOf(section === "resources" ? named : args),
    ...(trace_id && { trace_id }),
  };
  return { name, args, record, input: () => digestedText(section === "resources" ? named : args) };
}
