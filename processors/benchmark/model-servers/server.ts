/** HTTP to an OpenAI-compatible server: bounded concurrency, retries, and errors that are never answers. */
import { Agent, request } from "undici";
import { printable } from "../../../schemas/errors.ts";
import { backoffMs, Semaphore, sleep } from "../../concurrency.ts";
import { baseUrl, networkFault, retryAfterMs } from "../../http-client.ts";
import { AgentFailure } from "../evaluated-agent.ts";

const longestRetryAfterMs = 300_000;
/** After this many requests in a row have failed for good, the rest fail at their first try, until one succeeds. */
const failuresBeforeFailFast = 8;
const usualQuotaWaitMs = 300_000;
const maxReplyBytes = 2 << 20;

export interface ServerOptions {
  key?: string;
  concurrency: number;
  timeoutMs: number;
  retries: number;
  /** How long a server may answer nothing but 429 before its requests count as errors. */
  quotaWaitMs?: number;
  onRequest?: (seconds: number, ok: boolean) => void;
}

export class ServerFailure extends AgentFailure {
  /** Null when there was no HTTP answer. */
  readonly status: number | null;
  readonly waitMs: number | null;
  /** What the server said, at more length than the message has it. */
  readonly said: string;

  constructor(message: string, status: number | null, waitMs: number | null = null, said = "") {
    super(message);
    this.said = said;
    this.status = status;
    this.waitMs = waitMs;
  }

  /** A limit that time lifts. OpenAI also answers 429 when the account is out of credit. */
  get isQuota(): boolean {
    return this.status === 429 && !this.said.includes("insufficient_quota");
  }

  /** A context overflow or a wrong key will be the same next time. */
  get mayPass(): boolean {
    return this.status === null || this.status < 400 || this.status >= 500 || [408, 409].includes(this.status);
  }
}

export class ModelServer {
  /** Ends in `/v1`. */
  readonly url: string;
  /** Where `/tokenize` and `/version` are. */
  readonly root: string;
  /** `?api-version=…` for Azure's older URLs, and otherwise empty. */
  readonly query: string;
  private readonly options: ServerOptions;
  private readonly turns: Semaphore;
  private readonly dispatcher: Agent;
  private failuresInARow = 0;
  /** When the first 429 since the last success came. */
  private limitedSince: number | null = null;

  constructor(url: string, options: ServerOptions) {
    this.query = /\?api-version=[\w.-]+$/.exec(url)?.[0] ?? "";
    this.url = baseUrl(url.slice(0, url.length - this.query.length), "model-url").replace(/\/chat\/completions$/, "");
    this.root = this.url.replace(/\/v1$/, "");
    this.options = options;
    this.turns = new Semaphore(options.concurrency);
    this.dispatcher = new Agent({
      headersTimeout: options.timeoutMs,
      bodyTimeout: options.timeoutMs,
      maxResponseSize: maxReplyBytes,
    });
  }

  /**
   * `usable` tells a whole reply from one that only looks like success. A wait to retry keeps its place in flight.
   * `beforeTry` may throw, to call off a request that has waited its turn.
   */
  post<T>(
    url: string,
    body: object | string,
    usable: (reply: unknown) => reply is T,
    beforeTry?: () => void,
  ): Promise<T> {
    return this.turns.run(async () => {
      for (let [attempt, waits] = [0, 0]; ; ) {
        beforeTry?.();
        const started = performance.now();
        const timed = (ok: boolean): void => {
          if (url.endsWith("/completions")) this.options.onRequest?.((performance.now() - started) / 1000, ok);
        };
        try {
          const reply = await this.once(url, body);
          if (!usable(reply))
            throw new ServerFailure(`${url} answered without a result: ${this.excerpt(JSON.stringify(reply))}`, 200);
          this.failuresInARow = 0;
          this.limitedSince = null;
          timed(true);
          return reply;
        } catch (error) {
          timed(false);
          if (error instanceof ServerFailure && error.isQuota) {
            await this.waitOutQuota(error, waits++);
            continue;
          }
          if (!(error instanceof ServerFailure) || !error.mayPass) throw error;
          const hasty = this.failuresInARow >= failuresBeforeFailFast && error.waitMs === null;
          if (attempt >= this.options.retries || hasty || (error.waitMs ?? 0) > longestRetryAfterMs) {
            this.failuresInARow++;
            throw error;
          }
          await sleep(error.waitMs ?? backoffMs(attempt, 400, 20_000));
          attempt++;
        }
      }
    });
  }

  /** A quota is no fault, and uses up no retry. */
  private async waitOutQuota(failure: ServerFailure, waits: number): Promise<void> {
    this.limitedSince ??= performance.now();
    const leftMs = this.limitedSince + (this.options.quotaWaitMs ?? usualQuotaWaitMs) - performance.now();
    if (leftMs <= (failure.waitMs ?? 0))
      throw new ServerFailure(`${failure.message} Raise --quota-wait to wait longer.`, failure.status);
    await sleep(Math.min(leftMs, Math.max(failure.waitMs ?? 0, backoffMs(waits, 250, 10_000))));
  }

  /** One try: a GET, or with a body a POST. A body that is text is JSON already. */
  async once(url: string, body?: object | string): Promise<unknown> {
    const { key } = this.options;
    const headers = {
      ...(body && { "content-type": "application/json" }),
      ...(key && { authorization: `Bearer ${key}` }),
      ...(key && this.query && { "api-key": key }),
    };
    let status: number | null = null;
    try {
      const response = await request(url + this.query, {
        method: body ? "POST" : "GET",
        headers,
        body: typeof body === "string" ? body : JSON.stringify(body),
        dispatcher: this.dispatcher,
      });
      const text = await response.body.text();
      status = response.statusCode;
      if (status < 300) return JSON.parse(text);
      const hint =
        /tool/i.test(text) && status === 400 ? " If the server takes no native tool calls, pass --tools fenced." : "";
      throw new ServerFailure(
        `${url} answered ${status}: ${this.excerpt(text)}${hint}`,
        status,
        retryAfterMs(response.headers["retry-after"]),
        this.excerpt(text, 4_000),
      );
    } catch (error) {
      if (error instanceof ServerFailure) throw error;
      throw new ServerFailure(
        status === null ? `${url} gave no whole reply: ${networkFault(error)}` : `${url} answered with no JSON.`,
        status,
      );
    }
  }

  /** Errors are stored, and some servers repeat the key in them. */
  private excerpt(text: string, chars = 300): string {
    return printable((this.options.key ? text.replaceAll(this.options.key, "[key]") : text).slice(0, chars));
  }

  close(): void {
    void this.dispatcher.destroy();
  }
}
