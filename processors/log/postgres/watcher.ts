/** Wakes those who wait for a stream to grow: by LISTEN where that works, and by looking in any case. */
import { Notifier } from "../../concurrency.ts";
import { Connection } from "./connection.ts";
import { isOutage } from "./pool.ts";
import { quotedSchema } from "./schema.ts";
import type { PostgresSettings } from "./settings.ts";

/** Without LISTEN, this is how soon a subscriber learns of another node's append. */
const pollMs = 50;
/** A connection can die in silence, which must delay a revoke and never lose it. */
const pollWhileListeningMs = 1_000;
const reconnectMs = 1_000;

interface Waiter {
  seq: number;
  settle(error?: unknown): void;
}

export class Watcher {
  private readonly settings: PostgresSettings;
  private readonly peek: (stream: string) => Promise<number>;
  private readonly waiters = new Map<string, Set<Waiter>>();
  private readonly lookNow = new Notifier();
  private listener: Connection | null = null;
  /** Infinity while connecting, and for good behind a pooler. */
  private listenAt = 0;
  private polling = false;
  private closedWith: Error | null = null;

  constructor(settings: PostgresSettings, peek: (stream: string) => Promise<number>) {
    this.settings = settings;
    this.peek = peek;
  }

  /** It waits out an outage. */
  waitFor(stream: string, seq: number, signal: AbortSignal): Promise<void> {
    if (signal.aborted) return Promise.resolve();
    if (this.closedWith) return Promise.reject(this.closedWith);
    return new Promise((resolve, reject) => {
      const waiters = this.waiters.get(stream) ?? new Set();
      const abort = (): void => waiter.settle();
      const waiter: Waiter = {
        seq,
        settle: (error) => {
          signal.removeEventListener("abort", abort);
          if (waiters.delete(waiter) && waiters.size === 0) this.waiters.delete(stream);
          if (error === undefined) resolve();
          else reject(error);
        },
      };
      this.waiters.set(stream, waiters.add(waiter));
      signal.addEventListener("abort", abort);
      void this.look(stream);
      void this.poll();
    });
  }

  grew(stream: string, head: number): void {
    for (const waiter of this.waiters.get(stream) ?? []) if (waiter.seq <= head) waiter.settle();
  }

  /** A primary that has been replaced keeps the connection open, and has nothing more to tell. */
  listenAfresh(): void {
    this.listener?.destroy();
  }

  close(reason: Error): void {
    this.closedWith = reason;
    for (const waiters of this.waiters.values()) for (const waiter of waiters) waiter.settle(reason);
    this.listener?.end();
    this.lookNow.notify();
  }

  /** False if it failed. */
  private async look(stream: string): Promise<boolean> {
    try {
      this.grew(stream, await this.peek(stream));
      return true;
    } catch (error) {
      if (!isOutage(error)) for (const waiter of this.waiters.get(stream) ?? []) waiter.settle(error);
      return false;
    }
  }

  private async poll(): Promise<void> {
    if (this.polling) return;
    this.polling = true;
    while (this.waiters.size > 0) {
      if (this.listener === null && performance.now() >= this.listenAt) void this.listen();
      await this.lookNow.next(undefined, this.listener ? pollWhileListeningMs : pollMs);
      const looks = await Promise.all([...this.waiters.keys()].map((stream) => this.look(stream)));
      if (looks.includes(false) && !this.closedWith) await this.lookNow.next(undefined, reconnectMs);
    }
    this.polling = false;
  }

  private async listen(): Promise<void> {
    this.listenAt = Infinity;
    const retryLater = (): void => {
      [this.listener, this.listenAt] = [null, performance.now() + reconnectMs];
      this.lookNow.notify();
    };
    const connection = await Connection.toPrimary(this.settings.listenHosts, this.settings).catch(() => null);
    if (connection === null) return retryLater();
    // A pooler takes a LISTEN, and then gives the session, and what it hears, to someone else.
    if (connection.pooled) return connection.end();
    connection.unref();
    connection.onClose(retryLater);
    connection.onNotification((payload) =>
      this.grew(payload.slice(payload.indexOf(" ") + 1), Number.parseInt(payload, 10)),
    );
    await connection.query({ text: `LISTEN ${quotedSchema(this.settings)}` }).catch(() => connection.destroy());
    if (this.closedWith) return connection.end();
    if (!connection.closed) this.listener = connection;
    this.lookNow.notify();
  }
}
