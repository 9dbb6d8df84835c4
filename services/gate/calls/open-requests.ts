import { limits } from "../../../schemas/limits.ts";
import type { RawJson } from "../mapping/raw-json.ts";
import { type Id, idOf } from "../protocol/json-rpc.ts";
import { revisionOf } from "../protocol/mcp.ts";
import type { Agent } from "./agent.ts";

/** A request from the client that has no answer yet. */
export interface OpenRequest {
  id: Id;
  method: string;
  message: RawJson;
  agent: Agent;
  progressToken: Id | undefined;
  /** The trace that its transport named. */
  traceId?: string;
  /** Whether the server has been sent it. */
  forwarded: boolean;
  /** Fires when it is answered or given up. The reason says which. */
  closed: AbortController;
  /** The server's answer, once it has come. */
  answer?: RawJson;
  /** Called with the answer before the client has it, and so before anything can refer to it. */
  onAnswer?(answer: RawJson): void;
  /** Why the gate failed it, if it did. */
  failure?: string;
}

export type Closing = "answered" | "abandoned";

/** The client's requests by id. */
export class OpenRequests {
  private readonly byId = new Map<string, OpenRequest>();
  /** The server may still answer these. Were such an id used again, that answer would reach the agent. */
  private readonly abandoned = new Map<string, { isModern: boolean }>();

  get size(): number {
    return this.byId.size;
  }

  all(): OpenRequest[] {
    return [...this.byId.values()];
  }

  get(id: Id | undefined): OpenRequest | undefined {
    return id && this.byId.get(id.key);
  }

  isInUse(id: Id): boolean {
    return this.byId.has(id.key) || this.abandoned.has(id.key);
  }

  /** What is still known of a request that was given up after it was sent. */
  abandonedAs(id: Id): { isModern: boolean } | undefined {
    return this.abandoned.get(id.key);
  }

  expectsProgress(token: Id | undefined): boolean {
    return token !== undefined && this.all().some(({ progressToken }) => progressToken?.key === token.key);
  }

  open(id: Id, method: string, message: RawJson, agent: Agent, traceId?: string): OpenRequest {
    const progressToken = idOf(message.at("params", "_meta", "progressToken"));
    const closed = new AbortController();
    const request = { id, method, message, agent, progressToken, traceId, forwarded: false, closed };
    this.byId.set(id.key, request);
    return request;
  }

  /** False when it was closed already. */
  close(request: OpenRequest, how: Closing): boolean {
    if (request.closed.signal.aborted) return false;
    this.byId.delete(request.id.key);
    if (how === "abandoned" && request.forwarded) {
      this.abandoned.set(request.id.key, { isModern: revisionOf(request.message) !== undefined });
    }
    for (const oldest of this.abandoned.keys()) {
      if (this.abandoned.size <= limits.gateAbandonedIds) break;
      this.abandoned.delete(oldest);
    }
    request.closed.abort(how);
    return true;
  }

  /** Takes the server's answer to an id, and gives the request that still waits for it, if any. */
  answered(id: Id): OpenRequest | undefined {
    this.abandoned.delete(id.key);
    const request = this.byId.get(id.key);
    return request?.forwarded && this.close(request, "answered") ? request : undefined;
  }
}
