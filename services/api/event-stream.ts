/** Server-sent events: what every route that sends them does about tokens, slow readers and quiet connections. */
import type { ServerResponse } from "node:http";
import { linkSignals, Notifier, sleep } from "../../processors/concurrency.ts";
import { ResidualAuthError } from "../../schemas/errors.ts";
import { count } from "../../schemas/limits.ts";
import { lifeLeftMs } from "../identity/authenticator.ts";
import { expired } from "../identity/caller.ts";
import type { RouteCall } from "./route.ts";

const heartbeatMs = 15_000;
const maxChannelsPerToken = 5_000;
/** The most that is handed to a socket before waiting for it to drain. */
const writeChars = 32_768;

/** False when the reader took too long. */
async function send(response: ServerResponse, text: string, signal: AbortSignal, patienceMs: number): Promise<boolean> {
  if (response.write(text)) return true;
  const drained = new Notifier();
  const onDrain = (): void => drained.notify();
  response.once("drain", onDrain);
  await drained.next(signal, patienceMs);
  response.off("drain", onDrain);
  return !response.writableNeedDrain;
}

/** Rejects once the token has expired or is withdrawn, or its key is retired. */
async function confirmToken({ service, caller, request }: RouteCall): Promise<void> {
  const { authorization } = request.headers;
  if (!service.authenticator.known(authorization)) await service.authenticator.admit(authorization);
  if (lifeLeftMs(caller) <= 0) throw expired();
}

/** Keeps proxies from closing a quiet channel, and closes it once its token is no longer accepted. */
async function keepAlive(call: RouteCall, stop: AbortController): Promise<void> {
  const { caller, reply, service } = call;
  while (!stop.signal.aborted) {
    const waitMs = Math.min(heartbeatMs, Math.max(1, lifeLeftMs(caller)));
    const { authenticator } = service;
    // A withdrawal that was read while this was not listening is not waited for.
    if (caller.marks.length === 0) await sleep(waitMs, stop.signal);
    else if (caller.outlasted === authenticator.withdrawals.count)
      await authenticator.withdrawals.changed.next(stop.signal, waitMs);
    await authenticator.requireStanding(caller);
    if (stop.signal.aborted) return;
    await confirmToken(call);
    if (!stop.signal.aborted && !reply.raw.writableNeedDrain) reply.raw.write(":\n\n");
  }
}

type Pages = AsyncIterable<readonly { cursor: string }[]>;

async function relay(call: RouteCall, pages: Pages, signal: AbortSignal): Promise<void> {
  for await (const messages of pages) {
    let text = "";
    for (const [index, message] of messages.entries()) {
      text += `id: ${message.cursor}\ndata: ${JSON.stringify(message)}\n\n`;
      if (text.length < writeChars && index < messages.length - 1) continue;
      await confirmToken(call);
      if (signal.aborted || !(await send(call.reply.raw, text, signal, call.service.options.slowReaderMs))) return;
      text = "";
    }
  }
}

/** Sends the pages that `open` gives. Until it has given them, a fault is still an ordinary error response. */
export async function sendEvents(call: RouteCall, open: (signal: AbortSignal) => Promise<Pages>): Promise<void> {
  const { service, caller, reply } = call;
  if (caller.channels >= maxChannelsPerToken) {
    throw new ResidualAuthError("RATE_LIMITED", `A token may hold ${count(maxChannelsPerToken)} channels open.`);
  }
  const stop = linkSignals(service.closing);
  reply.raw.once("close", () => stop.abort());
  caller.channels++;
  service.metrics.subscribers.inc();
  try {
    const pages = await open(stop.signal);
    reply.hijack();
    reply.raw.writeHead(200, {
      "content-type": "text/event-stream",
      "cache-control": "no-store",
      "x-accel-buffering": "no",
      connection: "close",
    });
    reply.raw.write(": open\n\n");
    keepAlive(call, stop).catch(() => stop.abort());
    // A subscriber that loses the log reconnects, and is then told why.
    await relay(call, pages, stop.signal).catch(() => {});
    if (reply.raw.writableNeedDrain) reply.raw.destroy();
    else reply.raw.end();
  } finally {
    stop.abort();
    stop.release();
    caller.channels--;
    service.metrics.subscribers.dec();
  }
}
