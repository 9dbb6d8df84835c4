/** A remote server, over Streamable HTTP of any revision. It is sent the gate's credentials, and never an agent's. */
import type { Readable } from "node:stream";
import { createParser } from "eventsource-parser";
import { type Dispatcher, request } from "undici";
import { backoffMs, linkSignals, sleep, unlessAborted } from "../../../processors/concurrency.ts";
import { networkFault } from "../../../processors/http-client.ts";
import { traceIdIn } from "../../../processors/tracing.ts";
import { messageOf, must } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { type RawJson, withMember } from "../mapping/raw-json.ts";
import { Refusal } from "../mapping/spelling.ts";
import { type Id, idOf, type Message, onOneLine, readMessage } from "../protocol/json-rpc.ts";
import { revisionOf, traceOf } from "../protocol/mcp.ts";
import { encodeValue, type ParamHeaders, standardHeaders } from "../protocol/mcp-headers.ts";
import type { Upstream, UpstreamEvents } from "./upstream.ts";

const goodbyeMs = 2_000;
const tooLarge = `a message is larger than the gate's limit of ${limits.gateMessageBytes >> 20} MiB`;

export interface Remote {
  url: string;
  /** Asked before each request, so that they can be renewed. */
  credentials(): Record<string, string>;
  params: ParamHeaders;
  dispatcher: Dispatcher;
}

/** One request, or the stream of messages that belong to none. */
interface Exchange {
  message?: Message;
  stop: AbortController;
  isAnswered?: boolean;
  lastEventId?: string;
  retryMs?: number;
}

async function whole(body: Readable): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of body as AsyncIterable<Buffer>) {
    size += part.length;
    if (size > limits.gateMessageBytes) throw new Error(tooLarge);
    parts.push(part);
  }
  return Buffer.concat(parts);
}

export class HttpUpstream implements Upstream {
  private readonly remote: Remote;
  private readonly events: UpstreamEvents;
  private readonly closed = new AbortController();
  private readonly open = new Map<string, Exchange>();
  /** A task outlives the connection, so these get time to arrive before it closes. */
  private readonly taskCancellations = new Set<Promise<void>>();
  /** What `initialize` settled, which every later request repeats. */
  private readonly session: Record<string, string> = {};
  /** Separate requests can overtake each other, and none may overtake `initialized`. */
  private initialized: Promise<void> = Promise.resolve();

  constructor(remote: Remote, events: UpstreamEvents) {
    this.remote = remote;
    this.events = events;
  }

  async ready(request: RawJson): Promise<void> {
    await this.initialized;
    const id = must(idOf(request.member("id")));
    try {
      this.remote.credentials();
    } catch (error) {
      return this.events.failed(id, { cause: messageOf(error) });
    }
    try {
      this.headersOf({ json: request, id, method: request.member("method")?.text });
    } catch (error) {
      const why = error instanceof Refusal ? `It ${error.message}.` : messageOf(error);
      this.events.failed(id, { cause: `An argument cannot be put in the header that the server wants. ${why}` });
    }
  }

  send(bytes: Buffer): void {
    const message = readMessage(bytes);
    const { json, id, method } = message;
    if (method === "notifications/cancelled") {
      const cancelled = this.open.get(idOf(json.at("params", "requestId"))?.key ?? "");
      cancelled?.stop.abort();
      // For a modern server, closing the request's stream is the cancellation.
      if (this.session["mcp-protocol-version"] === undefined) return;
    }
    const asked = method === undefined ? undefined : id;
    const exchange: Exchange = { message, stop: new AbortController() };
    if (asked) this.open.set(asked.key, exchange);
    const sent = this.initialized.then(() => this.post(exchange, message, asked));
    if (method === "tasks/cancel") {
      this.taskCancellations.add(sent);
      void sent.then(() => this.taskCancellations.delete(sent));
    }
    if (method !== "notifications/initialized") return;
    this.initialized = sent;
    void sent.then(() => this.listen());
  }

  async close(): Promise<void> {
    if (this.closed.signal.aborted) return;
    this.closed.abort();
    await unlessAborted(Promise.all(this.taskCancellations), AbortSignal.timeout(goodbyeMs)).catch(() => {});
    for (const { stop } of this.open.values()) stop.abort();
    if (this.session["mcp-session-id"] === undefined) return;
    await this.fetch("DELETE", {}, AbortSignal.timeout(goodbyeMs)).then(
      ({ body }) => body.dump(),
      () => {},
    );
  }

  private async fetch(
    method: Dispatcher.HttpMethod,
    own: object,
    signal: AbortSignal,
    body?: Buffer,
  ): Promise<Dispatcher.ResponseData> {
    const { url, dispatcher } = this.remote;
    const headers = {
      ...this.remote.credentials(),
      accept: "application/json, text/event-stream",
      ...this.session,
      ...own,
    };
    return request(url, { method, headers, body, signal, dispatcher });
  }

  private headersOf({ json, method }: Message): Record<string, string> {
    const headers: Record<string, string> = { "content-type": "application/json" };
    if (method === undefined) return headers;
    const params = method === "tools/call" && revisionOf(json) ? this.remote.params.of(json) : {};
    for (const [name, value] of Object.entries({ ...standardHeaders(method, json), ...params }))
      headers[name] = encodeValue(value);
    const trace = traceOf(json);
    for (const [name, value] of traceIdIn(trace) ? Object.entries(trace) : []) {
      if (value && /^[ -~]{1,512}$/.test(value)) headers[name] = value;
    }
    return headers;
  }

  private async post(exchange: Exchange, message: Message, asked: Id | undefined): Promise<void> {
    const { signal } = exchange.stop;
    let cause = "The server closed the request without an answer.";
    let detail: string | undefined;
    try {
      const patience = asked ? signal : AbortSignal.timeout(15 * goodbyeMs);
      const response = await this.fetch("POST", this.headersOf(message), patience, message.json.bytes);
      const sessionId = response.headers["mcp-session-id"];
      if (message.method === "initialize" && typeof sessionId === "string") this.session["mcp-session-id"] = sessionId;
      cause = (await this.read(response, exchange)) ?? cause;
      // Before 2026-07-28, a server may close a stream and expect the client to come back for the rest.
      while (asked && !exchange.isAnswered && exchange.lastEventId && !revisionOf(message.json) && !signal.aborted) {
        await sleep(exchange.retryMs ?? 1_000, signal);
        const refusal = await this.read(
          await this.fetch("GET", { "last-event-id": exchange.lastEventId }, signal),
          exchange,
        );
        if (refusal !== null) break;
      }
    } catch (error) {
      const isTooLarge = messageOf(error) === tooLarge;
      cause = `The server cannot be reached, or its answer cannot be read${isTooLarge ? `: ${tooLarge}` : ""}.`;
      detail = `A request to the server at ${new URL(this.remote.url).origin} failed: ${networkFault(error)}.`;
    }
    if (asked === undefined) return;
    if (this.open.get(asked.key) === exchange) this.open.delete(asked.key);
    if (!exchange.isAnswered && !signal.aborted) this.events.failed(asked, { cause, detail });
  }

  /** The stream for what belongs to no request. A server need not have one. */
  private async listen(): Promise<void> {
    const exchange: Exchange = { stop: this.closed };
    for (let failures = 0; !this.closed.signal.aborted; failures++) {
      const stop = linkSignals(this.closed.signal);
      try {
        const resumed = exchange.lastEventId ? { "last-event-id": exchange.lastEventId } : {};
        const response = await this.fetch("GET", resumed, stop.signal);
        if (response.statusCode >= 300 && response.statusCode < 500) return void (await response.body.dump());
        if ((await this.read(response, exchange)) === null) failures = 0;
      } catch {
        // The next request says what is wrong, if it lasts.
      } finally {
        stop.release();
      }
      await sleep(backoffMs(failures, 1_000, 30_000), this.closed.signal);
    }
  }

  /** Null, or why the server refused. */
  private async read(
    { statusCode, headers, body }: Dispatcher.ResponseData,
    exchange: Exchange,
  ): Promise<string | null> {
    const type = String(headers["content-type"]);
    if (statusCode < 300 && type.startsWith("text/event-stream")) return this.readEvents(body, exchange);
    const bytes = await whole(body);
    if (statusCode < 300) {
      if (bytes.length > 0 && type.startsWith("application/json")) this.deliver(bytes, exchange);
      return null;
    }
    // Its words may quote the credentials, so they are not passed on.
    if (statusCode === 401 || statusCode === 403)
      return `The server refused the gate's credentials, with HTTP ${statusCode}. Its operator sets them, as RESIDUALAUTH_UPSTREAM_TOKEN.`;
    if (statusCode === 404 && this.session["mcp-session-id"] && !this.closed.signal.aborted) {
      this.events.ended({ cause: "The server has ended the session." });
    } else if (exchange.message?.id && exchange.message.method && isJsonRpcError(bytes)) {
      this.deliver(withMember(bytes, ["id"], exchange.message.id.source), exchange);
    }
    return `The server answered with HTTP ${statusCode}.`;
  }

  private async readEvents(body: Readable, exchange: Exchange): Promise<null> {
    let size = 0;
    const parser = createParser({
      onEvent: ({ id, event = "message", data }) => {
        size = 0;
        exchange.lastEventId = id ?? exchange.lastEventId;
        if (event === "message" && data.trim() !== "") this.deliver(Buffer.from(data), exchange);
      },
      onRetry: (ms) => {
        exchange.retryMs = ms;
      },
      onComment: (comment) => {
        size -= comment.length;
      },
    });
    const decoder = new TextDecoder();
    for await (const chunk of body as AsyncIterable<Buffer>) {
      size += chunk.length;
      if (size > limits.gateMessageBytes) throw new Error(tooLarge);
      parser.feed(decoder.decode(chunk, { stream: true }));
      await this.events.drained?.();
    }
    return null;
  }

  private deliver(written: Buffer, exchange: Exchange): void {
    const bytes = onOneLine(written);
    const { json, id, method } = readMessage(bytes);
    const asked = exchange.message;
    if (method === undefined && id !== undefined && id.key === asked?.id?.key) {
      exchange.isAnswered = true;
      const revision = asked.method === "initialize" ? json.at("result", "protocolVersion")?.text : undefined;
      if (revision !== undefined) this.session["mcp-protocol-version"] = revision;
      if (asked.method === "tools/list") this.remote.params.learn(json.at("result", "tools"));
    }
    this.events.message({ bytes, tooLarge: false }, asked?.id);
  }
}

function isJsonRpcError(bytes: Buffer): boolean {
  try {
    return typeof (JSON.parse(bytes.toString()) as { error: { code: unknown } }).error.code === "number";
  } catch {
    return false;
  }
}
