/** A tool's work may go on after it returns, in an iterator or a stream. These keep it under watch until it ends. */
import { finished, Readable, Writable } from "node:stream";
import { unlessAborted } from "../../concurrency.ts";
import type { AuthorityWatch } from "./authority-watch.ts";
import type { GuardContext } from "./claim.ts";
import { withAuthority } from "./current-authority.ts";

/** So many items each get checks of their own. Later ones may rest on a check this recent, so that bulk stays fast. */
const itemsCheckedAlone = 100;
const checkSharedMs = 5;

/** A result that is dropped half read never reports its end. */
const abandoned = new FinalizationRegistry<() => void>((release) => release());

export interface GuardedCall {
  watch: AuthorityWatch;
  context: GuardContext;
}

type Step = "next" | "return" | "throw";

const hasMethod = (value: object, key: PropertyKey): boolean => typeof Reflect.get(value, key) === "function";

/** The same object with some members replaced. Its other methods still run on the original, private fields and all. */
function overriding<T extends object>(target: T, members: object): T {
  return new Proxy(target, {
    get(_, key) {
      if (Object.hasOwn(members, key)) return Reflect.get(members, key);
      const value: unknown = Reflect.get(target, key);
      return typeof value === "function" && key !== "constructor" ? value.bind(target) : value;
    },
  });
}

/** Lets a generator run its `finally` blocks. One that is in the middle of a step does so when the step ends. */
function closeOnAbort(source: Iterator<unknown> | AsyncIterator<unknown>, { watch, context }: GuardedCall): void {
  const close = async (): Promise<unknown> => withAuthority(context, () => source.return?.());
  watch.signal.addEventListener("abort", () => close().catch(() => {}), { once: true });
}

/** Confirms the authority before each step is begun, and again before its item is handed over. */
function guardAsyncIterator(source: AsyncIterator<unknown>, call: GuardedCall): AsyncGenerator<unknown> {
  const { watch, context } = call;
  const release = watch.hold();
  let isOver = false;
  let items = 0;
  let confirmedAt = 0;
  const confirm = async (): Promise<void> => {
    watch.signal.throwIfAborted();
    if (items >= itemsCheckedAlone && performance.now() - confirmedAt < checkSharedMs) return;
    await unlessAborted(watch.confirm(), watch.signal);
    confirmedAt = performance.now();
  };
  const step = async (name: Step, value: unknown): Promise<IteratorResult<unknown>> => {
    if (name === "return" && watch.signal.aborted) return { done: true, value };
    if (isOver && !watch.signal.aborted) return { done: true, value: name === "return" ? value : undefined };
    isOver = true;
    try {
      if (name !== "return") await confirm();
      const pending = withAuthority(context, () => source[name]?.(value));
      const result = (await unlessAborted(Promise.resolve(pending), watch.signal)) ?? { done: true, value };
      if (!result.done) await confirm();
      items++;
      isOver = result.done === true;
      return result;
    } finally {
      if (isOver) release();
    }
  };
  closeOnAbort(source, call);
  let previous: Promise<unknown> = Promise.resolve();
  // Steps that are asked for at once are answered in order, as a generator's are.
  const queued = (name: Step) => (value?: unknown) => {
    const result = previous.then(() => step(name, value));
    previous = result.catch(() => {});
    return result;
  };
  const iterator = {
    next: queued("next"),
    return: queued("return"),
    throw: queued("throw"),
    [Symbol.asyncIterator]: () => iterator,
  };
  abandoned.register(iterator, release);
  return iterator;
}

/** It cannot wait for a check, so it stops at the first step after the signal has fired. */
function guardSyncIterator(source: Iterator<unknown>, call: GuardedCall): Generator<unknown> {
  const { watch, context } = call;
  const release = watch.hold();
  let isOver = false;
  const step = (name: Step) => (value?: unknown) => {
    if (name !== "return") watch.signal.throwIfAborted();
    if (isOver && !watch.signal.aborted) return { done: true, value: name === "return" ? value : undefined };
    isOver = true;
    try {
      const result = withAuthority(context, () => source[name]?.(value)) ?? { done: true, value };
      isOver = result.done === true;
      return result;
    } finally {
      if (isOver) release();
    }
  };
  closeOnAbort(source, call);
  const iterator = {
    next: step("next"),
    return: step("return"),
    throw: step("throw"),
    [Symbol.iterator]: () => iterator,
  };
  abandoned.register(iterator, release);
  return iterator;
}

function isByteStream(stream: ReadableStream<unknown>): boolean {
  try {
    stream.getReader({ mode: "byob" }).releaseLock();
    return true;
  } catch {
    return false;
  }
}

function guardWebStream(source: ReadableStream<unknown>, call: GuardedCall): ReadableStream<unknown> {
  const type = isByteStream(source) ? "bytes" : undefined;
  const reader = source.getReader();
  const { signal } = call.watch;
  const cancel = (reason: unknown): Promise<void> => reader.cancel(reason).catch(() => {});
  const items = guardAsyncIterator({ next: () => reader.read() as Promise<IteratorResult<unknown>> }, call);
  signal.addEventListener("abort", () => cancel(signal.reason), { once: true });
  const underlying: UnderlyingSource = {
    type,
    start(controller) {
      // A reader with a small buffer of its own leaves the rest of a chunk queued. This must not keep the stream alive.
      const held = new WeakRef(controller);
      signal.addEventListener("abort", failWith.bind(null, held, signal), { once: true });
    },
    async pull(controller) {
      const { done, value } = await items.next();
      if (!done) return controller.enqueue(value as Uint8Array<ArrayBuffer>);
      controller.close();
      if ("byobRequest" in controller) controller.byobRequest?.respond(0);
    },
    async cancel(reason) {
      await cancel(reason);
      await items.return(undefined);
    },
  };
  // With no queue, nothing that was read before a revoke can be handed over after it.
  return new ReadableStream(underlying, { highWaterMark: 0 });
}

function failWith(controller: WeakRef<{ error(reason: unknown): void }>, signal: AbortSignal): void {
  controller.deref()?.error(signal.reason);
}

/** The authority is confirmed before each write. */
function guardWebSink(sink: WritableStream<unknown>, { watch, context }: GuardedCall): WritableStream<unknown> {
  const [writer, release] = [sink.getWriter(), watch.hold()];
  const abort = (reason: unknown): Promise<void> => writer.abort(reason).catch(() => {});
  const confirmed = async (step: () => Promise<void>): Promise<void> => {
    await unlessAborted(watch.confirm(), watch.signal);
    await unlessAborted(withAuthority(context, step), watch.signal);
  };
  watch.signal.addEventListener("abort", () => abort(watch.signal.reason), { once: true });
  writer.closed.then(release, release);
  const guarded = new WritableStream({
    write: (chunk) => confirmed(() => writer.write(chunk)),
    close: () => confirmed(() => writer.close()),
    abort,
  });
  abandoned.register(guarded, release);
  return guarded;
}

function guardResponse(response: Response, body: ReadableStream<unknown>, call: GuardedCall): Response {
  const guarded = new Response(guardWebStream(body, call), response);
  const { url, redirected, type } = response;
  return Object.defineProperties(guarded, {
    url: { value: url },
    redirected: { value: redirected },
    type: { value: type },
  });
}

/** It stays the same object, since callers rely on its class: a file's stream, a socket, an HTTP message. */
function guardNodeStream(stream: Readable | Writable, call: GuardedCall): Readable | Writable {
  const { watch } = call;
  const stop = (): void => {
    // A destroyed stream would still give out what it has buffered.
    if (stream instanceof Readable) stream.read = () => null;
    stream.destroy(watch.signal.reason);
  };
  watch.signal.addEventListener("abort", stop, { once: true });
  finished(stream, watch.hold());
  // Whoever drives the stream, its own code finds the call that made it.
  for (const name of ["_read", "_write", "_writev", "_final"]) {
    const method: unknown = Reflect.get(stream, name);
    if (typeof method !== "function") continue;
    Reflect.set(stream, name, (...args: unknown[]) => withAuthority(call.context, () => method.apply(stream, args)));
  }
  if (stream instanceof Readable) {
    const iterate = stream[Symbol.asyncIterator].bind(stream);
    stream[Symbol.asyncIterator] = () => guardAsyncIterator(iterate(), call);
  }
  return stream;
}

function guardAsyncIterable(source: AsyncIterable<unknown>, call: GuardedCall): AsyncIterable<unknown> {
  if (hasMethod(source, "next")) return overriding(source, guardAsyncIterator(source as AsyncGenerator, call));
  const release = call.watch.hold();
  const iterable = overriding(source, {
    /** Each pass holds the watch for itself, so one that begins after another has ended is checked too. */
    [Symbol.asyncIterator]() {
      try {
        call.watch.signal.throwIfAborted();
        return guardAsyncIterator(
          withAuthority(call.context, () => source[Symbol.asyncIterator]()),
          call,
        );
      } finally {
        release();
      }
    },
  });
  abandoned.register(iterable, release);
  return iterable;
}

/** A result whose work goes on, wrapped so that it stops with its authority. Null for a plain value. */
export function guardOngoing(result: unknown, call: GuardedCall): object | null {
  if (typeof result !== "object" || result === null) return null;
  if (result instanceof Readable || result instanceof Writable) return guardNodeStream(result, call);
  if (hasMethod(result, "getReader")) return guardWebStream(result as ReadableStream, call);
  if (hasMethod(result, "getWriter")) return guardWebSink(result as WritableStream, call);
  if (hasMethod(result, "arrayBuffer") && result instanceof Response) {
    return result.body === null || result.bodyUsed ? null : guardResponse(result, result.body, call);
  }
  if (hasMethod(result, Symbol.asyncIterator)) return guardAsyncIterable(result as AsyncIterable<unknown>, call);
  if (hasMethod(result, Symbol.iterator) && hasMethod(result, "next")) {
    return overriding(result, guardSyncIterator(result as Iterator<unknown>, call));
  }
  return null;
}
