/** Small tools for waiting. None leaves a listener or a timer behind. */

/** Resolves after the time, or early when the signal fires. Node's own builds an exception then, and ignores a simulated clock. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Notifier().next(signal, ms);
}

/** Resolves after the input and output that is ready now has been handled. */
export const yieldToEventLoop = (): Promise<void> => new Promise((resolve) => setImmediate(resolve));

/** A wait before try number `attempt` (from 0), with jitter so that rivals fall out of step. */
export function backoffMs(attempt: number, firstMs: number, maxMs: number): number {
  return Math.min(maxMs, firstMs * 2 ** attempt) * (0.5 + Math.random() / 2);
}

/** Wakes everyone who waits, at each `notify`. */
export class Notifier {
  private readonly waiters = new Set<() => void>();

  get waiting(): number {
    return this.waiters.size;
  }

  /** Resolves at the next `notify`, when the signal fires, or after the time-out. */
  next(signal?: AbortSignal, timeoutMs = Infinity): Promise<void> {
    return new Promise((resolve) => {
      if (signal?.aborted) return resolve();
      const done = (): void => {
        this.waiters.delete(done);
        clearTimeout(timer);
        signal?.removeEventListener("abort", done);
        resolve();
      };
      const timer = timeoutMs === Infinity ? undefined : setTimeout(done, Math.min(timeoutMs, 2 ** 31 - 1));
      this.waiters.add(done);
      signal?.addEventListener("abort", done);
    });
  }

  notify(): void {
    for (const wake of this.waiters) wake();
  }
}

/** Runs at most so many pieces of work at once, in the order they came. */
export class Semaphore {
  private free: number;
  private readonly queue: (() => void)[] = [];

  constructor(atOnce = 1) {
    this.free = atOnce;
  }

  /** Work that is `urgent` goes ahead of all that waits. */
  async run<T>(work: () => Promise<T> | T, urgent = false): Promise<T> {
    if (this.free > 0) this.free--;
    else await new Promise<void>((resolve) => this.queue[urgent ? "unshift" : "push"](resolve));
    try {
      return await work();
    } finally {
      const next = this.queue.shift();
      if (next) next();
      else this.free++;
    }
  }
}

/**
 * Lets concurrent callers share one lookup. A caller never joins a lookup that has already begun, so what it gets is
 * at least as new as its call.
 */
export function singleFlight<T>(lookup: () => Promise<T>): () => Promise<T> {
  let next: Promise<T> | null = null;
  let running: Promise<unknown> = Promise.resolve();
  return () => {
    next ??= running.then(yieldToEventLoop).then(() => {
      next = null;
      const result = lookup();
      running = result.catch(() => {});
      return result;
    });
    return next;
  };
}

/** A controller that also fires with any of these signals, until it is released. */
export function linkSignals(...signals: (AbortSignal | undefined)[]): AbortController & { release(): void } {
  const controller = new AbortController();
  const abort = (): void => controller.abort(signals.find((signal) => signal?.aborted)?.reason);
  for (const signal of signals) signal?.addEventListener("abort", abort);
  if (signals.some((signal) => signal?.aborted)) abort();
  const release = (): void => {
    for (const signal of signals) signal?.removeEventListener("abort", abort);
  };
  return Object.assign(controller, { release });
}

/** Settles as the promise does, or rejects with the signal's reason as soon as it fires. */
export function unlessAborted<T>(pending: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const onAbort = (): void => reject(signal.reason);
    if (signal.aborted) onAbort();
    signal.addEventListener("abort", onAbort, { once: true });
    pending.then(resolve, reject).finally(() => signal.removeEventListener("abort", onAbort));
  });
}

/** Long work gives way this often. A check needs a few turns of the event loop, and waits one slice for each. */
const sliceMs = 2;

/** Lets long work on this thread give way to others. */
export class TimeSlicer {
  private startedMs = performance.now();

  get isDue(): boolean {
    return performance.now() - this.startedMs >= sliceMs;
  }

  /** Resolves at once, unless the work has had the thread for a whole slice. */
  async pause(): Promise<void> {
    if (!this.isDue) return;
    await yieldToEventLoop();
    this.startedMs = performance.now();
  }
}

/** Runs work that pauses now and then, giving way at its pauses. */
export async function inSlices<T>(steps: Generator<void, T, void>): Promise<T> {
  const slicer = new TimeSlicer();
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    if (slicer.isDue) await slicer.pause();
  }
}

/** The same, but it gives the work up, and resolves to null, as soon as `isWanted` answers false. */
export function inSlicesWhile<T>(steps: Generator<void, T, void>, isWanted: () => boolean): Promise<T | null> {
  function* untilUnwanted(): Generator<void, T | null, void> {
    while (isWanted()) {
      const step = steps.next();
      if (step.done) return step.value;
      yield;
    }
    return null;
  }
  return inSlices(untilUnwanted());
}
