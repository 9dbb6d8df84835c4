/**
 * One principal's connection to the server, as HTTP clients use it: a session of an earlier revision, or all the
 * principal's modern requests. It sends each message from the server to the response that waits for it.
 */
import type { Agent } from "../calls/agent.ts";
import { Gate } from "../calls/gate.ts";
import type { OpenRequest } from "../calls/open-requests.ts";
import type { GateSettings } from "../calls/settings.ts";
import { type RawJson, withMember } from "../mapping/raw-json.ts";
import { cancellation, errorCodes, type Id, idOf, type Message, ownId, readMessage } from "../protocol/json-rpc.ts";
import { metaKeys, subscriptionOf } from "../protocol/mcp.ts";
import type { OpenUpstream } from "../upstream/upstream.ts";
import { HttpRefusal, type Reply } from "./reply.ts";

/** Messages that wait for a session to open a stream. */
const maxUnsent = 100;
/** A timer that is set for longer fires at once. */
const maxTimerMs = 2 ** 31 - 1;
const progressPath = ["params", "_meta", "progressToken"];
const statusOfError = new Map([
  [errorCodes.methodNotFound, 404],
  [errorCodes.headerMismatch, 400],
  [errorCodes.missingCapability, 400],
  [errorCodes.unsupportedVersion, 400],
]);

interface Exchange {
  reply: Reply;
  /** The id and the progress token as the client wrote them, and as the server knows them. */
  id: { own: Id; sent: Id };
  token: { own: Id; sent: Id } | undefined;
  wantsLogs: boolean;
}

export class Connection {
  lastUsedMs = performance.now();
  readonly isSession: boolean;
  private readonly gate: Gate;
  private readonly disconnectMs: number;
  private readonly ended: (cause: string) => void;
  private readonly observe: boolean;
  private readonly exchanges = new Map<string, Exchange>();
  private readonly byToken = new Map<string, Exchange>();
  private readonly unsent: Buffer[] = [];
  /** A session's requests that go on though their responses were closed. */
  private readonly orphans = new Set<OpenRequest>();
  /** The latest of them, unless the client has spoken since. */
  private lastOrphan: OpenRequest | undefined;
  private stream: Reply | undefined;

  constructor(
    settings: GateSettings,
    open: OpenUpstream,
    { isSession, disconnectMs }: { isSession: boolean; disconnectMs: number },
    ended: (cause: string) => void,
  ) {
    this.disconnectMs = disconnectMs;
    this.ended = ended;
    this.isSession = isSession;
    this.observe = settings.observe;
    this.gate = new Gate(settings, { send: (bytes, about) => this.route(readMessage(bytes), about), ended }, open);
  }

  get load(): number {
    return this.gate.load;
  }

  get isIdle(): boolean {
    return this.load === 0 && this.stream === undefined;
  }

  /** It is busy, but only with requests whose answers nobody waits for. */
  get isDeserted(): boolean {
    return this.orphans.size > 0 && this.load === this.orphans.size && this.stream === undefined;
  }

  get orphanBytes(): number {
    let bytes = 0;
    for (const { message } of this.orphans) bytes += message.bytes.length;
    return bytes;
  }

  /** A notification, or the answer to a request of the server's. */
  tell({ json, method }: Message, agent: Agent): void {
    this.lastUsedMs = performance.now();
    this.lastOrphan = undefined;
    this.gate.fromClient({ bytes: json.bytes, tooLarge: false }, agent);
    if (method !== "notifications/cancelled") return;
    this.exchanges.get(idOf(json.at("params", "requestId"))?.key ?? "")?.reply.end();
  }

  /** A principal's modern clients share the server and know nothing of each other, so an id in use is replaced. */
  ask(json: RawJson, own: Id, agent: Agent, reply: () => Reply, traceId?: string): void {
    this.lastOrphan = undefined;
    const isTaken = this.exchanges.has(own.key) || this.gate.requests.isInUse(own);
    if (isTaken && this.isSession) throw new HttpRefusal(400, "This id is in use.");
    const id = { own, sent: isTaken ? ownId() : own };
    const asked = idOf(json.at(...progressPath));
    const token = asked && { own: asked, sent: this.mayKeep(asked) ? asked : ownId() };
    const wantsLogs = this.isSession || json.at("params", "_meta", "io.modelcontextprotocol/logLevel") !== undefined;
    let bytes = isTaken ? withMember(json.bytes, ["id"], id.sent.source) : json.bytes;
    if (token && token.sent !== token.own) bytes = withMember(bytes, progressPath, token.sent.source);
    const exchange = { reply: reply(), id, token, wantsLogs };
    this.exchanges.set(id.sent.key, exchange);
    if (token) this.byToken.set(token.sent.key, exchange);
    exchange.reply.onClose(() => {
      const request = this.forget(exchange) ? this.gate.requests.get(id.sent) : undefined;
      if (request === undefined) return;
      // For a modern request, closing its response is the cancellation.
      if (this.isSession) this.keepOrphan(request);
      else this.cancel(request);
    });
    this.gate.fromClient({ bytes, tooLarge: false }, agent, traceId);
  }

  /** A session's stream for what belongs to no request. A new one replaces the old. */
  listen(reply: Reply): void {
    this.lastOrphan = undefined;
    this.stream?.end();
    this.stream = reply;
    reply.startStream();
    reply.onClose(() => {
      if (this.stream === reply) this.stream = undefined;
      this.lastUsedMs = performance.now();
    });
    for (const bytes of this.unsent.splice(0)) reply.event(bytes);
  }

  close(cause: string): Promise<void> {
    const closing = this.gate.close(cause);
    this.stream?.end();
    return closing;
  }

  private cancel({ id, agent }: OpenRequest): void {
    this.gate.fromClient({ bytes: cancellation(id, "The client has gone."), tooLarge: false }, agent);
  }

  /** In a session a broken response is no cancellation, so the request has some time left to finish. */
  private keepOrphan(request: OpenRequest): void {
    const giveUp = (): void => {
      const hasVanished = this.isDeserted && this.lastOrphan === request;
      this.cancel(request);
      if (hasVanished) this.ended("A session was closed, because its client went away during a request.");
    };
    const timer = setTimeout(giveUp, Math.min(this.disconnectMs, maxTimerMs)).unref();
    this.orphans.add(request);
    this.lastOrphan = request;
    request.closed.signal.addEventListener("abort", () => {
      clearTimeout(timer);
      this.orphans.delete(request);
      if (this.lastOrphan === request) this.lastOrphan = [...this.orphans].at(-1);
    });
  }

  /** With a progress token of the gate's, a stopped call's progress cannot pass for that of a later call. */
  private mayKeep(token: Id): boolean {
    return this.isSession || (this.observe && !this.byToken.has(token.key));
  }

  private forget(exchange: Exchange): boolean {
    const { id, token } = exchange;
    this.lastUsedMs = performance.now();
    if (token && this.byToken.get(token.sent.key) === exchange) this.byToken.delete(token.sent.key);
    return this.exchanges.get(id.sent.key) === exchange && this.exchanges.delete(id.sent.key);
  }

  private route({ json, id, method }: Message, about: Id | undefined): void {
    if (method === undefined) {
      const exchange = this.exchanges.get(id?.key ?? "");
      if (exchange) this.answer(exchange, json);
      return;
    }
    const token = method === "notifications/progress" ? idOf(json.at("params", "progressToken")) : undefined;
    const exchange = token ? this.byToken.get(token.key) : this.exchanges.get(about?.key ?? "");
    if (exchange) exchange.reply.event(restored(json, exchange, token !== undefined));
    else if (token === undefined)
      this.routeUnrelated(json.bytes, id !== undefined || method === "notifications/message");
  }

  private answer(exchange: Exchange, json: RawJson): void {
    const { own, sent } = exchange.id;
    const status = this.isSession ? 200 : statusOfError.get(Number(json.at("error", "code")?.source));
    let bytes = own === sent ? json.bytes : withMember(json.bytes, ["id"], own.source);
    const subscription = ["result", "_meta", metaKeys.subscription];
    if (own !== sent && json.at(...subscription)) bytes = withMember(bytes, subscription, own.source);
    this.forget(exchange);
    exchange.reply.answer(bytes, status);
  }

  /** Stdio does not say which request a log line or a question belongs to. It is most likely the latest. */
  private routeUnrelated(bytes: Buffer, mayBeOfRequest: boolean): void {
    const latest = mayBeOfRequest ? [...this.exchanges.values()].findLast(({ wantsLogs }) => wantsLogs) : undefined;
    const reply = latest?.reply ?? this.stream;
    if (reply) reply.event(bytes);
    else if (this.isSession && this.unsent.push(bytes) > maxUnsent) this.unsent.shift();
  }
}

function restored(json: RawJson, { id, token }: Exchange, isProgress: boolean): Buffer {
  if (isProgress && token && token.own !== token.sent)
    return withMember(json.bytes, ["params", "progressToken"], token.own.source);
  if (id.own === id.sent || !subscriptionOf(json)) return json.bytes;
  return withMember(json.bytes, ["params", "_meta", metaKeys.subscription], id.own.source);
}
