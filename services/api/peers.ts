/** Passes a request for a stream of another node's partition on to that node, so that any load balancer will do. */

import { setMaxListeners } from "node:events";
import type { IncomingHttpHeaders } from "node:http";
import { pipeline } from "node:stream/promises";
import type { FastifyReply, FastifyRequest } from "fastify";
import { Agent, type Dispatcher } from "undici";
import type { Log, OtherNodeError, StreamHead } from "../../processors/log/port.ts";
import { messageOf, ResidualAuthError } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import type { WithText } from "./body.ts";
import { whenClosed } from "./departure.ts";

/** A request that carries it is not passed on again, but answered with `misdirected`. So none goes round in circles. */
const forwardedHeader = "residualauth-forwarded";
const misdirected = 421;
/** On a forwarded listing: the partitions that it covers. */
const partitionsHeader = "residualauth-partitions";

const requestHeaders = ["authorization", "content-type", "accept", "last-event-id", "x-request-id"];
const hopByHopHeaders = ["connection", "keep-alive", "transfer-encoding"];
/** Nothing was sent, so even an append may go to another peer. */
const neverConnected = /^(ECONNREFUSED|ENOTFOUND|EAI_AGAIN|EHOSTUNREACH|ENETUNREACH|UND_ERR_CONNECT_TIMEOUT)$/;

const only = (headers: IncomingHttpHeaders, keep: (name: string) => boolean): IncomingHttpHeaders =>
  Object.fromEntries(Object.entries(headers).filter(([name]) => keep(name)));

export class Peers {
  private readonly urls: readonly string[];
  private readonly log: Log;
  private readonly closing: AbortSignal;
  /** For each partition, the peers, with the one that last answered for it first. */
  private readonly order = new Map<number, readonly string[]>();
  private readonly agent = new Agent({
    connect: { timeout: limits.peerConnectMs },
    headersTimeout: limits.peerAnswerMs,
    bodyTimeout: limits.peerAnswerMs,
  });

  /** The list may hold this node too, so that all can be given the same. */
  constructor(urls: readonly string[], log: Log, closing: AbortSignal) {
    this.urls = urls;
    this.log = log;
    this.closing = closing;
  }

  /** Answers the request with the answer of the first peer that serves it, or throws why none does. */
  async forward(elsewhere: OtherNodeError, request: FastifyRequest, reply: FastifyReply): Promise<void> {
    if (forwardedHeader in request.headers) return void (await reply.code(misdirected).send());
    if (this.urls.length === 0) throw unavailable(`${elsewhere.message} Name the other nodes with --peers.`);
    const { partition } = elsewhere;
    const [urls, failures]: [readonly string[], string[]] = [this.order.get(partition) ?? this.urls, []];
    const stop = new AbortController();
    whenClosed(reply, () => reply.raw.writableFinished || stop.abort());
    for (const url of urls) {
      const others = urls.filter((other) => other !== url);
      try {
        const answer = await this.send(url, request, stop.signal);
        if (answer.statusCode === misdirected) {
          await answer.body.dump();
          continue;
        }
        this.order.set(partition, answer.statusCode === 503 ? [...others, url] : [url, ...others]);
        return await this.relay(answer, reply, stop);
      } catch (error) {
        failures.push(` ${url} failed: ${messageOf(error)}.`);
        if (!stop.signal.aborted) this.order.set(partition, [...others, url]);
        if (!neverConnected.test(String((error as { code?: string }).code))) break;
      }
    }
    throw unavailable(`${elsewhere.message} No peer could answer the whole request.`, failures.join(""));
  }

  /** Adds the peers' streams to this node's. A list that would lack a partition is refused. */
  async listStreams(own: StreamHead[], request: FastifyRequest, reply: FastifyReply): Promise<StreamHead[]> {
    if (!this.log.servedPartitions) return own;
    const { partitions, served } = await this.log.servedPartitions();
    if (forwardedHeader in request.headers) {
      reply.header(partitionsHeader, served.join());
      return own;
    }
    if (this.urls.length === 0) return own;
    const missing = new Set([...Array(partitions).keys()].filter((partition) => !served.includes(partition)));
    const heads = new Map(own.map(({ stream, head }) => [stream, head]));
    const complete = new AbortController();
    setMaxListeners(0, complete.signal);
    const add = async (url: string): Promise<void> => {
      const { statusCode, headers, body } = await this.send(url, request, complete.signal);
      if (statusCode !== 200) return body.dump();
      for (const { stream, head } of ((await body.json()) as { streams: StreamHead[] }).streams)
        heads.set(stream, head);
      for (const partition of String(headers[partitionsHeader]).split(",")) missing.delete(Number(partition));
      if (missing.size === 0) complete.abort();
    };
    if (missing.size > 0) await Promise.allSettled(this.urls.map(add));
    if (missing.size > 0) throw unavailable(`No peer lists the streams of partition ${[...missing].join(", ")}.`);
    return [...heads].map(([stream, head]) => ({ stream, head })).sort((a, b) => (a.stream < b.stream ? -1 : 1));
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }

  private send(url: string, request: FastifyRequest, signal: AbortSignal): Promise<Dispatcher.ResponseData> {
    const { origin, pathname } = new URL(url);
    return this.agent.request({
      origin,
      // A request may name a host in its first line, and only its path is ours to pass on.
      path: pathname.replace(/\/$/, "") + request.url.replace(/^https?:\/\/[^/]*/i, ""),
      method: request.method as Dispatcher.HttpMethod,
      headers: { ...only(request.headers, (name) => requestHeaders.includes(name)), [forwardedHeader]: "1" },
      body: (request as WithText).bodyText,
      signal,
    });
  }

  private async relay(answer: Dispatcher.ResponseData, reply: FastifyReply, stop: AbortController): Promise<void> {
    // A channel has no end of its own. Its subscriber resumes through another node.
    const endless = answer.headers["content-type"] === "text/event-stream";
    const abort = (): void => stop.abort();
    if (endless) this.closing.addEventListener("abort", abort);
    reply.hijack();
    reply.raw.writeHead(
      answer.statusCode,
      only(answer.headers, (name) => !hopByHopHeaders.includes(name)),
    );
    await pipeline(answer.body, reply.raw).catch(() => {});
    this.closing.removeEventListener("abort", abort);
  }
}

function unavailable(publicMessage: string, forOperator = ""): ResidualAuthError {
  return new ResidualAuthError("UNAVAILABLE", publicMessage + forOperator, { publicMessage });
}
