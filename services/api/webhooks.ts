/** Tells the operator's own systems of requests and answers, signed as Standard Webhooks lays down. */
import { createHmac } from "node:crypto";
import type { Logger } from "pino";
import { Agent, request } from "undici";
import { backoffMs, sleep } from "../../processors/concurrency.ts";
import { networkFault, retryAfterMs } from "../../processors/http-client.ts";
import { badInput } from "../../schemas/errors.ts";
import { lastEventOf, type RequestView } from "../../schemas/ledger/requests.ts";
import { visibleText } from "../../schemas/ledger/visible-text.ts";
import { limits } from "../../schemas/limits.ts";

const secretName = "RESIDUALAUTH_WEBHOOK_SECRET";
const leastSecretBytes = 24;
const longestWaitMs = 300_000;

export interface WebhookOptions {
  urls: URL[];
  key: Buffer;
}

/** An address often holds a secret of its own, so no message repeats it. */
export function webhookOptions(addresses: readonly string[], env: NodeJS.ProcessEnv): WebhookOptions | undefined {
  if (addresses.length === 0) return undefined;
  const urls = addresses.map((address, place) => {
    const url = URL.canParse(address) ? new URL(address) : null;
    if (url && /^https?:$/.test(url.protocol) && !url.username && !url.password) return url;
    throw badInput(
      `--webhook number ${place + 1} must be an http:// or https:// URL with no user or password.`,
      "webhook",
    );
  });
  const key = Buffer.from(/^(?:whsec_)?([A-Za-z0-9+/]+=*)$/.exec(env[secretName]?.trim() ?? "")?.[1] ?? "", "base64");
  if (key.length >= leastSecretBytes) return { urls, key };
  throw badInput(
    `--webhook needs ${secretName}: at least ${leastSecretBytes} bytes in base64, as from "openssl rand -base64 32".`,
  );
}

/** Chat systems read markup, and would turn an agent's choice of a name into a link or a mention. */
const inert = (text: string): string =>
  `\`${visibleText(text.slice(0, 200))
    .replace(/[`<>&]/g, "?")
    .toWellFormed()}\``;

/** Arguments and notes stay out: they are read where the answer is given, and a chat has other readers. */
function messageOf(stream: string, view: RequestView, consoleUrl: string): { type: string; [field: string]: unknown } {
  const { request: id, actor, action, resource, tool, approvers, answered_by, expires } = view;
  const url = `${consoleUrl}/#/inbox/${stream}?request=${id}`;
  const what = lastEventOf(view);
  const call = `${inert(action)} on ${inert(resource)}`;
  const text =
    answered_by === undefined
      ? `${inert(actor)} asks to ${call}: ${url}`
      : `${inert(answered_by)} ${what} ${call} for ${inert(actor)}.`;
  const data = { stream, request: id, actor, action, resource, tool, approvers, answered_by, expires, url };
  return { type: `request.${what}`, timestamp: new Date().toISOString(), text, data };
}

export class Webhooks {
  private readonly options: WebhookOptions;
  private readonly logger: Logger;
  private readonly closing: AbortSignal;
  private readonly onResult: (result: "delivered" | "failed") => void;
  private readonly agent = new Agent({
    connections: 4,
    headersTimeout: limits.webhookAnswerMs,
    bodyTimeout: limits.webhookAnswerMs,
  });
  private readonly pending = new Map<URL, number>();

  constructor(options: WebhookOptions, logger: Logger, closing: AbortSignal, onResult: Webhooks["onResult"]) {
    this.options = options;
    this.logger = logger;
    this.closing = closing;
    this.onResult = onResult;
  }

  /** It returns at once: no request waits for a receiver. */
  send(stream: string, view: RequestView, consoleUrl: string): void {
    const message = messageOf(stream, view, consoleUrl);
    const id = `${view.request}-${message.type.replace(".", "-")}`;
    for (const url of this.options.urls) {
      const add = (more: number): number => this.pending.set(url, (this.pending.get(url) ?? 0) + more).get(url) ?? 0;
      const delivery =
        add(1) > limits.webhooksPending
          ? Promise.resolve("too many are waiting")
          : this.deliver(url, id, JSON.stringify(message));
      void delivery.then((cause) => {
        add(-1);
        this.onResult(cause === null ? "delivered" : "failed");
        if (cause !== null) this.logger.error({ host: url.host, id, cause }, "a webhook was not delivered");
      });
    }
  }

  close(): Promise<void> {
    return this.agent.destroy();
  }

  /** Null, or why it was given up. A redirect is a failure, since it leads to an address that nobody configured. */
  private async deliver(url: URL, id: string, body: string): Promise<string | null> {
    for (let attempt = 0; ; attempt++) {
      const timestamp = String(Math.floor(Date.now() / 1000));
      const signature = createHmac("sha256", this.options.key).update(`${id}.${timestamp}.${body}`).digest("base64");
      const headers = {
        "content-type": "application/json",
        "webhook-id": id,
        "webhook-timestamp": timestamp,
        "webhook-signature": `v1,${signature}`,
      };
      let cause: string;
      let askedMs: number | null = null;
      try {
        const response = await request(url, { method: "POST", headers, body, dispatcher: this.agent });
        await response.body.dump();
        if (response.statusCode < 300) return null;
        cause = `it answered ${response.statusCode}`;
        askedMs = retryAfterMs(response.headers["retry-after"]);
      } catch (error) {
        cause = networkFault(error);
      }
      if (attempt + 1 === limits.webhookTries) return cause;
      await sleep(
        Math.min(longestWaitMs, Math.max(askedMs ?? 0, backoffMs(attempt, 1_000, longestWaitMs))),
        this.closing,
      );
      if (this.closing.aborted) return `${cause}, and the service is stopping`;
    }
  }
}
