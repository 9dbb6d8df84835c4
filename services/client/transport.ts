import { setMaxListeners } from "node:events";
import { Agent, type Dispatcher, request } from "undici";
import { backoffMs, sleep } from "../../processors/concurrency.ts";
import { baseUrl, networkFault, retryAfterMs } from "../../processors/http-client.ts";
import { inSpan, isTracing, traceHeaders } from "../../processors/tracing.ts";
import { badInput, hasCode, ResidualAuthError } from "../../schemas/errors.ts";
import { errorOfProblem } from "../../schemas/http-problem.ts";
import { limits } from "../../schemas/limits.ts";

export interface ClientOptions {
  url: string;
  /** A function is asked before each request, so that it can hand out a renewed token. */
  token: string | (() => string | Promise<string>);
  /** How long to wait for an answer to begin. By default 30 s, and 10 minutes for a diff. */
  timeoutMs?: number;
  /** Further tries after a lost connection, a 429 or a 503. By default 4. */
  retries?: number;
  /** The certificate of a private authority, in PEM. */
  ca?: string;
}

export interface RequestOptions {
  method?: "GET" | "POST" | "PUT";
  query?: object;
  body?: unknown;
  headers?: Record<string, string>;
  signal?: AbortSignal;
  /** For a request that is not safe to repeat when its answer is lost. */
  once?: boolean;
  /** For a request that walks a whole stream. */
  slow?: boolean;
}

/** Three missed heartbeats. */
const silenceMs = 45_000;
const longestWaitMs = 30_000;
const timeoutsMs = { usual: 30_000, slow: 600_000 };

/** JSON would turn NaN into null, and so a miscomputed `valid_until` into a grant with no end. */
function finiteOnly(field: string, value: unknown): unknown {
  const lost =
    (typeof value === "number" && !Number.isFinite(value)) || typeof value === "bigint" || typeof value === "function";
  if (lost)
    throw badInput(
      `"${field}" cannot be sent: it is ${typeof value === "number" ? value : `a ${typeof value}`}.`,
      field,
    );
  return value;
}

function bodyText(body: unknown): string | undefined {
  if (body === undefined) return undefined;
  const text = JSON.stringify(body, function (this: Record<string, unknown>, field, value) {
    if (this[field] instanceof Date) throw badInput(`"${field}" must be a number or text, not a Date.`, field);
    return finiteOnly(field, value);
  });
  if (Buffer.byteLength(text) <= limits.bodyBytes) return text;
  throw new ResidualAuthError("TOO_LARGE", `A body holds at most ${limits.bodyBytes >> 20} MiB.`);
}

/** HTTP to a service, with retries. Whatever goes wrong is an error, and so never an allow. */
export class Transport {
  readonly url: string;
  readonly closed = new AbortController();
  private readonly options: ClientOptions;
  private readonly dispatcher: Agent;

  constructor(options: ClientOptions) {
    if (!options.token)
      throw new ResidualAuthError("UNAUTHENTICATED", "A service needs a token. Set RESIDUALAUTH_TOKEN, or pass one.");
    this.url = baseUrl(options.url, "url");
    this.options = options;
    setMaxListeners(0, this.closed.signal);
    this.dispatcher = new Agent({
      bodyTimeout: silenceMs,
      connect: { ca: options.ca },
    });
  }

  json<T>(path: string, requestOptions: RequestOptions = {}): Promise<T> {
    return this.send(path, requestOptions, async ({ body }) => (await body.json()) as T);
  }

  /** `read` takes a successful answer. Should it fail, the connection is taken for lost. */
  send<T>(
    path: string,
    requestOptions: RequestOptions,
    read: (response: Dispatcher.ResponseData) => Promise<T>,
  ): Promise<T> {
    if (!isTracing()) return this.sendWithRetries(path, requestOptions, read);
    const { method = requestOptions.body === undefined ? "GET" : "POST" } = requestOptions;
    return inSpan(`residualauth ${method}`, "CLIENT", { "http.request.method": method, "url.path": path }, () =>
      this.sendWithRetries(
        path,
        { ...requestOptions, headers: { ...requestOptions.headers, ...traceHeaders() } },
        read,
      ),
    );
  }

  private async sendWithRetries<T>(
    path: string,
    requestOptions: RequestOptions,
    read: (response: Dispatcher.ResponseData) => Promise<T>,
  ): Promise<T> {
    const given = Object.entries(requestOptions.query ?? {}).filter(
      ([, value]) => value !== undefined && value !== null,
    );
    const url =
      this.url +
      path +
      (given.length > 0
        ? `?${new URLSearchParams(given.map(([name, value]): [string, string] => [name, String(value)]))}`
        : "");
    const body = bodyText(requestOptions.body);
    const headersTimeout = this.options.timeoutMs ?? timeoutsMs[requestOptions.slow ? "slow" : "usual"];
    for (let attempt = 0; ; attempt++) {
      const { token } = this.options;
      const authorization = `Bearer ${(typeof token === "function" ? await token() : token).trim()}`;
      const headers = {
        authorization,
        ...(body !== undefined && { "content-type": "application/json" }),
        ...requestOptions.headers,
      };
      let failure: ResidualAuthError;
      let askedWaitMs: number | null = null;
      try {
        const { signal, method = body === undefined ? "GET" : "POST" } = requestOptions;
        const response = await request(url, {
          method,
          headers,
          body,
          signal,
          headersTimeout,
          dispatcher: this.dispatcher,
        });
        if (response.statusCode < 300) return await read(response);
        failure = errorOfProblem(response.statusCode, await response.body.json().catch(() => null));
        if (response.statusCode === 429) askedWaitMs = retryAfterMs(response.headers["retry-after"]);
      } catch (cause) {
        const message = `The authority service at ${this.url} cannot be reached (${networkFault(cause)}), so nothing is allowed.`;
        const publicMessage = "The authority service cannot be reached, so nothing is allowed.";
        failure = new ResidualAuthError("UNAVAILABLE", message, { cause, publicMessage });
      }
      const mayPass = hasCode(failure, "RATE_LIMITED") || (hasCode(failure, "UNAVAILABLE") && !requestOptions.once);
      const over = attempt >= (this.options.retries ?? 4) || (askedWaitMs ?? 0) > longestWaitMs;
      if (!mayPass || over || requestOptions.signal?.aborted || this.closed.signal.aborted) throw failure;
      await sleep(askedWaitMs ?? backoffMs(attempt, 150, 2_000), requestOptions.signal);
    }
  }

  async close(): Promise<void> {
    if (this.closed.signal.aborted) return;
    this.closed.abort();
    await this.dispatcher.close();
  }
}
