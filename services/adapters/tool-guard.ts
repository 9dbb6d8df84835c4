/** What the framework adapters share: a table of needs by tool name, and what a model is told of a refusal. */

import { linkSignals, unlessAborted } from "../../processors/concurrency.ts";
import {
  parseGuardOptions,
  type GuardOptions as StreamGuardOptions,
  type Waiting,
} from "../../processors/ledger/guard/approval.ts";
import type { GuardContext } from "../../processors/ledger/guard/claim.ts";
import type { GuardNeed, Stream } from "../../processors/ledger/stream/stream.ts";
import { badInput, messageOf, publicErrorOf, quote, ResidualAuthError } from "../../schemas/errors.ts";
import { inputText, requireExactResources } from "./tool-input.ts";

export type Needs = GuardNeed | readonly GuardNeed[];

/** What a call of one tool needs, or a function of its input that says so. A tool that needs nothing is `"unguarded"`. */
export type ToolNeed<Input> = Needs | ((input: Input) => Needs | Promise<Needs>) | "unguarded";

/** Whatever `stream.guard` takes after the need. */
export type GuardOptions = [options?: StreamGuardOptions];

/** Its message is written for a model: a reason, and no invitation to repeat the call. */
export class Refusal extends ResidualAuthError {
  constructor(cause: unknown, hasBegun: boolean) {
    const lead = hasBegun
      ? "Stopped while running, so part of the work may have been done."
      : "Not allowed, and not run.";
    super(
      cause instanceof ResidualAuthError ? cause.code : "UNAVAILABLE",
      `${lead} ${messageOf(publicErrorOf(cause))}`,
      { cause },
    );
  }
}

export const isAsyncIterable = (value: unknown): value is AsyncIterable<unknown> =>
  typeof (value as AsyncIterable<unknown> | null | undefined)?.[Symbol.asyncIterator] === "function";

export class ToolGuard {
  private readonly stream: Stream;
  private readonly needs: Map<string, ToolNeed<never> | undefined>;
  private readonly waiting: Waiting | undefined;

  /** A misspelt name must not leave a tool unguarded in silence, so the names must be exactly those of the needs. */
  constructor(stream: Stream, names: readonly string[], needs: object, options: GuardOptions) {
    this.stream = stream;
    this.needs = new Map(Object.entries(needs));
    this.waiting = parseGuardOptions(...options);
    for (const name of names) {
      if (this.needs.get(name) == null)
        throw badInput(`The tool ${quote(name)} has no need. Give it one, or "unguarded".`, name);
    }
    for (const name of this.needs.keys())
      if (!names.includes(name)) throw badInput(`There is a need for ${quote(name)}, and no such tool.`, name);
  }

  /** Whether the tool is to be wrapped. One that runs somewhere else cannot be. */
  guards(name: string, runsHere: boolean): boolean {
    if (this.needs.get(name) === "unguarded") return false;
    if (runsHere) return true;
    throw badInput(`The tool ${quote(name)} does not run in this process, so it can only be "unguarded".`, name);
  }

  /** Whether the tool's need is made from its input. */
  readsInput(name: string): boolean {
    return typeof this.needs.get(name) === "function";
  }

  needsOf(name: string, input: unknown): Needs | Promise<Needs> {
    const need = this.needs.get(name);
    return typeof need === "function" ? need(input as never) : (need as Needs);
  }

  /** Runs the work only on allow, with a signal that fires with the framework's or when the authority ends. */
  async run(
    name: string,
    needs: Needs,
    frameworkSignal: AbortSignal | undefined,
    work: (signal: AbortSignal) => unknown,
    input: unknown,
  ): Promise<unknown> {
    frameworkSignal?.throwIfAborted();
    const stop = linkSignals(frameworkSignal);
    const waitEnds = linkSignals(frameworkSignal, this.waiting?.signal);
    let authority: AbortSignal | undefined;
    const explained = (error: unknown): unknown => {
      if (authority?.aborted) return new Refusal(authority.reason, true);
      return authority === undefined && error instanceof ResidualAuthError ? new Refusal(error, false) : error;
    };
    const begin = ({ signal }: GuardContext): Promise<unknown> => {
      authority = signal;
      signal.addEventListener("abort", () => stop.abort(signal.reason), { once: true });
      stop.signal.throwIfAborted();
      // The tool never asked for our signal, so it gets no time to wind down: its result is withheld at once.
      return unlessAborted(Promise.resolve(work(stop.signal)), signal);
    };
    let result: unknown;
    try {
      result = await this.stream.guard<[], Promise<unknown>>(
        begin,
        this.named(name, needs, input),
        this.optionsWith(waitEnds.signal),
      )();
    } catch (error) {
      throw explained(error);
    } finally {
      waitEnds.release();
      if (!isAsyncIterable(result)) stop.release();
    }
    return isAsyncIterable(result) ? relay(result, explained, stop.release) : result;
  }

  /** The tool's name is recorded with the attempt. An approver is shown its whole input. */
  private named(tool: string, needs: Needs, input: unknown): Needs {
    const listed = [needs].flat();
    const shown = this.waiting && { input: inputText(input) };
    if (this.readsInput(tool)) requireExactResources(input, listed);
    return listed.map((need) => ({ tool, ...shown, ...need }));
  }

  private optionsWith(signal: AbortSignal): StreamGuardOptions {
    if (this.waiting === undefined) return {};
    const { timeoutMs, ...rest } = this.waiting;
    return { approval: { ...rest, timeout: timeoutMs, signal } };
  }
}

async function* relay(
  items: AsyncIterable<unknown>,
  explained: (error: unknown) => unknown,
  release: () => void,
): AsyncGenerator<unknown, unknown> {
  try {
    return yield* items;
  } catch (error) {
    throw explained(error);
  } finally {
    release();
  }
}

/** A copy with the same class and hidden properties, which frameworks inspect. */
export function copyWith<T extends object>(original: T, members: object): T {
  const descriptors = { ...Object.getOwnPropertyDescriptors(original), ...Object.getOwnPropertyDescriptors(members) };
  return Object.create(Object.getPrototypeOf(original), descriptors);
}
