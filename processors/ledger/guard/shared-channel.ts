/** One channel for each principal, however many of its guarded calls are under way. */
import type { ChannelMessage } from "../../../schemas/ledger/channel-message.ts";
import type { Backend } from "../backend.ts";

interface SharedChannel {
  listeners: Set<(message: ChannelMessage) => void>;
  stop: AbortController;
  closing?: NodeJS.Timeout;
}

/** The next call often comes at once. And closing a thousand channels must not delay the stopping of their tools. */
const lingerMs = 250;

/** Held weakly, so it keeps no connection alive. The key is a stream's name, which has no space, and a principal. */
const channelsOf = new WeakMap<Backend, Map<string, SharedChannel>>();

/**
 * Calls the listener whenever a grant of the principal's ends, until the returned function is called. It is only a
 * hint, and stays silent if the channel fails. A listener that joins an open channel may miss ends from before now.
 */
export function onGrantEnded(
  backend: Backend,
  where: { stream: string; principal: string; after: number },
  listener: (message: ChannelMessage) => void,
): () => void {
  const { stream, principal, after } = where;
  const channels = channelsOf.get(backend) ?? new Map<string, SharedChannel>();
  channelsOf.set(backend, channels);
  const key = `${stream} ${principal}`;
  const open = channels.get(key);
  const channel = open ?? { listeners: new Set(), stop: new AbortController() };
  const forget = (): void => {
    if (channels.get(key) === channel) channels.delete(key);
  };
  const listen = async (): Promise<void> => {
    for await (const message of backend.subscribe(stream, {
      after,
      principal,
      mark_last: true,
      signal: channel.stop.signal,
    })) {
      if (message.ends !== undefined) for (const notify of channel.listeners) notify(message);
    }
  };
  clearTimeout(channel.closing);
  channel.listeners.add(listener);
  if (open === undefined) {
    channels.set(key, channel);
    listen().then(forget, forget);
  }
  return () => {
    channel.listeners.delete(listener);
    if (channel.listeners.size > 0) return;
    clearTimeout(channel.closing);
    channel.closing = setTimeout(() => {
      channel.stop.abort();
      forget();
    }, lingerMs).unref();
  };
}
