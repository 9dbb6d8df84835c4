import { setMaxListeners } from "node:events";
import { NotLeaderError } from "@eventstore/db-client";
import { count } from "../../../schemas/limits.ts";
import { backoffMs, sleep } from "../../concurrency.ts";
import { Connection } from "./connection.ts";
import { isRefusal, translateError } from "./errors.ts";
import { discoverLeader, hostAndPort } from "./gossip.ts";
import type { KurrentSettings } from "./settings.ts";

/** Enough to lose a node, be sent on by a follower, and reach the new leader, with one to spare. */
const maxAttempts = 4;

/** Settles as the work does, or rejects as soon as the signal fires. */
function unlessAborted<T>(work: Promise<T>, signal: AbortSignal): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal.removeEventListener("abort", abort));
  });
}

/** Keeps a connection to the leader, of a cluster or of a single server, and replaces it after any fault. */
export class Cluster {
  readonly settings: KurrentSettings;
  private readonly closing = new AbortController();
  private connection: Connection | null = null;
  private discovering: Promise<string> | null = null;
  private redirect: string | null = null;
  private lastFailed: string | null = null;

  constructor(settings: KurrentSettings) {
    this.settings = settings;
    setMaxListeners(0, this.closed);
  }

  get closed(): AbortSignal {
    return this.closing.signal;
  }

  /**
   * Runs work on the leader, and again on a new connection after a fault, so it must be safe to repeat. It fails once
   * `defaultDeadline` has passed with no answer. Long work calls `progress` to start that time again.
   */
  async call<T>(work: (connection: Connection, progress: () => void) => Promise<T>): Promise<T> {
    const timeoutMs = this.settings.defaultDeadline;
    const deadline = new AbortController();
    const timer = setTimeout(() => deadline.abort(new Error(`no answer in ${count(timeoutMs)} ms`)), timeoutMs);
    try {
      for (let attempt = 1; ; attempt++) {
        const connection = await unlessAborted(this.connect(), deadline.signal);
        const startedAt = performance.now();
        try {
          connection.closed.throwIfAborted();
          const result = work(connection, () => timer.refresh());
          return await unlessAborted(unlessAborted(result, connection.closed), deadline.signal);
        } catch (error) {
          // A call that spent its time elsewhere says nothing against this connection.
          const cameLate = deadline.signal.aborted && performance.now() - startedAt < timeoutMs / 2;
          if (isRefusal(error) || cameLate) throw error;
          this.drop(connection, error);
          if (deadline.signal.aborted || attempt === maxAttempts) throw error;
        }
        if (attempt > 1) await sleep(backoffMs(attempt - 2, 50, 200), this.closed);
      }
    } catch (error) {
      throw translateError(error, this.settings);
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.closing.abort(new Error("it has been closed"));
    this.connection?.close(this.closed.reason);
  }

  private async connect(): Promise<Connection> {
    this.closed.throwIfAborted();
    if (this.connection) return this.connection;
    this.discovering ??= this.findLeader().finally(() => {
      this.discovering = null;
    });
    const address = await this.discovering;
    this.closed.throwIfAborted();
    this.connection ??= new Connection(address, this.settings);
    return this.connection;
  }

  private async findLeader(): Promise<string> {
    const { discover, seeds } = this.settings;
    const known = this.redirect ?? (discover ? undefined : seeds[0]);
    this.redirect = null;
    return known ?? discoverLeader(this.settings, this.lastFailed, this.closed);
  }

  private drop(connection: Connection, error: unknown): void {
    if (this.connection !== connection) return;
    this.connection = null;
    this.lastFailed = connection.address;
    if (error instanceof NotLeaderError) this.redirect = hostAndPort(error.leader.address, error.leader.port);
    connection.close(error);
  }
}
