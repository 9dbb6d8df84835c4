/** The SQL that finds archived grants. In it, `stream_id` is the number of the stream that is asked about. */
import type { ArchiveQuery } from "../../../projections/ledger/store/index.ts";

export type SqlValue = string | number | Uint8Array | null;

/** `holdings` has every column that a denial filters by, so grants that cannot cover are never read. */
export const grantTables = `
  CREATE TABLE IF NOT EXISTS grants (
    stream INTEGER, number INTEGER, archived_at INTEGER, seq INTEGER, grant_id TEXT, subject TEXT, resource TEXT,
    parent INTEGER, rank INTEGER, purpose TEXT, actions TEXT, pin TEXT, argument TEXT, low REAL, high REAL,
    cascaded_at INTEGER, record TEXT);
  CREATE UNIQUE INDEX IF NOT EXISTS by_number ON grants (stream, number, archived_at, seq);
  CREATE INDEX IF NOT EXISTS by_id ON grants (stream, grant_id);
  CREATE INDEX IF NOT EXISTS by_subject ON grants (stream, subject, number, archived_at, seq);
  CREATE INDEX IF NOT EXISTS by_resource ON grants (stream, resource, number, archived_at, seq);
  CREATE INDEX IF NOT EXISTS by_parent ON grants (stream, parent, number, archived_at, seq);
  CREATE INDEX IF NOT EXISTS holdings ON grants (
    stream, resource, subject, pin, number, archived_at, seq, rank, purpose, actions, argument, low, high, cascaded_at);`;

/** SQLite has no statistics here, and would pick by the order alone. */
function indexFor({ id, subject, resource, parent }: ArchiveQuery): string {
  if (id !== undefined) return "by_id";
  if (subject !== undefined) return resource === undefined ? "by_subject" : "holdings";
  if (resource !== undefined) return "by_resource";
  return parent === undefined ? "by_number" : "by_parent";
}

/** Selects one column of the newest grants that match, under the name `value`. */
export function selectGrants(column: string, query: ArchiveQuery): { sql: string; values: SqlValue[] } {
  let where = "stream = stream_id AND archived_at > ? AND archived_at <= ? AND seq <= ?";
  const values: SqlValue[] = [query.archivedAfter, query.archivedBy, query.issuedBy];
  const and = (condition: string, value: SqlValue | undefined, ...more: SqlValue[]): void => {
    if (value === undefined) return;
    where += ` AND ${condition}`;
    values.push(value, ...more);
  };
  and("number >= ?", query.from);
  and("number < ?", query.below);
  and("grant_id = ?", query.id);
  and("subject = ?", query.subject);
  and("resource = ?", query.resource);
  and("parent = ?", query.parent);
  and("pin = ?", query.pin);
  and("cascaded_at IS NOT ?", query.notCascadedAt);
  const { need } = query;
  if (need !== undefined) {
    and("rank >= ?", need.rank);
    and("(purpose IS NULL OR purpose = ?)", need.purpose);
    if (need.action !== null) and("(actions IS NULL OR instr(actions, ?) > 0)", `\n${need.action}\n`);
    for (const [name, value] of need.numbers) and("(argument IS NOT ? OR ? BETWEEN low AND high)", name, value);
  }
  values.push(query.limit);
  const order = query.id === undefined ? "ORDER BY number DESC" : "";
  return {
    sql: `SELECT ${column} AS value FROM grants INDEXED BY ${indexFor(query)} WHERE ${where} ${order} LIMIT ?`,
    values,
  };
}
