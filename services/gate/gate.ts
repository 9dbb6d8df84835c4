/** The relay between one MCP client and one server. What it lets through, it passes on byte for byte. */
import { messageOf } from "../../schemas/errors.ts";
import { count, limits } from "../../schemas/limits.ts";
import {
  cancellation,
  errorCodes,
  errorResponse,
  type Id,
  idOf,
  type Message,
  readMessage,
  requestIdIn,
  requireOneReading,
  toolError,
} from "./json-rpc.ts";
import { hideClosed } from "./listings.ts";
import { type OpenRequest, OpenRequests } from "./open-requests.ts";
import { applyEdits } from "./raw-json.ts";
import type { Incoming } from "./stdio.ts";
import type { ToolCalls } from "./tool-calls.ts";

/** Tool calls are checked. The others neither read nor change what a server guards. */
const passedMethods = new Set(["tools/call", "initialize", "ping", "tools/list", "logging/setLevel"]);
const tooLarge = `is larger than the gate's limit of ${limits.gateMessageBytes >> 20} MiB for one message.`;

export interface Peers {
  toClient(bytes: Buffer): void;
  toServer(bytes: Buffer): void;
  /** Tells the operator of a message that nobody else can be told of. */
  warn(text: string): void;
}

export class Gate {
  private readonly peers: Peers;
  private readonly calls: ToolCalls;
  private readonly requests = new OpenRequests();

  constructor(peers: Peers, calls: ToolCalls) {
    this.peers = peers;
    this.calls = calls;
  }

  /** Fails the requests under way. A call that has yet to be allowed is never passed on. */
  close(cause: string): void {
    for (const request of this.requests.all()) this.fail(request, cause);
  }

  fromClient({ bytes, tooLarge }: Incoming): void {
    if (isBlank(bytes)) return;
    try {
      if (tooLarge) this.refuseLarge(readMessage(bytes), this.peers.toClient, this.peers.toServer);
      else this.relayFromClient(bytes);
    } catch (error) {
      const id = requestIdIn(bytes);
      const code = id === undefined ? errorCodes.parse : errorCodes.invalidRequest;
      this.peers.toClient(errorResponse(id, code, messageOf(error)));
    }
  }

  fromServer(incoming: Incoming): void {
    if (isBlank(incoming.bytes)) return;
    try {
      const message = readMessage(incoming.bytes);
      if (message.method === undefined && message.id !== undefined) this.answer(message, message.id, incoming.tooLarge);
      else if (incoming.tooLarge) this.refuseLarge(message, this.peers.toServer, this.peers.toClient);
      else if (!this.isLateProgress(message)) this.peers.toClient(incoming.bytes);
    } catch (error) {
      this.peers.warn(`A line from the server was not passed on. ${messageOf(error)}`);
    }
  }

  private relayFromClient(bytes: Buffer): void {
    requireOneReading(bytes);
    const { json, id, method } = readMessage(bytes);
    if (method === undefined) this.peers.toServer(bytes);
    else if (id !== undefined) this.request({ json, id, method }, id, method);
    else if (method.startsWith("notifications/")) {
      const cancelled = method === "notifications/cancelled" ? json.member("params")?.member("requestId") : undefined;
      const request = this.requests.get(idOf(cancelled));
      if (request) this.requests.close(request, "abandoned");
      this.peers.toServer(bytes);
    } else {
      // A call with no id is no notification, though a lax server might run it.
      this.peers.toClient(errorResponse(undefined, errorCodes.invalidRequest, "A request must have an id."));
    }
  }

  private request({ json }: Message, id: Id, method: string): void {
    const refuse = (code: number, why: string): void => this.peers.toClient(errorResponse(id, code, why));
    if (this.requests.isInUse(id)) refuse(errorCodes.invalidRequest, "This id is in use.");
    else if (!passedMethods.has(method)) refuse(errorCodes.methodNotFound, `The gate does not pass ${method}.`);
    else if (this.requests.size >= limits.gateOpenRequests) {
      refuse(errorCodes.internal, `The gate holds at most ${count(limits.gateOpenRequests)} requests at once.`);
    } else {
      const progressToken = idOf(json.member("params")?.member("_meta")?.member("progressToken"));
      const request = this.requests.open(id, method, progressToken);
      if (method === "tools/call") this.call(request, json);
      else this.forward(request, json.bytes);
    }
  }

  private call(request: OpenRequest, message: Message["json"]): void {
    const forward = (bytes: Buffer, authority: AbortSignal): void => {
      authority.addEventListener("abort", () => {
        this.peers.toServer(cancellation(request.id, "Its authority ended."));
        this.fail(request, `Cancelled while it ran, and it may have had effects: ${messageOf(authority.reason)}`);
      });
      this.forward(request, bytes);
    };
    this.calls
      .run({ message, closed: request.closed.signal, forward })
      .catch((error: unknown) => this.fail(request, `Denied, and the tool was not run: ${messageOf(error)}`));
  }

  private forward(request: OpenRequest, bytes: Buffer): void {
    request.forwarded = true;
    this.peers.toServer(bytes);
  }

  private fail(request: OpenRequest, cause: string): void {
    if (this.requests.close(request, "abandoned")) this.peers.toClient(failure(request, cause));
  }

  /** The answer to a call that was cancelled, or whose authority ended, is not the agent's to read. */
  private answer({ json }: Message, id: Id, isTooLarge: boolean): void {
    const request = this.requests.answered(id);
    if (request === undefined) return;
    try {
      if (isTooLarge) throw new Error(`It ${tooLarge}`);
      this.peers.toClient(applyEdits(json.bytes, hideClosed(request.method, json.member("result"), this.calls.map)));
    } catch (error) {
      this.peers.toClient(failure(request, `The server has answered, but its answer is lost. ${messageOf(error)}`));
    }
  }

  /** Nor is such a call's progress. */
  private isLateProgress({ json, method }: Message): boolean {
    if (method !== "notifications/progress") return false;
    return !this.requests.expectsProgress(idOf(json.member("params")?.member("progressToken")));
  }

  /** Whoever waits for an answer gets the cause in its place. */
  private refuseLarge({ id, method }: Message, toSender: Peers["toClient"], toReceiver: Peers["toClient"]): void {
    if (id === undefined) this.peers.warn(`A notification was not passed on. It ${tooLarge}`);
    else if (method === undefined) toReceiver(errorResponse(id, errorCodes.internal, `The answer ${tooLarge}`));
    else toSender(failure({ id, method }, `The request was not passed on. It ${tooLarge}`));
  }
}

const isBlank = (bytes: Buffer): boolean => bytes.every((byte) => byte <= 0x20);

function failure({ id, method }: Pick<OpenRequest, "id" | "method">, cause: string): Buffer {
  return method === "tools/call" ? toolError(id, cause) : errorResponse(id, errorCodes.internal, cause);
}
