/** An authority channel as server-sent events. */

import type { ServerResponse } from "node:http";
import { z } from "zod";
import { linkSignals, Notifier, sleep } from "../../../processors/concurrency.ts";
import { channel } from "../../../processors/ledger/channels/channel.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import type { ChannelMessage, ChannelOptions } from "../../../schemas/ledger/channel-message.ts";
import { identifier } from "../../../schemas/ledger/fields.ts";
import { count } from "../../../schemas/limits.ts";
import { lifeLeftMs } from "../../identity/authenticator.ts";
import { expired, requireOwnName } from "../../identity/caller.ts";
import { type Call, queryOf, type Route } from "../route.ts";
import { requireLiveGrant } from "../sub-agents.ts";

const heartbeatMs = 15_000;
const maxChannelsPerToken = 5_000;
/** The most that is handed to a socket before waiting for it to drain. */
const writeChars = 32_768;

const query = z.object({
  after: z.string().optional().describe("A seq or a cursor. The Last-Event-ID header overrides it."),
  principal: identifier
    .optional()
    .describe("Only what bears on this principal. A principal's token always gets its own."),
  mark_last: z.boolean().optional().describe("Add `last: true` where the principal's last live grant ends."),
});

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
async function confirmToken({ service, caller, request }: Call): Promise<void> {
  const { authorization } = request.headers;
  if (!service.authenticator.known(authorization)) await service.authenticator.admit(authorization);
  if (lifeLeftMs(caller) <= 0) throw expired();
}

/** Keeps proxies from closing a quiet channel, and closes it once its token is no longer accepted. */
async function keepAlive(call: Call, stop: AbortController): Promise<void> {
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

async function relay(
  call: Call,
  pages: AsyncIterable<ChannelMessage[]>,
  signal: AbortSignal,
  timed: (message: ChannelMessage) => void,
): Promise<void> {
  for await (const messages of pages) {
    let text = "";
    for (const [index, message] of messages.entries()) {
      text += `id: ${message.cursor}\ndata: ${JSON.stringify(message)}\n\n`;
      timed(message);
      if (text.length < writeChars && index < messages.length - 1) continue;
      await confirmToken(call);
      if (signal.aborted || !(await send(call.reply.raw, text, signal, call.service.options.slowReaderMs))) return;
      text = "";
    }
    // A sub-agent hears of the end of its grant, and of nothing after that.
    if (messages.some(({ ends }) => ends)) await requireLiveGrant(call.service.authority, call.caller);
  }
}

async function handle(call: Call): Promise<void> {
  const { service, caller, stream, request, reply } = call;
  const asked = queryOf(call, query) as ChannelOptions;
  requireOwnName(caller, asked.principal);
  const principal = caller.role === "principal" ? (caller.principal as string) : asked.principal;
  const after = (request.headers["last-event-id"] as string | undefined) || asked.after;
  if (caller.channels >= maxChannelsPerToken) {
    throw new ResidualAuthError("RATE_LIMITED", `A token may hold ${count(maxChannelsPerToken)} channels open.`);
  }
  const stop = linkSignals(service.closing);
  reply.raw.once("close", () => stop.abort());
  caller.channels++;
  service.metrics.subscribers.inc();
  try {
    const projection = await service.authority.fresh(stream);
    const { head, policy } = projection.state;
    const pages = channel(projection, service.authority.now, { ...asked, after, principal, signal: stop.signal });
    // Up to its first page, a fault is still an ordinary error response.
    await pages.next();
    reply.hijack();
    reply.raw.writeHead(200, {
      "content-type": "text/event-stream",
      "cache-control": "no-store",
      "x-accel-buffering": "no",
      connection: "close",
    });
    reply.raw.write(": open\n\n");
    keepAlive(call, stop).catch(() => stop.abort());
    const timed = ({ seq, t, type, ends }: ChannelMessage): void => {
      const ofRevoke = type === "revoke" || (ends !== undefined && ends[0]?.code !== "EXPIRED");
      if (ofRevoke && seq > head) service.metrics.delivered(stream, seq, policy.clock === "wall" ? t : null);
    };
    // A subscriber that loses the log reconnects, and is then told why.
    await relay(call, pages, stop.signal, timed).catch(() => {});
    if (reply.raw.writableNeedDrain) reply.raw.destroy();
    else reply.raw.end();
  } finally {
    stop.abort();
    stop.release();
    caller.channels--;
    service.metrics.subscribers.dec();
  }
}

export const channelRoute: Route = {
  method: "GET",
  path: "/v1/streams/:stream/channel",
  summary: "Catch up, then follow. Each message's `id` is its cursor, which for an event is its `seq`.",
  roles: ["principal", "auditor"],
  query,
  response: "text/event-stream",
  handle,
};
