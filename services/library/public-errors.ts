/** For a process that answers agents from a backend of its own, as the gate and the MCP server do. */
import type { Backend } from "../../processors/ledger/backend.ts";
import { messageOf, publicErrorOf } from "../../schemas/errors.ts";

const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  typeof value === "object" && value !== null && Symbol.asyncIterator in value;

/** The same backend, whose errors name no log, host or file. `tellOperator` gets what they leave out. */
export function withPublicErrors(backend: Backend, tellOperator: (message: string) => void): Backend {
  let lastTold: string | undefined;
  function rethrow(error: unknown): never {
    const [shown, message] = [publicErrorOf(error), messageOf(error)];
    if (shown !== error && message !== lastTold) {
      lastTold = message;
      tellOperator(message);
    }
    throw shown;
  }
  /** Not a generator, whose `return` would wait behind a `next` that is under way. */
  const iterable = (source: AsyncIterable<unknown>): AsyncIterable<unknown> => ({
    [Symbol.asyncIterator]: () => wrapped(source[Symbol.asyncIterator]()),
  });
  function wrapped<T extends object>(target: T): T {
    return new Proxy(target, {
      get(_, name) {
        const member: unknown = Reflect.get(target, name);
        if (name === "requests") return wrapped(member as object);
        if (typeof member !== "function") return member;
        return (...args: unknown[]): unknown => {
          const result: unknown = member.apply(target, args);
          if (result instanceof Promise) return result.catch(rethrow);
          return isAsyncIterable(result) ? iterable(result) : result;
        };
      },
    });
  }
  return wrapped(backend);
}
