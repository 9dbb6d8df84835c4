/** The public API, with the signed-in token. Paths are relative, so the console works behind a proxy's prefix. */

import { createParser } from "eventsource-parser";
import { useEffect, useState } from "preact/hooks";
import { queryText, session } from "./address.ts";
import { renewIfDue } from "./sign-in.ts";

const reconnectMs = 1_500;

export class Refusal extends Error {
  /** 0 when the service did not answer. */
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** One renewal at a time, since a refresh token may be good for one use. */
let renewing = Promise.resolve();

export async function send(path: string, body?: object, signal?: AbortSignal): Promise<Response> {
  renewing = renewing.then(renewIfDue);
  await renewing;
  const headers = { authorization: `Bearer ${session.token}`, "content-type": "application/json" };
  const response = await fetch(`v1/${path}`, {
    method: body ? "POST" : "GET",
    headers,
    body: JSON.stringify(body),
    signal,
  }).catch(() => {
    throw new Refusal(0, "The service cannot be reached.");
  });
  if (response.ok) return response;
  const problem = (await response.json().catch(() => ({}))) as { detail?: string };
  throw new Refusal(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

export async function call<T>(path: string, body?: object, signal?: AbortSignal): Promise<T> {
  return (await send(path, body, signal)).json() as Promise<T>;
}

export const streamPath = (stream: string, route = "", params: Parameters<typeof queryText>[0] = {}): string =>
  `streams/${encodeURIComponent(stream)}${route && `/${route}`}${queryText(params)}`;

export interface Loaded<T> {
  data?: T;
  error?: Refusal;
}

/** Loads whenever `key` changes, and again while the service is away. The last answer stays until the next comes. */
export function useLoaded<T>(key: unknown, load: ((signal: AbortSignal) => Promise<T>) | null): Loaded<T> {
  const [loaded, setLoaded] = useState<Loaded<T>>({});
  const [tries, setTries] = useState(0);
  useEffect(() => {
    const stop = new AbortController();
    if (load === null) setLoaded({});
    load?.(stop.signal).then(
      (data) => stop.signal.aborted || setLoaded({ data }),
      (error: Refusal) => {
        if (stop.signal.aborted) return;
        setLoaded({ error });
        if (error.status === 0 || error.status === 503)
          setTimeout(() => stop.signal.aborted || setTries(tries + 1), reconnectMs);
      },
    );
    return () => stop.abort();
  }, [JSON.stringify(key), load === null, tries, session.id]);
  return loaded;
}

export function useApi<T>(path: string | null, body?: object, version?: unknown): Loaded<T> {
  return useLoaded([path, body, version], path === null ? null : (signal) => call<T>(path, body, signal));
}

/** The stream's head, kept up by its channel. */
export function useLiveHead(stream: string, start: number): { head: number; connected: boolean } {
  const [head, setHead] = useState(start);
  const [connected, setConnected] = useState(true);
  useEffect(() => {
    const stop = new AbortController();
    let after = String(start);
    const listen = async (): Promise<void> => {
      const { body } = await send(streamPath(stream, "channel", { after }), undefined, stop.signal);
      const parser = createParser({
        onEvent({ id = after }) {
          after = id;
        },
      });
      const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
      setConnected(true);
      for (let read = await reader?.read(); read?.value !== undefined; read = await reader?.read()) {
        parser.feed(read.value);
        setHead(Number.parseInt(after, 10));
        // A busy stream is redrawn a few times a second, not once for each event.
        await new Promise((resolve) => setTimeout(resolve, 200));
      }
    };
    void (async () => {
      while (!stop.signal.aborted) {
        await listen().catch(() => {});
        setConnected(false);
        await new Promise((resolve) => setTimeout(resolve, reconnectMs));
      }
    })();
    return () => stop.abort();
  }, [stream, session.id]);
  return { head, connected };
}

/** Counts up while it is on, for what changes with no event: a run's progress, or a wall clock. */
export function useTicks(everyMs: number | null): number {
  const [ticks, setTicks] = useState(0);
  useEffect(() => {
    const timer = everyMs === null ? undefined : setInterval(() => setTicks((count) => count + 1), everyMs);
    return () => clearInterval(timer);
  }, [everyMs]);
  return ticks;
}
