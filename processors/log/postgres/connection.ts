/** One connection to a primary, with a deadline on every query. No other file imports `pg`. */
import { Socket } from "node:net";
import pg from "pg";
import { messageOf } from "../../../schemas/errors.ts";
import { count } from "../../../schemas/limits.ts";
import { type CancelKey, cancelQuery } from "./cancel.ts";
import type { PostgresSettings } from "./settings.ts";
import { type Address, isSocket } from "./url.ts";

export interface Statement {
  /** Under which it is prepared, where that is possible. */
  name?: string;
  text: string;
  /** It changes nothing that matters if it runs twice. */
  repeatable?: boolean;
}

/**
 * SQL that is true where libpq's `target_session_attrs=read-write` would pass the server over. ALTER DATABASE and ALTER
 * ROLE change no session that is already open, so it also reads what a new session would be given.
 */
export const isReadOnly = `(current_setting('transaction_read_only')::bool OR coalesce((
  SELECT split_part(setting, '=', 2)::bool FROM pg_catalog.pg_db_role_setting, unnest(setconfig) setting
  WHERE setting LIKE 'default_transaction_read_only=%' AND setrole IN (0, quote_ident(session_user)::regrole::oid)
    AND setdatabase IN (0, (SELECT oid FROM pg_catalog.pg_database WHERE datname = current_database()))
  ORDER BY setrole DESC, setdatabase DESC LIMIT 1), false))`;

export const readOnlyError = (): Error => new Error("it is read-only, so another server may have taken its place");

/**
 * For the FROM of a statement whose commit must be replicated. Only a warning tells that it was not, and a role's
 * settings may silence those. This lasts through the commit and no longer, so it works behind a pooler.
 */
export const hearingWarnings = "set_config('client_min_messages', 'warning', true)";

/** The server ends a query by itself this long after we have given up, in case our request to cancel it is lost. */
const serverGraceMs = 1_000;

/** The SQLSTATE, if it was the server that refused. */
export function sqlState(error: unknown): string | undefined {
  return error instanceof pg.DatabaseError ? error.code : undefined;
}

/** Our own, so that what a program has set for its own use of `pg` changes nothing here. */
const parsers = new Map<number, (text: string) => unknown>([
  [pg.types.builtins.BOOL, (text) => text === "t"],
  [pg.types.builtins.INT4, Number],
  [pg.types.builtins.INT8, Number],
  [pg.types.builtins.BYTEA, pg.types.getTypeParser(pg.types.builtins.BYTEA)],
]);
const types = { getTypeParser: (oid: number) => parsers.get(oid) ?? String } as pg.CustomTypesConfig;

export class Connection {
  readonly address: Address;
  /** Whether a pooler stands between. Then nothing outlives a transaction: no prepared statement, no LISTEN. */
  pooled = true;
  closed = false;
  lastUsedAt = 0;
  private readonly client: pg.Client;
  private readonly socket = new Socket();
  private readonly queryTimeoutMs: number;
  private unreplicated = false;
  private isCancelling = false;

  /** The first of the addresses that answers as a primary. */
  static async toPrimary(addresses: readonly Address[], settings: PostgresSettings): Promise<Connection> {
    const failures: string[] = [];
    for (const address of addresses) {
      const connection = new Connection(address, settings);
      try {
        await connection.open(settings.connectTimeoutMs);
        return connection;
      } catch (error) {
        connection.destroy();
        const cause = messageOf(error instanceof AggregateError ? error.errors[0] : error);
        const advice = /does not support SSL/.test(cause) ? "; to go without TLS, add sslmode=disable" : "";
        failures.push(`${addresses.length > 1 ? `${address.host}:${address.port}: ` : ""}${cause}${advice}`);
      }
    }
    throw new Error(failures.join("; "));
  }

  private constructor(address: Address, settings: PostgresSettings) {
    const { user, password, database, options, tls } = settings;
    this.address = address;
    this.queryTimeoutMs = settings.queryTimeoutMs;
    this.client = new pg.Client({
      ...address,
      user,
      password,
      database,
      options,
      // Without `host`, the certificate of a server that is named by its IP address is checked against "localhost".
      ssl: tls && !isSocket(address) && { ...tls, host: address.host },
      enableChannelBinding: settings.channelBinding,
      application_name: settings.applicationName,
      keepAlive: true,
      keepAliveInitialDelayMillis: 10_000,
      stream: () => this.socket,
      types,
    });
    this.client.on("error", () => this.destroy());
    // A commit whose wait for the standby is cancelled reports success, with a warning. Its text may be translated.
    this.client.on("notice", ({ routine }) => {
      if (routine === "SyncRepWaitForLSN") this.unreplicated = true;
    });
  }

  async query<Row extends unknown[]>({ name, text }: Statement, values: unknown[] = []): Promise<Row[]> {
    const config = { text, values, rowMode: "array" as const, name: this.pooled ? undefined : name };
    this.unreplicated = false;
    const { rows } = await this.within(this.queryTimeoutMs, this.client.query<Row>(config), () => this.cancel());
    if (this.unreplicated) throw new Error("a commit did not wait for the synchronous standby");
    return rows;
  }

  onNotification(listener: (payload: string) => void): void {
    this.client.on("notification", ({ payload }) => listener(payload ?? ""));
  }

  onClose(listener: () => void): void {
    this.socket.once("close", listener);
  }

  /** An idle connection should not keep the process alive. A query does, by its timer. */
  unref(): void {
    this.socket.unref();
  }

  /** Says goodbye, which keeps a complaint out of the server's log, and does not wait for an answer. */
  end(): void {
    if (this.isCancelling) return;
    this.closed = true;
    this.socket.unref();
    this.client.end().catch(() => {});
    setTimeout(() => this.socket.destroy(), 1_000).unref();
  }

  destroy(): void {
    this.closed = true;
    this.socket.destroy();
  }

  private async open(timeoutMs: number): Promise<void> {
    await this.within(timeoutMs, this.client.connect(), () => this.destroy());
    // A pooler makes up the process id that it gives at login. Its sessions are shared, so nothing is set on them.
    const text = `SELECT pg_is_in_recovery(), ${isReadOnly}, pg_backend_pid() <> $1,
      CASE WHEN pg_backend_pid() = $1 AND current_setting('statement_timeout') = '0'
        THEN set_config('statement_timeout', $2, false) END`;
    const values = [this.cancelKey.processID, String(this.queryTimeoutMs + serverGraceMs)];
    const [[standby, readOnly, pooled = true] = []] = await this.query<boolean[]>({ text }, values);
    if (standby !== false) throw new Error("it is a standby, which may be behind");
    if (readOnly !== false) throw readOnlyError();
    this.pooled = pooled;
  }

  private get cancelKey(): CancelKey {
    return this.client as unknown as CancelKey;
  }

  /** The socket stays open meanwhile, since a pooler forgets the key of a client that has left. */
  private cancel(): void {
    const { host, port } = this.address;
    // The very server that runs the query, though its name may have moved on to another.
    const server = isSocket(this.address)
      ? { path: `${host}/.s.PGSQL.${port}` }
      : { host: this.socket.remoteAddress ?? host, port };
    [this.closed, this.isCancelling] = [true, true];
    void cancelQuery(server, this.cancelKey).then(() => this.socket.destroy());
  }

  private within<T>(timeoutMs: number, work: Promise<T>, giveUp: () => void): Promise<T> {
    return new Promise((resolve, reject) => {
      const timer = setTimeout(() => {
        reject(new Error(`no answer in ${count(timeoutMs)} ms`));
        giveUp();
      }, timeoutMs);
      work.then(resolve, reject).finally(() => clearTimeout(timer));
    });
  }
}
