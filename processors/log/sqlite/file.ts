/** The SQLite file: opening it, its tables, and its errors in our words. */
import { mkdirSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { DatabaseSync, type DatabaseSyncInstance, type StatementSyncInstance } from "@photostructure/sqlite";
import { messageOf, ResidualAuthError } from "../../../schemas/errors.ts";

/** "RAut" */
const applicationId = 0x52417574;
const fileVersion = 1;

/** `hash` chains a stream's batches, so a changed, missing or moved one is found when it is read. */
const tables = `
  CREATE TABLE streams (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, head INTEGER NOT NULL, hash BLOB NOT NULL);
  CREATE TABLE batches (
    id INTEGER PRIMARY KEY, stream INTEGER NOT NULL, first_seq INTEGER NOT NULL, last_seq INTEGER NOT NULL,
    previous BLOB NOT NULL, hash BLOB NOT NULL, body BLOB NOT NULL, UNIQUE (stream, last_seq));
  CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;
  PRAGMA application_id = ${applicationId};
  PRAGMA user_version = ${fileVersion};`;

/** The last is the driver's word for an integer past 2^53, which no sound log holds. */
const signsOfDamage =
  /malformed|not a database|corrupt|no such (table|column)|unsupported file format|constraint|too large to be represented/i;

type Value = string | number | Buffer;

/** The driver gives a blob as a plain Uint8Array. This shares its memory. */
function blobAsBuffer(cell: unknown): unknown {
  return cell instanceof Uint8Array ? Buffer.from(cell.buffer, cell.byteOffset, cell.byteLength) : cell;
}

export function isBusy(error: unknown): boolean {
  return /database (table )?is locked|SQLITE_BUSY/.test(messageOf(error));
}

export function translateError(error: unknown, name: string): ResidualAuthError {
  if (error instanceof ResidualAuthError) return error;
  const cause = messageOf(error);
  if (signsOfDamage.test(cause)) {
    return new ResidualAuthError("DAMAGED", `The log ${name} is damaged, or is no log: ${cause}.`, { cause: error });
  }
  return new ResidualAuthError("UNAVAILABLE", `The log ${name} cannot be used: ${cause}.`, { cause: error });
}

export class SqliteFile {
  private readonly db: DatabaseSyncInstance;
  private readonly path: string;
  private readonly inode: number;
  private readonly statements = new Map<string, StatementSyncInstance>();

  /** Null when there is no log at the path yet and `create` is false. */
  static open(path: string, create: boolean, durable: boolean): SqliteFile | null {
    const stats = statSync(path, { throwIfNoEntry: false });
    if (stats?.isDirectory()) throw new ResidualAuthError("BAD_INPUT", `The log ${path} is a folder, not a file.`);
    if (!stats && !create) return null;
    if (!stats) mkdirSync(dirname(resolve(path)), { recursive: true, mode: 0o700 });
    const file = new SqliteFile(resolve(path));
    try {
      if (file.prepare(path, create, durable)) return file;
    } catch (error) {
      file.db.close();
      throw error;
    }
    file.db.close();
    return null;
  }

  private constructor(path: string) {
    this.path = path;
    // The wait for a lock blocks this thread, so it is short, and the caller tries again.
    this.db = new DatabaseSync(path, { timeout: 25 });
    this.inode = statSync(path).ino;
  }

  private prepare(name: string, create: boolean, durable: boolean): boolean {
    const number = (sql: string): number => this.get<[number]>(sql)?.[0] ?? 0;
    const blank = (): boolean => number("SELECT count(*) FROM sqlite_master") + number("PRAGMA user_version") === 0;
    this.db.exec(`PRAGMA synchronous = ${durable ? "FULL" : "NORMAL"}`);
    if (blank()) {
      if (!create) return false;
      this.db.exec("PRAGMA journal_mode = WAL");
      this.transaction(() => blank() && this.db.exec(tables));
    }
    if (number("PRAGMA application_id") !== applicationId) {
      throw new ResidualAuthError("DAMAGED", `${name} is a SQLite database, but not a ResidualAuth log.`);
    }
    const version = number("PRAGMA user_version");
    if (version > fileVersion) {
      const message = `The log ${name} has format version ${version}, newer than this release's ${fileVersion}. Upgrade residualauth.`;
      throw new ResidualAuthError("NEWER_VERSION", message);
    }
    return true;
  }

  /** An open file outlives its name, and what is written to it then is lost. */
  assertInPlace(): void {
    if (statSync(this.path, { throwIfNoEntry: false })?.ino !== this.inode) {
      throw new Error("its file was removed or replaced while it was open");
    }
  }

  get<Row extends unknown[]>(sql: string, ...values: Value[]): Row | undefined {
    const row: unknown[] | undefined = this.statement(sql).get(...values);
    return row?.map(blobAsBuffer) as Row | undefined;
  }

  run(sql: string, ...values: Value[]): number {
    return Number(this.statement(sql).run(...values).lastInsertRowid);
  }

  transaction<T>(work: () => T): T {
    this.db.exec("BEGIN IMMEDIATE");
    try {
      const result = work();
      this.db.exec("COMMIT");
      return result;
    } catch (error) {
      if (this.db.isTransaction) this.db.exec("ROLLBACK");
      throw error;
    }
  }

  /** The driver keeps the connection until its statements are collected, so the WAL is folded into the file here. */
  close(): void {
    try {
      this.db.exec("PRAGMA wal_checkpoint(TRUNCATE)");
    } catch {
      // Another process is at work, or the disk is full. The WAL stays, and holds everything.
    }
    this.statements.clear();
    this.db.close();
  }

  private statement(sql: string): StatementSyncInstance {
    let statement = this.statements.get(sql);
    if (!statement) {
      statement = this.db.prepare(sql);
      statement.setReturnArrays(true);
      this.statements.set(sql, statement);
    }
    return statement;
  }
}
