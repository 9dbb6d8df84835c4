/** Connections to whichever host is the primary now, and PostgreSQL's errors in our words. */
import { hasCode, messageOf, ResidualAuthError } from "../../../schemas/errors.ts";
import { Semaphore } from "../../concurrency.ts";
import { Connection, type Statement, sqlState } from "./connection.ts";
import type { PostgresSettings } from "./settings.ts";
import type { Address } from "./url.ts";

/** Appends and head lookups have a connection each besides, so no long read holds them up. */
const maxBackgroundQueries = 4;
/** A firewall may have forgotten an older one in silence, and an append cannot be tried twice. */
const maxIdleMs = 60_000;
const maxConflicts = 8;
/** A serialization failure and a deadlock. Nothing was committed. */
const rolledBack = ["40001", "40P01"];
/** Connection faults, a shutdown, a standby, and a wait for a lock that a stuck commit holds. */
const serverIsGone = /^(08|57P|25006|55P03)/;

export type Query = <Row extends unknown[]>(statement: Statement, values: unknown[]) => Promise<Row[]>;

/** Whether the server was away, and did not refuse the request itself. */
export function isOutage(error: unknown): boolean {
  if (!hasCode(error, "UNAVAILABLE")) return false;
  const state = sqlState(error.cause);
  return state === undefined || serverIsGone.test(state) || rolledBack.includes(state);
}

export class Pool {
  readonly settings: PostgresSettings;
  private readonly onPassOver: () => void;
  private hosts: Address[];
  private idle: Connection[] = [];
  private readonly background = new Semaphore(maxBackgroundQueries);
  private closed = false;

  constructor(settings: PostgresSettings, onPassOver: () => void) {
    this.onPassOver = onPassOver;
    this.settings = settings;
    this.hosts = settings.hosts;
  }

  /** For what a check or an append does not wait on. */
  query<Row extends unknown[]>(statement: Statement, values: unknown[] = []): Promise<Row[]> {
    return this.background.run(() => this.queryNow<Row>(statement, values));
  }

  /** The caller bounds how many of these run at once. */
  queryNow<Row extends unknown[]>(statement: Statement, values: unknown[]): Promise<Row[]> {
    return this.use((connection) => connection.query<Row>(statement, values), statement.repeatable === true);
  }

  /** A connection that fails is not used again, so no transaction is left open. */
  async use<T>(work: (connection: Connection) => Promise<T>, repeatable: boolean): Promise<T> {
    for (let attempt = 0; ; attempt++) {
      const connection = this.takeIdle() ?? (await this.connect());
      try {
        const result = await work(connection);
        this.release(connection);
        return result;
      } catch (error) {
        connection.end();
        if (error instanceof ResidualAuthError) throw error;
        const state = sqlState(error);
        if (state !== undefined && rolledBack.includes(state) && attempt < maxConflicts) continue;
        if (state !== undefined && !serverIsGone.test(state)) throw this.unavailable(error, "refused a request");
        this.passOver(connection.address);
        if (!repeatable || attempt > 0) throw this.unavailable(error);
      }
    }
  }

  unavailable(cause: unknown, problem = "cannot be reached"): ResidualAuthError {
    const message = `The log ${this.settings.name} ${problem} (${messageOf(cause)}), so nothing is allowed.`;
    return new ResidualAuthError("UNAVAILABLE", message, { cause });
  }

  close(): void {
    this.closed = true;
    for (const connection of this.idle.splice(0)) connection.end();
  }

  private takeIdle(): Connection | undefined {
    for (let connection = this.idle.pop(); connection !== undefined; connection = this.idle.pop()) {
      const usable = !connection.closed && connection.address === this.hosts[0];
      if (usable && performance.now() - connection.lastUsedAt < maxIdleMs) return connection;
      connection.end();
    }
    return undefined;
  }

  private release(connection: Connection): void {
    connection.lastUsedAt = performance.now();
    if (this.closed) connection.end();
    else this.idle.push(connection);
  }

  private async connect(): Promise<Connection> {
    if (this.closed) throw this.unavailable("it has been closed");
    const connection = await Connection.toPrimary(this.hosts, this.settings).catch((error: unknown) => {
      throw this.unavailable(error);
    });
    connection.unref();
    this.hosts = [connection.address, ...this.hosts.filter((host) => host !== connection.address)];
    return connection;
  }

  /** A primary that has been replaced still takes connections, so a host that fails goes to the back. */
  private passOver(address: Address): void {
    this.hosts = [...this.hosts.filter((host) => host !== address), address];
    for (const connection of this.idle.splice(0)) connection.end();
    this.onPassOver();
  }
}
