/** Server-sent events: what every route that sends them does about tokens, slow readers and quiet connections. */

import type { ServerResponse } from "node:http";
import { linkSignals, Notifier, sleep } from "../../processors/concurrency.ts";
import { overQuota } from "../../schemas/quotas.ts";
import { lifeLeftMs } from "../identity/authenticator.ts";
import { expired } from "../identity/caller.ts";
import { whenClosed } from "./departure.ts";
import type { RouteCall } from "./route.ts";

const heartbeatMs = 15_000;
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
  return !response.writableNeedDrain && !response.destroyed;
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

/** Subscribers share their messages, so each is written out once. */
const texts = new WeakMap<object, string>();

function textOf(message: { cursor: string }): string {
  const text = texts.get(message) ?? `id: ${message.cursor}\ndata: ${JSON.stringify(message)}\n\n`;
  texts.set(message, text);
  return text;
}

/** Counts a channel against its account until the returned function is called. */
function holdChannel({ admission, caller }: RouteCall): () => void {
  const { account } = admission;
  const { held, ownChannels, quotas } = account;
  const own = caller.role === "principal" ? caller.principal : null;
  if (held.channels >= quotas.channels)
    throw overQuota(quotas, "channels", `${account.whose} hold too many channels.`, true);
  if (own !== null && (ownChannels.get(own) ?? 0) >= quotas["own-channels"])
    throw overQuota(quotas, "own-channels", "This principal holds too many channels.", true);
  const count = (change: 1 | -1): void => {
    held.channels += change;
    if (own === null) return;
    const channels = (ownChannels.get(own) ?? 0) + change;
    if (channels === 0) ownChannels.delete(own);
    else ownChannels.set(own, channels);
  };
  count(1);
  return () => count(-1);
}

type Pages = AsyncIterable<readonly { cursor: string }[]>;

async function relay(call: RouteCall, pages: Pages, signal: AbortSignal): Promise<void> {
  for await (const messages of pages) {
    let text = "";
    for (const [index, message] of messages.entries()) {
      text += textOf(message);
      if (text.length < writeChars && index < messages.length - 1) continue;
      await confirmToken(call);
      if (signal.aborted || !(await send(call.reply.raw, text, signal, call.service.options.slowReaderMs))) return;
      call.admission.charge(text.length >> 9);
      text = "";
    }
  }
}

/** Sends the pages that `open` gives. Until it has given them, a fault is still an ordinary error response. */
export async function sendEvents(call: RouteCall, open: (signal: AbortSignal) => Promise<Pages>): Promise<void> {
  const { service, reply } = call;
  const releaseChannel = holdChannel(call);
  const stop = linkSignals(service.closing);
  whenClosed(reply, () => stop.abort());
  service.metrics.subscribers.inc();
  try {
    const pages = await open(stop.signal);
    call.admission.becameChannel();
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
    // Ending it would leave the socket, and all that waits in it, to a reader that does not read.
    if (reply.raw.writableLength > 0) reply.raw.destroy();
    else reply.raw.end();
  } finally {
    stop.abort();
    stop.release();
    releaseChannel();
    service.metrics.subscribers.dec();
  }
}
