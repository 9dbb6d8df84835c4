/**
 * Lets a client of 2026-07-28 use a server that knows only `initialize`. The first modern request makes it ask the
 * server which kind it is. Between a client and a server of the same kind it changes nothing.
 */
import { messageOf } from "../../../schemas/errors.ts";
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
  readMessage,
  request,
  requestIdIn,
  response,
} from "../protocol/json-rpc.ts";
import {
  acknowledgement,
  cacheable,
  gateInfo,
  listChanges,
  metaKeys,
  onSubscription,
  ownMeta,
  revisionOf,
  revisions,
} from "../protocol/mcp.ts";
import type { Incoming } from "../protocol/stdio.ts";
import type { OpenUpstream, Upstream, UpstreamEvents } from "./upstream.ts";

/** Some older servers never answer a request that comes before `initialize`. */
const probeMs = 10_000;
const greetingMs = 120_000;
const modernErrors = [errorCodes.headerMismatch, errorCodes.missingCapability, errorCodes.unsupportedVersion].map(
  String,
);
/** What an older server would ask of a client by a request of its own, which a modern client cannot be sent. */
const interactive = ["sampling", "elicitation", "roots"];

interface Greeting {
  capabilities?: Record<string, { subscribe?: boolean } | undefined>;
  serverInfo?: object;
  instructions?: string;
}

interface Subscription {
  id: Id;
  filter: Record<string, unknown> & { resourceSubscriptions?: unknown[] };
}

const unsupported = "Unsupported protocol version";

/** The answer to a request of a revision that cannot be bridged. */
function revisionRefusal(id: Id, requested: string | undefined): Buffer | undefined {
  if (requested === undefined || requested === revisions.modern) return undefined;
  const data = { supported: [revisions.modern], requested };
  return response(id, "error", { code: errorCodes.unsupportedVersion, message: unsupported, data });
}

export class Bridge implements Upstream {
  private readonly server: Upstream;
  private readonly events: UpstreamEvents;
  private readonly own = new Map<string, (answer?: RawJson) => void>();
  /** The method of each request under way. */
  private readonly methods = new Map<string, string>();
  private readonly subscriptions = new Map<string, Subscription>();
  private state: "unknown" | "direct" | "bridged" = "unknown";
  private held: Buffer[] | undefined;
  /** Resolves when the latest handshake is over, and what it held back has been sent. */
  private greeted: Promise<void> = Promise.resolve();
  private greeting: Greeting = {};

  constructor(open: OpenUpstream, events: UpstreamEvents) {
    this.events = events;
    this.server = open({
      ...events,
      message: (incoming, about) => this.fromServer(incoming, about),
      failed: (id, fault) => {
        this.methods.delete(id.key);
        if (this.own.has(id.key)) this.own.get(id.key)?.();
        else events.failed(id, fault);
      },
    });
  }

  async ready(request: RawJson): Promise<void> {
    if (this.state === "unknown" && !this.held && revisionOf(request) !== undefined) this.holdAndGreet([]);
    await this.greeted;
    const id = idOf(request.member("id"));
    const answer = this.state === "bridged" && id ? revisionRefusal(id, revisionOf(request)) : undefined;
    if (id && answer) this.events.failed(id, { cause: unsupported, answer });
    else await this.server.ready(request);
  }

  send(bytes: Buffer, isReady = false): void {
    if (isReady && this.state === "unknown") this.server.send(bytes);
    else if (this.held && !isReady) this.held.push(bytes);
    else if (this.state === "direct") this.server.send(bytes);
    else this.fromClient(readMessage(bytes));
  }

  async drained(): Promise<void> {
    await this.server.drained?.();
  }

  close(): Promise<void> {
    return this.server.close();
  }

  private fromClient(message: Message): void {
    const { json, method } = message;
    if (method === "initialize") this.state = "direct";
    // Such a client is better served by hearing the server's refusal, and falling back to `initialize` itself.
    const capabilities = method === "server/discover" ? json.at("params", "_meta", metaKeys.capabilities) : undefined;
    const mayFallBack = capabilities?.children.some(({ key }) => interactive.includes(key));
    if (this.state === "bridged") this.translate(message);
    else if (this.state === "direct" || revisionOf(json) === undefined || mayFallBack) this.server.send(json.bytes);
    else this.holdAndGreet([json.bytes]);
  }

  private holdAndGreet(held: Buffer[]): void {
    this.held = held;
    this.greeted = this.greet().then(() => {
      this.held = undefined;
      for (const bytes of held) this.release(bytes);
    });
  }

  /** Its sender is no longer there to catch a refusal. */
  private release(bytes: Buffer): void {
    try {
      if (this.state === "unknown") this.server.send(bytes);
      else this.send(bytes);
    } catch (error) {
      const id = requestIdIn(bytes);
      if (id) this.events.failed(id, { cause: messageOf(error) });
    }
  }

  private ask(method: string, params: object, patienceMs: number): Promise<RawJson | undefined> {
    return new Promise((resolve) => {
      const id = ownId();
      const done = (answer?: RawJson): void => {
        clearTimeout(timer);
        this.own.delete(id.key);
        resolve(answer);
      };
      const timer = setTimeout(done, patienceMs).unref();
      this.own.set(id.key, done);
      this.server.send(request(id, method, params));
    });
  }

  /** Leaves the state unknown when the server answers neither way, so that the next request asks again. */
  private async greet(): Promise<void> {
    try {
      const found = await this.ask("server/discover", { _meta: ownMeta() }, probeMs);
      if (found?.member("result") || modernErrors.includes(found?.at("error", "code")?.source ?? "")) {
        this.state = "direct";
        return;
      }
      const params = { protocolVersion: revisions.legacy, capabilities: {}, clientInfo: gateInfo };
      const result = (await this.ask("initialize", params, greetingMs))?.member("result");
      if (result?.kind !== "object") return;
      this.greeting = JSON.parse(result.source) as Greeting;
      this.server.send(notification("notifications/initialized"));
      this.state = "bridged";
    } catch {
      // An answer that cannot be read is no answer.
    }
  }

  private tell(bytes: Buffer, about?: Id): void {
    this.events.message({ bytes, tooLarge: false }, about);
  }

  private translate({ json, id, method }: Message): void {
    const requested = revisionOf(json);
    const refusal = id && revisionRefusal(id, requested);
    if (method === "notifications/cancelled") {
      const cancelled = idOf(json.at("params", "requestId"));
      this.subscriptions.delete(cancelled?.key ?? "");
      if (cancelled && this.methods.delete(cancelled.key)) this.server.send(cancellation(cancelled, "Cancelled."));
    } else if (id === undefined || method === undefined || requested === undefined) this.server.send(json.bytes);
    else if (refusal) this.tell(refusal);
    else if (method === "server/discover") this.tell(response(id, "result", this.discovery()));
    else if (method === "subscriptions/listen") this.subscribe(id, json.at("params", "notifications"));
    else {
      this.methods.set(id.key, method);
      const modernKeys = [metaKeys.version, metaKeys.clientInfo, metaKeys.capabilities];
      this.server.send(
        applyEdits(json.bytes, json.at("params", "_meta")?.keeping(({ key }) => !modernKeys.includes(key)) ?? []),
      );
    }
  }

  private discovery(): object {
    const { capabilities, serverInfo, instructions } = this.greeting;
    return {
      resultType: "complete",
      supportedVersions: [revisions.modern],
      capabilities: { ...capabilities, tasks: undefined, logging: undefined },
      instructions,
      ttlMs: 0,
      cacheScope: "private",
      _meta: { [metaKeys.serverInfo]: serverInfo },
    };
  }

  private subscribe(id: Id, asked: RawJson | undefined): void {
    const lists = [...listChanges.values()].filter((flag) => asked?.member(flag)?.source === "true");
    const filter: Subscription["filter"] = Object.fromEntries(lists.map((flag) => [flag, true]));
    const uris = asked?.member("resourceSubscriptions")?.children.map(({ value }) => value.text) ?? [];
    if (uris.length > 0 && this.greeting.capabilities?.resources?.subscribe) {
      filter.resourceSubscriptions = uris;
      for (const uri of uris) void this.ask("resources/subscribe", { uri }, probeMs);
    }
    this.subscriptions.set(id.key, { id, filter });
    this.tell(acknowledgement(id, filter), id);
  }

  private fromServer(incoming: Incoming, about?: Id): void {
    const isInvolved = this.state === "bridged" || this.own.size > 0;
    try {
      if (isInvolved && this.takes(readMessage(incoming.bytes), incoming.tooLarge)) return;
    } catch {
      // The gate reads it too, and says what is wrong with it.
    }
    this.events.message(incoming, about);
  }

  /** False for a message that goes on as it is. */
  private takes({ json, id, method }: Message, tooLarge: boolean): boolean {
    if (id && method === undefined) {
      const [own, asked] = [this.own.get(id.key), this.methods.get(id.key)];
      this.methods.delete(id.key);
      own?.(json);
      if (own || asked === undefined || tooLarge || !json.member("result")) return own !== undefined;
      const fields = { resultType: '"complete"', ...(cacheable.has(asked) && { ttlMs: "0", cacheScope: '"private"' }) };
      this.tell(
        Object.entries(fields).reduce((bytes, [key, value]) => withMember(bytes, ["result", key], value), json.bytes),
      );
    } else if (id) {
      const refusal = errorResponse(id, errorCodes.methodNotFound, "This client takes no requests.");
      this.server.send(method === "ping" ? response(id, "result", {}) : refusal);
    } else if (method === "notifications/progress") return false;
    else {
      const uri = method === "notifications/resources/updated" ? json.at("params", "uri")?.text : undefined;
      for (const { id, filter } of this.subscriptions.values()) {
        const isAsked =
          uri === undefined ? filter[listChanges.get(method ?? "") ?? ""] : filter.resourceSubscriptions?.includes(uri);
        if (isAsked) this.tell(onSubscription(json.bytes, id), id);
      }
    }
    return true;
  }
}
