/** HTTP to an OpenAI-compatible server: bounded concurrency, retries, and errors that are never answers. */
import { Agent, request } from "undici";
import { printable } from "../../../schemas/errors.ts";
import { backoffMs, Semaphore, sleep } from "../../concurrency.ts";
import { baseUrl, networkFault, retryAfterMs } from "../../http-client.ts";
import { AgentFailure } from "../evaluated-agent.ts";

const longestRetryAfterMs = 300_000;
/** After this many requests in a row have failed for good, the rest fail at their first try, until one succeeds. */
const failuresBeforeFailFast = 8;
const maxReplyBytes = 2 << 20;

export interface ServerOptions {
  key?: string;
  concurrency: number;
  timeoutMs: number;
  retries: number;
  onRequest?: (seconds: number, ok: boolean) => void;
}

export class ServerFailure extends AgentFailure {
  /** Null when there was no HTTP answer. */
  readonly status: number | null;
  readonly waitMs: number | null;

  constructor(message: string, status: number | null, waitMs: number | null = null) {
    super(message);
    this.status = status;
    this.waitMs = waitMs;
  }

  /** A context overflow or a wrong key will be the same next time. */
  get mayPass(): boolean {
    return this.status === null || this.status < 400 || this.status >= 500 || [408, 409, 429].includes(this.status);
  }
}

export class ModelServer {
  /** Ends in `/v1`. */
  readonly url: string;
  /** Where `/tokenize` and `/version` are. */
  readonly root: string;
  private readonly options: ServerOptions;
  private readonly turns: Semaphore;
  private readonly dispatcher: Agent;
  private failuresInARow = 0;

  constructor(url: string, options: ServerOptions) {
    this.url = baseUrl(url, "model-url");
    this.root = this.url.replace(/\/v1$/, "");
    this.options = options;
    this.turns = new Semaphore(options.concurrency);
    this.dispatcher = new Agent({
      headersTimeout: options.timeoutMs,
      bodyTimeout: options.timeoutMs,
      maxResponseSize: maxReplyBytes,
    });
  }

  /** `usable` tells a whole reply from one that only looks like success. A wait to retry keeps its place in flight. */
  post<T>(url: string, body: object, usable: (reply: unknown) => reply is T): Promise<T> {
    return this.turns.run(async () => {
      for (let attempt = 0; ; attempt++) {
        const started = performance.now();
        const timed = (ok: boolean): void => {
          if (url.endsWith("/completions")) this.options.onRequest?.((performance.now() - started) / 1000, ok);
        };
        try {
          const reply = await this.once(url, body);
          if (!usable(reply))
            throw new ServerFailure(`${url} answered without a result: ${this.excerpt(JSON.stringify(reply))}`, 200);
          this.failuresInARow = 0;
          timed(true);
          return reply;
        } catch (error) {
          timed(false);
          if (!(error instanceof ServerFailure) || !error.mayPass) throw error;
          const hasty = this.failuresInARow >= failuresBeforeFailFast && error.waitMs === null;
          if (attempt >= this.options.retries || hasty || (error.waitMs ?? 0) > longestRetryAfterMs) {
            this.failuresInARow++;
            throw error;
          }
          await sleep(error.waitMs ?? backoffMs(attempt, 400, 20_000));
        }
      }
    });
  }

  /** One try: a GET, or with a body a POST. */
  async once(url: string, body?: object): Promise<unknown> {
    const { key } = this.options;
    const headers = {
      ...(body && { "content-type": "application/json" }),
      ...(key && { authorization: `Bearer ${key}` }),
    };
    let status: number | null = null;
    try {
      const response = await request(url, {
        method: body ? "POST" : "GET",
        headers,
        body: body && JSON.stringify(body),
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
  private excerpt(text: string): string {
    return printable((this.options.key ? text.replaceAll(this.options.key, "[key]") : text).slice(0, 300));
  }

  close(): void {
    void this.dispatcher.destroy();
  }
}
