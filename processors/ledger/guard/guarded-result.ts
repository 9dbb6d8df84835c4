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
const abandoned = new FinalizationRegistry<AuthorityWatch>((watch) => watch.finish());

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
    let isOver = true;
    try {
      if (name !== "return") await confirm();
      const pending = withAuthority(context, () => source[name]?.(value));
      const result = (await unlessAborted(Promise.resolve(pending), watch.signal)) ?? { done: true, value };
      if (!result.done) await confirm();
      items++;
      isOver = result.done === true;
      return result;
    } finally {
      if (isOver) watch.finish();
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
  abandoned.register(iterator, watch);
  return iterator;
}

/** It cannot wait for a check, so it stops at the first step after the signal has fired. */
function guardSyncIterator(source: Iterator<unknown>, call: GuardedCall): Generator<unknown> {
  const { watch, context } = call;
  const step = (name: Step) => (value?: unknown) => {
    if (name !== "return") watch.signal.throwIfAborted();
    let isOver = true;
    try {
      const result = withAuthority(context, () => source[name]?.(value)) ?? { done: true, value };
      isOver = result.done === true;
      return result;
    } finally {
      if (isOver) watch.finish();
    }
  };
  closeOnAbort(source, call);
  const iterator = {
    next: step("next"),
    return: step("return"),
    throw: step("throw"),
    [Symbol.iterator]: () => iterator,
  };
  abandoned.register(iterator, watch);
  return iterator;
}

function guardWebStream(source: ReadableStream<unknown>, call: GuardedCall): ReadableStream<unknown> {
  const reader = source.getReader();
  const { signal } = call.watch;
  const cancel = (reason: unknown): Promise<void> => reader.cancel(reason).catch(() => {});
  const items = guardAsyncIterator({ next: () => reader.read() as Promise<IteratorResult<unknown>> }, call);
  signal.addEventListener("abort", () => cancel(signal.reason), { once: true });
  return new ReadableStream(
    {
      async pull(controller) {
        const { done, value } = await items.next();
        if (done) controller.close();
        else controller.enqueue(value);
      },
      cancel(reason) {
        call.watch.finish();
        return cancel(reason);
      },
    },
    // With no queue, nothing that was read before a revoke can be handed over after it.
    { highWaterMark: 0 },
  );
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
  finished(stream, () => watch.finish());
  if (stream instanceof Readable) {
    const iterate = stream[Symbol.asyncIterator].bind(stream);
    stream[Symbol.asyncIterator] = () => guardAsyncIterator(iterate(), call);
  }
  return stream;
}

function guardAsyncIterable(source: AsyncIterable<unknown>, call: GuardedCall): AsyncIterable<unknown> {
  if (hasMethod(source, "next")) return overriding(source, guardAsyncIterator(source as AsyncGenerator, call));
  const iterable = overriding(source, {
    [Symbol.asyncIterator]() {
      const iterator = withAuthority(call.context, () => source[Symbol.asyncIterator]());
      // The watch must last as long as the iterator, which outlives this wrapper in a `for await`.
      abandoned.unregister(call.watch);
      return guardAsyncIterator(iterator, call);
    },
  });
  abandoned.register(iterable, call.watch, call.watch);
  return iterable;
}

/** A result whose work goes on, wrapped so that it stops with its authority. Null for a plain value. */
export function guardOngoing(result: unknown, call: GuardedCall): object | null {
  if (typeof result !== "object" || result === null) return null;
  if (result instanceof Readable || result instanceof Writable) return guardNodeStream(result, call);
  if (hasMethod(result, "getReader")) return guardWebStream(result as ReadableStream, call);
  if (hasMethod(result, "arrayBuffer") && result instanceof Response) {
    return result.body === null || result.bodyUsed ? null : guardResponse(result, result.body, call);
  }
  if (hasMethod(result, Symbol.asyncIterator)) return guardAsyncIterable(result as AsyncIterable<unknown>, call);
  if (hasMethod(result, Symbol.iterator) && hasMethod(result, "next")) {
    return overriding(result, guardSyncIterator(result as Iterator<unknown>, call));
  }
  return null;
}
