import { mkdirSync } from "node:fs";
import { createRequire } from "node:module";
import { dirname } from "node:path";
import type { DatabaseSyncInstance, StatementSyncInstance } from "@photostructure/sqlite";
import { messageOf } from "../../../schemas/errors.ts";

export interface IndexLayout {
  /** Raise it when a table changes. A file of another version is emptied, and filled again from the log. */
  version: number;
  tables: string;
  /** A table or an index that was added with no new version, so that older releases can go on sharing the file. */
  newestTable?: string;
}

/** A SQLite file that holds nothing that the log does not. It is made at first use, and processes may share it. */
export class IndexFile {
  private readonly path: string;
  private readonly layout: IndexLayout;
  private db: DatabaseSyncInstance | null = null;
  private readonly statements = new Map<string, StatementSyncInstance>();

  constructor(path: string, layout: IndexLayout) {
    this.path = path;
    this.layout = layout;
  }

  /** Its rows come as arrays. */
  statement(sql: string): StatementSyncInstance {
    let statement = this.statements.get(sql);
    if (statement === undefined) {
      statement = this.open().prepare(sql);
      statement.setReturnArrays(true);
      this.statements.set(sql, statement);
    }
    return statement;
  }

  transaction(work: () => void): void {
    const db = this.open();
    db.exec("BEGIN IMMEDIATE");
    try {
      work();
      db.exec("COMMIT");
    } finally {
      if (db.isTransaction) db.exec("ROLLBACK");
    }
  }

  /** What to tell an operator when it cannot be used. */
  failure(cause: unknown): string {
    const advice =
      "It holds nothing that the log does not: delete it, or set RESIDUALAUTH_INDEX to a folder that can be written.";
    return `The index ${this.path} cannot be used: ${messageOf(cause)}. ${advice}`;
  }

  close(): void {
    this.statements.clear();
    this.db?.close();
    this.db = null;
  }

  private open(): DatabaseSyncInstance {
    if (this.db !== null) return this.db;
    mkdirSync(dirname(this.path), { recursive: true, mode: 0o700 });
    // Loaded here, since lookups cannot wait and most processes never need it.
    const { DatabaseSync } = createRequire(import.meta.url)(
      "@photostructure/sqlite",
    ) as typeof import("@photostructure/sqlite");
    const db = new DatabaseSync(this.path, { timeout: 25 });
    this.db = db;
    try {
      const isCurrent = (): boolean =>
        (this.statement("PRAGMA user_version").get() as unknown[])[0] === this.layout.version;
      db.exec("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
      if (!isCurrent()) this.transaction(() => isCurrent() || this.makeTables(db));
      const { newestTable, tables } = this.layout;
      if (newestTable && !this.statement("SELECT 1 FROM sqlite_schema WHERE name = ?").get(newestTable))
        this.transaction(() => db.exec(tables));
      return db;
    } catch (error) {
      this.close();
      throw error;
    }
  }

  private makeTables(db: DatabaseSyncInstance): void {
    const existing = this.statement("SELECT name FROM sqlite_schema WHERE type = 'table'").all() as [string][];
    for (const [name] of existing) db.exec(`DROP TABLE "${name}"`);
    db.exec(`${this.layout.tables} PRAGMA user_version = ${this.layout.version};`);
  }
}
