/** The little of JSON-RPC that the gate reads and writes itself. An id is always echoed as it was written. */
import { isUtf8 } from "node:buffer";
import { randomUUID } from "node:crypto";
import { badInput, messageOf } from "../../../schemas/errors.ts";
import { RawJson } from "../mapping/raw-json.ts";

export const errorCodes = {
  parse: -32700,
  invalidRequest: -32600,
  methodNotFound: -32601,
  invalidParams: -32602,
  internal: -32603,
  headerMismatch: -32020,
  missingCapability: -32021,
  unsupportedVersion: -32022,
};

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

export function response(id: Id | undefined, field: "result" | "error", value: object): Buffer {
  return Buffer.from(`{"jsonrpc":"2.0","id":${id?.source ?? "null"},"${field}":${JSON.stringify(value)}}`);
}

export function errorResponse(id: Id | undefined, code: number, message: string): Buffer {
  return response(id, "error", { code, message });
}

/** A failure that the model gets to read. */
export function toolError(id: Id, text: string, isModern: boolean): Buffer {
  const result = { isError: true, content: [{ type: "text", text }] };
  return response(id, "result", isModern ? { resultType: "complete", ...result } : result);
}

/** An id that no client has. */
export function ownId(): Id {
  const key = `residualauth-${randomUUID()}`;
  return { source: `"${key}"`, key };
}

export function request(id: Id, method: string, params: object): Buffer {
  return Buffer.from(JSON.stringify({ jsonrpc: "2.0", id: id.key, method, params }));
}

export function notification(method: string, params: object = {}): Buffer {
  return Buffer.from(JSON.stringify({ jsonrpc: "2.0", method, params }));
}

/** HTTP lets JSON span lines, and neither stdio nor an event stream does. In valid JSON these bytes are only spacing. */
export function onOneLine(bytes: Buffer): Buffer {
  if (!bytes.includes(0x0a) && !bytes.includes(0x0d)) return bytes;
  try {
    JSON.parse(bytes.toString());
  } catch (error) {
    throw badInput(`The message is not JSON: ${messageOf(error)}`);
  }
  return Buffer.from(bytes.map((byte) => (byte === 0x0a || byte === 0x0d ? 0x20 : byte)));
}

export function cancellation(id: Id, reason: string): Buffer {
  const params = `{"requestId":${id.source},"reason":${JSON.stringify(reason)}}`;
  return Buffer.from(`{"jsonrpc":"2.0","method":"notifications/cancelled","params":${params}}`);
}
