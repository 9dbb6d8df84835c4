import { createParser } from "eventsource-parser";
import { backoffMs, linkSignals, sleep } from "../../processors/concurrency.ts";
import { hasCode, ResidualAuthError } from "../../schemas/errors.ts";
import type { ChannelMessage, ChannelOptions } from "../../schemas/ledger/channel-message.ts";
import type { Transport } from "./transport.ts";

/** Once it has been open, a channel outlasts any outage, and goes on from the last message it gave. */
export async function* subscribe(
  transport: Transport,
  path: string,
  options: ChannelOptions,
): AsyncGenerator<ChannelMessage> {
  const stop = linkSignals(options.signal, transport.closed.signal);
  let { after } = options;
  try {
    for (let failures = 0, wasOpen = false; !stop.signal.aborted; failures++) {
      try {
        const headers: Record<string, string> = after === undefined ? {} : { "last-event-id": String(after) };
        const request = {
          query: { principal: options.principal, mark_last: options.mark_last },
          headers,
          signal: stop.signal,
        };
        const body = await transport.send(path, request, async (response) => response.body);
        [failures, wasOpen] = [0, true];
        const arrived: ChannelMessage[] = [];
        const parser = createParser({ onEvent: ({ data }) => arrived.push(JSON.parse(data) as ChannelMessage) });
        const decoder = new TextDecoder();
        for await (const chunk of body as AsyncIterable<Uint8Array>) {
          parser.feed(decoder.decode(chunk, { stream: true }));
          for (const message of arrived.splice(0)) {
            if (stop.signal.aborted) return;
            after = message.cursor;
            yield message;
          }
        }
      } catch (error) {
        const passing = !(error instanceof ResidualAuthError) || hasCode(error, "UNAVAILABLE", "RATE_LIMITED");
        if (!stop.signal.aborted && !(wasOpen && passing)) throw error;
      }
      await sleep(backoffMs(failures, 100, 3_000), stop.signal);
    }
  } finally {
    stop.release();
  }
}
