import type { Entry } from "../../schemas/ledger/entry.ts";

/** What the authority reports as it works. Metrics listen here. */
export interface Observer {
  /** This process made these entries durable. */
  appended?(stream: string, entries: readonly Entry[]): void;
  /** Another process appended first, so this one must decide again. */
  lostAppend?(): void;
  /** A fresh read found memory this many records behind the log. */
  lagged?(records: number): void;
  /** The index could not be written, so memory grows with traffic until it can. */
  indexFailed?(message: string): void;
}
