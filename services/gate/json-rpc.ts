/** The little of JSON-RPC that the gate reads and writes itself. An id is always echoed as it was written. */
import { isUtf8 } from "node:buffer";
import { badInput, messageOf } from "../../schemas/errors.ts";
import { RawJson } from "./raw-json.ts";

export const errorCodes = { parse: -32700, invalidRequest: -32600, methodNotFound: -32601, internal: -32603 };

export interface Id {
  source: string;
  /** The same for every spelling that a server may echo the id in, rounded or as text. */
  key: string;
}

export interface Message {
  json: RawJson;
  id: Id | undefined;
  method: string | undefined;
}

export function idOf(value: RawJson | undefined): Id | undefined {
  if (value?.kind === "number") return { source: value.source, key: String(Number(value.source)) };
  return value?.text === undefined ? undefined : { source: value.source, key: value.text };
}

export function readMessage(bytes: Buffer): Message {
  const json = new RawJson(bytes);
  if (json.kind !== "object") throw badInput("A message must be one JSON object. The gate passes no batches.");
  const method = json.member("method");
  if (method !== undefined && method.kind !== "text") throw badInput(`"method" must be text.`, "method");
  return { json, id: idOf(json.member("id")), method: method?.text };
}

/** Refuses bytes in which a server could find another message than the gate does. */
export function requireOneReading(bytes: Buffer): void {
  if (!isUtf8(bytes)) throw badInput("The message is not UTF-8.");
  const carriageReturn = bytes.indexOf("\r");
  if (carriageReturn >= 0 && carriageReturn < bytes.length - 1) {
    throw badInput("The message holds a carriage return, which Python servers take for its end.");
  }
  try {
    JSON.parse(bytes.toString());
  } catch (error) {
    throw badInput(`The message is not JSON: ${messageOf(error)}`);
  }
}

/** The id of a message that is being refused, if one can be made out. A response's id is the other side's. */
export function requestIdIn(bytes: Buffer): Id | undefined {
  try {
    const { children } = new RawJson(bytes);
    const find = (name: string): RawJson | undefined => children.find(({ key }) => key === name)?.value;
    const id = find("method") === undefined ? undefined : idOf(find("id"));
    JSON.parse(id?.source ?? "null");
    return id;
  } catch {
    return undefined;
  }
}

function response(id: Id | undefined, field: "result" | "error", value: object): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id?.source ?? "null"},"${field}":${JSON.stringify(value)}}`);
}

export function errorResponse(id: Id | undefined, code: number, message: string): Buffer {
  return response(id, "error", { code, message });
}

/** A failure that the model gets to read. */
export function toolError(id: Id, text: string): Buffer {
  return response(id, "result", { isError: true, content: [{ type: "text", text }] });
}

export function cancellation(id: Id, reason: string): Buffer {
  const params = `{"requestId":${id.source},"reason":${JSON.stringify(reason)}}`;
  return Buffer.from(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":${params}}`);
}
