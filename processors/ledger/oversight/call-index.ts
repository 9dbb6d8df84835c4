/** Which calls lie where in a stream, how they ended, and what each grant was used for. It is filled when it is asked. */
import { hash } from "node:crypto";
import { addUsage, countUsage, endingIn, keysOfCall, type Usage } from "../../../projections/ledger/oversight/calls.ts";
import type { LedgerState } from "../../../projections/ledger/state.ts";
import { must } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { CallEnding } from "../../../schemas/ledger/oversight.ts";
import type { IndexFile, IndexLayout } from "../projection/index-file.ts";

/** A key has one row for each block in which it occurs, with its places there. Writing a block takes a few ms. */
export const blockEvents = 512;

export const callIndexLayout: IndexLayout = {
  version: 1,
  tables: `
    CREATE TABLE streams (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, blocks INTEGER NOT NULL, last_block TEXT);
    CREATE TABLE places (stream INTEGER, key TEXT, block INTEGER, places BLOB, PRIMARY KEY (stream, key, block)) WITHOUT ROWID;
    CREATE TABLE endings (stream INTEGER, attempt INTEGER, ending TEXT, PRIMARY KEY (stream, attempt)) WITHOUT ROWID;
    CREATE TABLE usage (stream INTEGER, grant_id TEXT, usage TEXT, PRIMARY KEY (stream, grant_id)) WITHOUT ROWID;`,
};

/** What some consecutive entries add to the index. */
export class BlockSummary {
  readonly places = new Map<string, number[]>();
  readonly endings = new Map<number, CallEnding>();
  readonly usage = new Map<string, Usage>();

  constructor(state: LedgerState, entries: readonly Entry[]) {
    for (const [place, entry] of entries.entries()) {
      for (const key of keysOfCall(state, entry)) {
        const places = this.places.get(key);
        if (places === undefined) this.places.set(key, [place]);
        else if (places.at(-1) !== place) places.push(place);
      }
      const ending = endingIn(entry);
      if (ending !== null && !this.endings.has(ending[0])) this.endings.set(...ending);
      countUsage(this.usage, entry);
    }
  }
}

const fingerprintOf = (block: readonly Entry[]): string =>
  hash("sha256", JSON.stringify(block.map(({ event, verdict }) => [event, verdict])), "base64url");

/** One stream's whole blocks. */
export class CallIndex {
  private readonly file: IndexFile;
  private readonly id: number;

  constructor(file: IndexFile, stream: string) {
    this.file = file;
    const find = (): unknown => file.statement("SELECT id FROM streams WHERE name = ?").get(stream)?.[0];
    if (find() === undefined) file.statement("INSERT OR IGNORE INTO streams (name, blocks) VALUES (?, 0)").run(stream);
    this.id = find() as number;
  }

  get blocks(): number {
    return this.row("SELECT blocks FROM streams WHERE id = ?")?.[0] as number;
  }

  /** Whether it was filled from this log, as far as its last block shows, or has moved on meanwhile. */
  endsWith(blocks: number, last: readonly Entry[]): boolean {
    const [now, fingerprint] = must(this.row("SELECT blocks, last_block FROM streams WHERE id = ?"));
    return now !== blocks || fingerprint === fingerprintOf(last);
  }

  clear(): void {
    this.file.transaction(() => {
      for (const table of ["places", "endings", "usage"]) this.run(`DELETE FROM ${table} WHERE stream = ?`);
      this.run("UPDATE streams SET blocks = 0 WHERE id = ?");
    });
  }

  /** It does nothing if another process has added this block already. */
  add(block: number, entries: readonly Entry[], state: LedgerState): void {
    if (this.blocks !== block) return;
    const { places, endings, usage } = new BlockSummary(state, entries);
    this.file.transaction(() => {
      if (this.blocks !== block) return;
      for (const [key, list] of places)
        this.run("INSERT INTO places VALUES (?, ?, ?, ?)", key, block, new Uint8Array(Uint16Array.from(list).buffer));
      for (const [attempt, ending] of endings)
        this.run("INSERT OR IGNORE INTO endings VALUES (?, ?, ?)", attempt, ending);
      for (const [id, more] of usage)
        this.run("INSERT OR REPLACE INTO usage VALUES (?, ?, ?)", id, JSON.stringify(addUsage(this.usageOf(id), more)));
      this.run("UPDATE streams SET blocks = ?2, last_block = ?3 WHERE id = ?1", block + 1, fingerprintOf(entries));
    });
  }

  /** The newest block, up to this one, in which the key occurs. */
  newest(key: string, upTo: number): { block: number; places: number[] } | null {
    const select =
      "SELECT block, places FROM places WHERE stream = ? AND key = ? AND block <= ? ORDER BY block DESC LIMIT 1";
    const [block, bytes] = this.row(select, key, upTo) ?? [];
    if (block === undefined) return null;
    return { block: block as number, places: [...new Uint16Array(new Uint8Array(bytes as Uint8Array).buffer)] };
  }

  endingOf(attempt: number): CallEnding | undefined {
    return this.row("SELECT ending FROM endings WHERE stream = ? AND attempt = ?", attempt)?.[0] as
      | CallEnding
      | undefined;
  }

  usageOf(id: string): Usage | undefined {
    const text = this.row("SELECT usage FROM usage WHERE stream = ? AND grant_id = ?", id)?.[0];
    return text === undefined ? undefined : (JSON.parse(text as string) as Usage);
  }

  private row(sql: string, ...values: (string | number)[]): unknown[] | undefined {
    return this.file.statement(sql).get(this.id, ...values);
  }

  private run(sql: string, ...values: (string | number | Uint8Array)[]): void {
    this.file.statement(sql).run(this.id, ...values);
  }
}
