/** An authority channel as server-sent events. */

import { z } from "zod";
import type { ChannelMessage, ChannelOptions } from "../../../schemas/ledger/channel-message.ts";
import { identifier } from "../../../schemas/ledger/fields.ts";
import { requireOwnName } from "../../identity/caller.ts";
import { sendEvents } from "../event-stream.ts";
import { queryOf, type Route, type RouteCall } from "../route.ts";
import { requireLiveGrant } from "../sub-agents.ts";

const query = z.object({
  after: z.string().optional().describe("A seq or a cursor. The Last-Event-ID header overrides it."),
  principal: identifier
    .optional()
    .describe("Only what bears on this principal. A principal's token always gets its own."),
  mark_last: z.boolean().optional().describe("Add `last: true` where the principal's last live grant ends."),
});

async function* watched(
  call: RouteCall,
  pages: AsyncIterable<ChannelMessage[]>,
  timed: (message: ChannelMessage) => void,
): AsyncGenerator<ChannelMessage[]> {
  for await (const messages of pages) {
    for (const message of messages) timed(message);
    yield messages;
    // A sub-agent hears of the end of its grant, and of nothing after that.
    if (messages.some(({ ends }) => ends)) await requireLiveGrant(call.service.authority, call.caller);
  }
}

function handle(call: RouteCall): Promise<void> {
  const { service, caller, stream, request } = call;
  const asked = queryOf(call, query) as ChannelOptions;
  requireOwnName(caller, asked.principal);
  const principal = caller.role === "principal" ? (caller.principal as string) : asked.principal;
  const after = (request.headers["last-event-id"] as string | undefined) || asked.after;
  return sendEvents(call, async (signal) => {
    const { head, policy } = await service.authority.info(stream);
    const pages = service.authority.channel(stream, { ...asked, after, principal, signal }, call.admission.meter);
    // Its first page is empty, and comes once the cursor has been checked.
    await pages.next();
    return watched(call, pages, ({ seq, t, type, ends }) => {
      const ofRevoke = type === "revoke" || (ends !== undefined && ends[0]?.code !== "EXPIRED");
      if (ofRevoke && seq > head) service.metrics.delivered(stream, seq, policy.clock === "wall" ? t : null);
    });
  });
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
