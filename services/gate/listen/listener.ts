/** The gate as a Streamable HTTP server, for clients of any revision. */
import { once } from "node:events";
import { createServer, type IncomingMessage, type Server, type ServerResponse } from "node:http";
import { createServer as createTlsServer } from "node:https";
import type { AddressInfo } from "node:net";
import { traceIdIn } from "../../../processors/tracing.ts";
import { badInput, hasCode, messageOf, quote } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Agent } from "../calls/agent.ts";
import { RawJson, withMember } from "../mapping/raw-json.ts";
import {
  errorCodes,
  type Id,
  type Message,
  onOneLine,
  readMessage,
  requestIdIn,
  requireOneReading,
} from "../protocol/json-rpc.ts";
import { legacyRevisions, revisionOf, traceOf } from "../protocol/mcp.ts";
import { decodeValue, standardHeaders } from "../protocol/mcp-headers.ts";
import type { Connections } from "./connections.ts";
import { checkOrigin, type Origins } from "./origins.ts";
import { HttpRefusal, Reply, sendJson, sendRefusal } from "./reply.ts";
import type { Agents } from "./token-agents.ts";

const endpoint = "/mcp";
const metadataPath = "/.well-known/oauth-protected-resource";

export interface ListenOptions extends Origins {
  port: number;
  tls?: { cert: Buffer; key: Buffer };
  /** Where clients can get a token. */
  authorizationServer?: string[];
  /** What a token for this gate has in `aud`, where that is not the gate's URL. */
  audience?: string;
  observe?: boolean;
}

const headerOf = (request: IncomingMessage, name: string): string | undefined => request.headers[name]?.toString();

/** A proxy in front may have acted on the headers, so they must say what the body does. */
function requireMatchingHeaders(request: IncomingMessage, { json, method = "" }: Message): void {
  const named = headerOf(request, "mcp-protocol-version");
  const mismatch = (name: string): Error =>
    new HttpRefusal(400, `The header ${name} is missing, or does not match the body.`, errorCodes.headerMismatch);
  if (
    revisionOf(json) === undefined &&
    named !== undefined &&
    !legacyRevisions.includes(named) &&
    method !== "initialize"
  ) {
    throw mismatch("mcp-protocol-version");
  }
  for (const [name, value] of Object.entries(standardHeaders(method, json))) {
    const given = headerOf(request, name);
    if (given === undefined || decodeValue(given) !== value) throw mismatch(name);
  }
}

/** A trace that came as headers goes on in `_meta`, which is all that stdio has. */
function withTrace(request: IncomingMessage, json: RawJson): RawJson {
  if (traceIdIn(request.headers) === undefined || traceOf(json).traceparent !== undefined) return json;
  let { bytes } = json;
  for (const name of ["traceparent", "tracestate"]) {
    const value = headerOf(request, name);
    if (value !== undefined) bytes = withMember(bytes, ["params", "_meta", name], JSON.stringify(value));
  }
  return new RawJson(bytes);
}

export class Listener {
  url = "";
  private readonly options: ListenOptions;
  private readonly agents: Agents;
  private readonly connections: Connections;
  private readonly server: Server;
  /** For each account, the bytes of its requests that are being read or answered. */
  private readonly heldBytes = new Map<string, number>();

  constructor(options: ListenOptions, agents: Agents, connections: Connections) {
    this.options = options;
    this.agents = agents;
    this.connections = connections;
    const handle = (request: IncomingMessage, response: ServerResponse): void => void this.handle(request, response);
    this.server = options.tls ? createTlsServer(options.tls, handle) : createServer(handle);
    this.server.maxConnections = limits.gateConnections;
    // Longer than that of common proxies, which would otherwise send a request into a closing socket.
    this.server.keepAliveTimeout = 72_000;
  }

  async start(): Promise<void> {
    const { host, port, tls } = this.options;
    await once(this.server.listen(port, host), "listening").catch((error: unknown) => {
      throw badInput(`The gate cannot listen on ${host}, port ${port}: ${messageOf(error)}.`, "listen");
    });
    const address = `${host.includes(":") ? `[${host}]` : host}:${(this.server.address() as AddressInfo).port}`;
    this.url = `${tls ? "https" : "http"}://${address}${endpoint}`;
  }

  async close(): Promise<void> {
    this.server.close();
    await this.connections.close();
    await this.agents.close();
    this.server.closeAllConnections();
  }

  private async handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const resource = this.options.publicUrl ?? this.url;
    let id: Id | undefined;
    try {
      response.setHeader("cache-control", "no-store");
      if (this.options.observe) response.setHeader("residualauth-mode", "observe");
      checkOrigin(request, response, this.options);
      const path = request.url?.replace(/\?.*/s, "") ?? "";
      if (request.method === "OPTIONS") return void response.writeHead(204).end();
      if (path === "/healthz") return void response.writeHead(200).end();
      if (path.startsWith(metadataPath)) {
        const metadata = {
          resource,
          authorization_servers: this.options.authorizationServer,
          bearer_methods_supported: ["header"],
        };
        return sendJson(response, 200, Buffer.from(JSON.stringify(metadata)));
      }
      if (path !== endpoint) throw new HttpRefusal(404, `The gate serves MCP at ${endpoint}.`);
      const agent = await this.agents.admit(request.headers.authorization, this.options.audience ?? resource, response);
      if (request.method !== "POST") return this.onSession(request, response, agent);
      const body = await this.read(request, response, agent);
      id = requestIdIn(body);
      const bytes = onOneLine(body);
      requireOneReading(bytes);
      if (!response.closed) this.post(request, response, agent, readMessage(bytes));
    } catch (error) {
      const code = id === undefined ? errorCodes.parse : errorCodes.invalidRequest;
      const refusal =
        error instanceof HttpRefusal
          ? error
          : new HttpRefusal(
              hasCode(error, "BAD_INPUT") || error instanceof SyntaxError ? 400 : 500,
              messageOf(error),
              code,
            );
      if (refusal.status === 401) {
        const { origin, pathname } = new URL(resource);
        const fault = request.headers.authorization ? `error="invalid_token", ` : "";
        response.setHeader(
          "www-authenticate",
          `Bearer ${fault}resource_metadata="${origin}${metadataPath}${pathname}"`,
        );
      }
      sendRefusal(response, refusal, id);
    }
  }

  private async read(request: IncomingMessage, response: ServerResponse, agent: Agent): Promise<Buffer> {
    if (!/^application\/json\s*(?:;|$)/i.test(request.headers["content-type"] ?? "")) {
      throw new HttpRefusal(415, "The body must be application/json.");
    }
    const { account } = agent;
    const maxBytes = limits.gateMessageBytes - this.connections.orphanBytes(agent);
    const parts: Buffer[] = [];
    let size = 0;
    const hold = (bytes: number): number => {
      const held = (this.heldBytes.get(account) ?? 0) + bytes;
      size += bytes;
      if (held > 0) this.heldBytes.set(account, held);
      else this.heldBytes.delete(account);
      return held;
    };
    response.once("close", () => hold(-size));
    for await (const part of request.iterator({ destroyOnReturn: false }) as AsyncIterable<Buffer>) {
      if (response.closed || hold(part.length) > maxBytes) {
        response.setHeader("connection", "close");
        throw new HttpRefusal(
          413,
          `The requests under way of a principal and its sub-agents may hold ${limits.gateMessageBytes >> 20} MiB in all.`,
        );
      }
      parts.push(part);
    }
    return Buffer.concat(parts);
  }

  private onSession(request: IncomingMessage, response: ServerResponse, agent: Agent): void {
    const sessionId = headerOf(request, "mcp-session-id");
    if (sessionId === undefined || (request.method !== "GET" && request.method !== "DELETE")) {
      response.setHeader("allow", "POST");
      throw new HttpRefusal(405, `${quote(request.method)} is not served here without a session.`);
    }
    const connection = this.connections.session(agent, sessionId);
    if (request.method === "DELETE") {
      this.connections.endSession(agent, sessionId);
      response.writeHead(200).end();
    } else if (!response.closed) connection.listen(new Reply(response));
  }

  private post(request: IncomingMessage, response: ServerResponse, agent: Agent, message: Message): void {
    const { json, id, method } = message;
    const sessionId = headerOf(request, "mcp-session-id");
    if (id === undefined || method === undefined) {
      if (method?.startsWith("notifications/") === false) throw new HttpRefusal(400, "A request must have an id.");
      // With no session, nothing says which of a principal's clients it is from, and no modern client needs to send one.
      if (sessionId !== undefined) this.connections.session(agent, sessionId).tell(message, agent);
      response.writeHead(202).end();
      return;
    }
    requireMatchingHeaders(request, message);
    this.connections.requireRoom(agent);
    const sent = this.options.observe ? json : withTrace(request, json);
    const ask = [sent, id, agent, () => new Reply(response), traceIdIn(request.headers)] as const;
    if (method === "initialize") {
      const [newId, connection] = this.connections.newSession(agent);
      response.setHeader("mcp-session-id", newId);
      connection.ask(...ask);
    } else if (revisionOf(json) !== undefined) this.connections.modern(agent).ask(...ask);
    else if (sessionId !== undefined) this.connections.session(agent, sessionId).ask(...ask);
    else throw new HttpRefusal(400, "Send initialize first and then its Mcp-Session-Id, or name a revision in _meta.");
  }
}
