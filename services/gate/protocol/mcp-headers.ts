/** The HTTP headers that repeat parts of a modern request. They are always made from the body that was checked. */
import { isObject } from "../../../schemas/parse.ts";
import type { RawJson } from "../mapping/raw-json.ts";
import { numberText } from "../mapping/spelling.ts";
import { revisionOf, taskMethods } from "./mcp.ts";

const namingFields = new Map([
  ["tools/call", "name"],
  ["prompts/get", "name"],
  ["resources/read", "uri"],
  ...[...taskMethods].map((method) => [method, "taskId"] as const),
]);
const encodedForm = /^=\?base64\?(.*)\?=$/s;

export function encodeValue(text: string): string {
  const isPlain = /^[!-~](?:[ -~]*[!-~])?$/.test(text) && !encodedForm.test(text);
  return isPlain ? text : `=?base64?${Buffer.from(text).toString("base64")}?=`;
}

export function decodeValue(header: string): string {
  const encoded = encodedForm.exec(header)?.[1];
  return encoded === undefined ? header : Buffer.from(encoded, "base64").toString();
}

/** Their values, not yet encoded. None for a request of an earlier revision. */
export function standardHeaders(method: string, message: RawJson): Record<string, string> {
  const revision = revisionOf(message);
  if (revision === undefined) return {};
  const field = namingFields.get(method);
  const name = field && message.at("params", field)?.text;
  return { "mcp-protocol-version": revision, "mcp-method": method, ...(name !== undefined && { "mcp-name": name }) };
}

type Mirrored = [header: string, path: string[]];

function mirroredIn(schema: unknown, path: string[]): Mirrored[] {
  if (!isObject(schema)) return [];
  const name = schema["x-mcp-header"];
  const own: Mirrored[] =
    typeof name === "string" && /^[\w!#$%&'*+.^`|~-]+$/.test(name) ? [[`mcp-param-${name.toLowerCase()}`, path]] : [];
  const properties = isObject(schema.properties) ? Object.entries(schema.properties) : [];
  return [...own, ...properties.flatMap(([key, inner]) => mirroredIn(inner, [...path, key]))];
}

/** The arguments that a server's tools want repeated as `Mcp-Param-*`, learnt from its lists. */
export class ParamHeaders {
  private readonly byTool = new Map<string | undefined, Mirrored[]>();

  learn(tools: RawJson | undefined): void {
    for (const { value } of tools?.children ?? []) {
      this.byTool.set(
        value.member("name")?.text,
        mirroredIn(JSON.parse(value.member("inputSchema")?.source ?? "null"), []),
      );
    }
  }

  of(call: RawJson): Record<string, string> {
    const headers = (this.byTool.get(call.at("params", "name")?.text) ?? []).flatMap(([header, path]) => {
      const value = call.at("params", "arguments", ...path);
      if (value === undefined || value.kind === "null") return [];
      return [[header, value.kind === "number" ? numberText(value.source) : (value.text ?? value.source)] as const];
    });
    return Object.fromEntries(headers);
  }
}
