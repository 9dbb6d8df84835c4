/** The relay between one MCP client and one server. What it lets through, it passes on byte for byte. */
import { badInput, messageOf } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { applyEdits, type RawJson, withMember } from "../mapping/raw-json.ts";
import {
  cancellation,
  errorCodes,
  errorResponse,
  type Id,
  idOf,
  type Message,
  notification,
  ownId,
  request as ownRequest,
  readMessage,
  requestIdIn,
  requireOneReading,
  toolError,
} from "../protocol/json-rpc.ts";
import {
  acknowledged,
  cacheable,
  ownMeta,
  revisionOf,
  subscriptionOf,
  taskMethods,
  taskNotifications,
} from "../protocol/mcp.ts";
import type { Incoming } from "../protocol/stdio.ts";
import type { OpenUpstream, Upstream, UpstreamFault } from "../upstream/upstream.ts";
import type { Agent } from "./agent.ts";
import { callMethods } from "./call.ts";
import { ClientFault, forClient } from "./faults.ts";
import { ListChanges } from "./list-changes.ts";
import { listMethods, meetsTemplate, narrowCapabilities, narrowList, readable, uncached } from "./listings.ts";
import { type OpenRequest, OpenRequests } from "./open-requests.ts";
import type { GateSettings } from "./settings.ts";
import { taskIn } from "./tasks.ts";
import { ToolCalls } from "./tool-calls.ts";

const greetings = new Set(["initialize", "server/discover"]);
/** These neither read nor change what a server guards, once their answers are narrowed. */
const alwaysPassed = new Set([
  ...greetings,
  ...taskMethods,
  "ping",
  "logging/setLevel",
  "subscriptions/listen",
  "tasks/list",
]);
const tooLarge = `is larger than the gate's limit of ${limits.gateMessageBytes >> 20} MiB for one message.`;

export interface Client {
  /** `about` is the request that a notification or a server's request belongs to, where that is known. */
  send(bytes: Buffer, about?: Id): void;
  drained?(): Promise<void>;
  /** The server has gone, and every request under way has been failed. The cause is for the operator alone. */
  ended(cause: string): void;
}

export class Gate {
  readonly upstream: Upstream;
  readonly requests = new OpenRequests();
  private readonly settings: GateSettings;
  private readonly client: Client;
  private readonly calls: ToolCalls;
  private readonly changes: ListChanges;
  /** What must finish before the ledger is closed. */
  private readonly pending = new Set<Promise<void>>();
  /** The latest to speak. All who speak on one connection are the same principal. */
  private agent: Agent | undefined;
  private progressCount = 0;

  constructor(settings: GateSettings, client: Client, open: OpenUpstream) {
    this.settings = settings;
    this.client = client;
    this.changes = new ListChanges(settings.map, client.send);
    this.calls = new ToolCalls(settings, {
      ready: (request) => this.upstream.ready(request.message),
      forward: (request, bytes) => this.forward(request, bytes, true),
      refuse: (request, error) => this.refuse(request, error),
      progress: (request, message) => this.progress(request, message),
      cancelTask: (taskId, isModern) => this.cancelTask(taskId, isModern),
    });
    this.upstream = open({
      message: (incoming, about) => this.fromServer(incoming, about),
      failed: (id, fault) => this.upstreamFailed(this.requests.get(id), fault),
      ended: ({ cause, detail = cause }) => {
        this.failAll(cause);
        client.ended(detail);
      },
      drained: client.drained,
    });
  }

  /** Requests and calls under way. */
  get load(): number {
    return this.requests.size + this.calls.waiting;
  }

  /** Fails the requests under way, and ends the server. A call that has yet to be allowed is never passed on. */
  async close(cause: string): Promise<void> {
    this.failAll(cause);
    // Each call first cancels its task, which the server would otherwise go on with unwatched.
    await Promise.all(this.pending);
    await this.upstream.close();
  }

  fromClient({ bytes, tooLarge }: Incoming, agent: Agent, traceId?: string): void {
    if (isBlank(bytes)) return;
    this.agent = agent;
    this.changes.renew(agent);
    try {
      if (tooLarge) this.refuseLargeFromClient(readMessage(bytes), agent);
      else this.relayFromClient(bytes, agent, traceId);
    } catch (error) {
      const id = requestIdIn(bytes);
      const code = id === undefined ? errorCodes.parse : errorCodes.invalidRequest;
      this.client.send(errorResponse(id, code, messageOf(error)));
    }
  }

  private failAll(cause: string): void {
    for (const request of this.requests.all()) this.fail(request, cause);
    this.calls.close(cause);
    this.changes.close();
  }

  private relayFromClient(bytes: Buffer, agent: Agent, traceId?: string): void {
    requireOneReading(bytes);
    const { json, id, method } = readMessage(bytes);
    if (method === undefined) this.upstream.send(bytes);
    else if (id !== undefined) this.request(json, id, method, agent, traceId);
    else if (method.startsWith("notifications/")) {
      const cancelled = method === "notifications/cancelled" ? json.at("params", "requestId") : undefined;
      const request = this.requests.get(idOf(cancelled));
      if (request) this.requests.close(request, "abandoned");
      this.upstream.send(bytes);
    } else {
      // A call with no id is no notification, though a lax server might run it.
      this.client.send(errorResponse(undefined, errorCodes.invalidRequest, "A request must have an id."));
    }
  }

  private passes(method: string): boolean {
    const { map, observe } = this.settings;
    const section = callMethods.get(method) ?? listMethods.get(method)?.[0];
    if (observe || alwaysPassed.has(method)) return true;
    if (method === "resources/unsubscribe") return map.opens("resources");
    return method === "completion/complete" ? map.completions : section !== undefined && map.opens(section);
  }

  private request(message: RawJson, id: Id, method: string, agent: Agent, traceId?: string): void {
    const refuse = (code: number, why: string): void => {
      if (callMethods.has(method)) this.calls.refuse(agent, why, { record: { tool: method } });
      this.client.send(errorResponse(id, code, why));
    };
    // Read now, so that a second spelling of it is refused before anything is open.
    revisionOf(message);
    if (this.requests.isInUse(id)) refuse(errorCodes.invalidRequest, "This id is in use.");
    else if (!this.passes(method)) refuse(errorCodes.methodNotFound, `The gate does not pass ${method}.`);
    else if (this.load >= limits.gateOpenRequests) {
      refuse(errorCodes.internal, `The gate holds at most ${count(limits.gateOpenRequests)} requests at once.`);
    } else {
      const request = this.requests.open(id, method, message, agent, traceId);
      const running = this.run(request)
        .catch((error: unknown) => this.refuse(request, error))
        .finally(() => this.pending.delete(running));
      this.pending.add(running);
    }
  }

  private async run(request: OpenRequest): Promise<void> {
    const { method, message, agent } = request;
    if (callMethods.has(method)) return this.calls.run(request);
    if (taskMethods.has(method)) return this.calls.runOnTask(request);
    if (this.settings.observe) return this.forward(request, message.bytes);
    if (method === "subscriptions/listen") return this.forward(request, await this.narrowSubscription(request));
    if (method === "completion/complete") {
      const [{ prompts, resources }, ref] = [await agent.offers.now(), message.at("params", "ref")];
      const isPrompt = ref?.member("type")?.text === "ref/prompt";
      const isOffered = isPrompt
        ? prompts.has(ref.member("name")?.text ?? "")
        : meetsTemplate(resources, ref?.member("uri")?.text);
      if (!isOffered) throw badInput("That prompt or resource is not open to this principal.");
    }
    this.forward(request, message.bytes);
  }

  private async narrowSubscription({ message, agent }: OpenRequest): Promise<Buffer> {
    const uris = message.at("params", "notifications", "resourceSubscriptions");
    const allowed = await readable(this.settings.map, agent, uris?.children.map(({ value }) => value.text) ?? []);
    return applyEdits(message.bytes, [
      ...(uris?.keeping(({ value }) => allowed.has(value.text)) ?? []),
      ...(message
        .at("params", "notifications", "taskIds")
        ?.keeping(({ value }) => !!this.calls.tasks.get(value.text)) ?? []),
    ]);
  }

  private forward(request: OpenRequest, bytes: Buffer, isReady = false): void {
    if (request.closed.signal.aborted) return;
    request.forwarded = true;
    this.upstream.send(bytes, isReady);
  }

  private refuse(request: OpenRequest, error: unknown): void {
    if (request.closed.signal.aborted) return;
    const { message } = forClient(error, this.settings.warn);
    if (request.forwarded) {
      this.upstream.send(cancellation(request.id, "Its authority ended."));
      this.fail(request, `Cancelled while it ran, and it may have had effects: ${message}`);
    } else {
      const lead = request.method === "tools/call" ? "Denied, and the tool was not run" : "Denied";
      this.fail(request, `${lead}: ${message}`, errorCodes.invalidParams);
    }
  }

  private progress({ id, progressToken, closed }: OpenRequest, message: string): void {
    if (progressToken === undefined || closed.signal.aborted) return;
    // It must rise, and stay below whatever the server goes on to report.
    const bytes = notification("notifications/progress", { progress: ++this.progressCount / 2 ** 40, message });
    this.client.send(withMember(bytes, ["params", "progressToken"], progressToken.source), id);
  }

  private cancelTask(taskId: string, isModern: boolean): void {
    const meta = isModern && { _meta: ownMeta({ extensions: { "io.modelcontextprotocol/tasks": {} } }) };
    this.upstream.send(ownRequest(ownId(), "tasks/cancel", { taskId, ...meta }));
  }

  /** A call that was stopped may have become a task all the same, which nothing would then watch. */
  private cancelLateTask(id: Id, answer: RawJson): void {
    const abandoned = this.requests.abandonedAs(id);
    if (abandoned === undefined || this.settings.observe) return;
    const taskId = taskIn(answer.member("result"))?.member("taskId")?.text;
    if (taskId !== undefined) this.cancelTask(taskId, abandoned.isModern);
  }

  private upstreamFailed(request: OpenRequest | undefined, { cause, detail, answer }: UpstreamFault): void {
    if (detail !== undefined) this.settings.warn(detail);
    this.fail(request, cause, errorCodes.internal, answer);
  }

  private fail(request: OpenRequest | undefined, cause: string, code = errorCodes.internal, answer?: Buffer): void {
    if (request === undefined || request.closed.signal.aborted) return;
    request.failure = cause;
    this.requests.close(request, "abandoned");
    this.client.send(answer ?? failure(request, cause, code));
  }

  private fromServer(incoming: Incoming, about?: Id): void {
    if (isBlank(incoming.bytes)) return;
    const warn = (error: unknown): void =>
      this.settings.warn(`A line from the server was not passed on. ${messageOf(error)}`);
    try {
      const message = readMessage(incoming.bytes);
      const { id, method } = message;
      if (method === undefined && id !== undefined) this.answer(message.json, id, incoming.tooLarge);
      else if (!incoming.tooLarge) this.relayFromServer(message, about).catch(warn);
      else if (id === undefined) this.settings.warn(`A notification was not passed on. It ${tooLarge}`);
      else this.upstream.send(errorResponse(id, errorCodes.internal, `The request was not passed on. It ${tooLarge}`));
    } catch (error) {
      warn(error);
    }
  }

  /** What belongs to a call that was cancelled, or to what the agent may no longer use, is not the agent's to read. */
  private async relayFromServer({ json, method = "" }: Message, about?: Id): Promise<void> {
    const { map, observe } = this.settings;
    const belongsTo = subscriptionOf(json) ?? about;
    const request = this.requests.get(belongsTo);
    if (belongsTo && !request) return;
    const isProgress = method === "notifications/progress" && !observe;
    if (isProgress && !this.requests.expectsProgress(idOf(json.at("params", "progressToken")))) return;
    if (taskNotifications.has(method) && !this.calls.tasks.see(json.member("params")) && !observe) return;
    if (method === "notifications/resources/updated" && !observe) {
      const agent = request?.agent ?? this.agent;
      if (!agent || (await readable(map, agent, [json.at("params", "uri")?.text])).size === 0) return;
    }
    const isAcknowledgement = method === acknowledged && request !== undefined && !observe;
    this.client.send(isAcknowledgement ? this.changes.tellSubscription(request, json.bytes) : json.bytes, belongsTo);
  }

  /** The answer to a request that was cancelled or stopped is withheld from the client. */
  private answer(json: RawJson, id: Id, isTooLarge: boolean): void {
    this.cancelLateTask(id, json);
    const request = this.requests.answered(id);
    if (request === undefined) return;
    const lose = (error: unknown): void => {
      request.failure = `The server has answered, but its answer is lost. ${forClient(error, this.settings.warn).message}`;
      request.answer = undefined;
      this.client.send(failure(request, request.failure));
    };
    try {
      if (isTooLarge) throw new ClientFault(`It ${tooLarge}`);
      request.answer = json;
      request.onAnswer?.(json);
      const narrowed = this.narrow(request, json);
      const isPersonal = cacheable.has(request.method) && !this.settings.observe;
      const send = (bytes: Buffer): void => this.client.send(isPersonal ? uncached(bytes) : bytes);
      if (narrowed instanceof Promise) narrowed.then(send).catch(lose);
      else send(narrowed);
    } catch (error) {
      lose(error);
    }
  }

  private narrow({ method, message, agent }: OpenRequest, answer: RawJson): Buffer | Promise<Buffer> {
    const { map, observe, drift } = this.settings;
    const tools = method === "tools/list" ? answer.at("result", "tools") : undefined;
    if (tools) {
      const isWhole = !message.at("params", "cursor")?.text && !answer.at("result", "nextCursor")?.text;
      drift.compare(
        tools.children.map(({ value }) => value),
        isWhole,
      );
    }
    if (observe) return answer.bytes;
    if (greetings.has(method)) return narrowCapabilities(answer, map);
    if (method === "tasks/list") {
      return applyEdits(
        answer.bytes,
        answer.at("result", "tasks")?.keeping(({ value }) => this.calls.tasks.see(value)) ?? [],
      );
    }
    if (!listMethods.has(method)) return answer.bytes;
    if (revisionOf(message) === undefined) this.changes.tellSession(agent);
    return narrowList(method, answer, map, agent);
  }

  /** Whoever waits for an answer gets the cause in its place. */
  private refuseLargeFromClient({ id, method, json }: Message, agent: Agent): void {
    const cause = `The request was not passed on. It ${tooLarge}`;
    if (id === undefined) this.settings.warn(`A notification was not passed on. It ${tooLarge}`);
    else if (method === undefined) this.upstream.send(errorResponse(id, errorCodes.internal, `The answer ${tooLarge}`));
    else {
      if (callMethods.has(method)) this.calls.refuse(agent, cause, { record: { tool: method } });
      // Its revision lay in the part that was dropped. A client of an earlier one ignores `resultType`.
      this.client.send(
        method === "tools/call" ? toolError(id, cause, true) : failure({ id, method, message: json }, cause),
      );
    }
  }
}

const isBlank = (bytes: Buffer): boolean => bytes.every((byte) => byte <= 0x20);

/** A client that asked for a task cannot read a tool's result in its place. */
function failure(
  { id, method, message }: Pick<OpenRequest, "id" | "method" | "message">,
  cause: string,
  code = errorCodes.internal,
): Buffer {
  const wantsTask = message
    .member("params")
    ?.children.some(({ key, value }) => key === "task" && value.kind !== "null");
  const isToolResult = method === "tools/call" && !wantsTask;
  return isToolResult ? toolError(id, cause, revisionOf(message) !== undefined) : errorResponse(id, code, cause);
}
