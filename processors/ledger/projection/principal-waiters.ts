import type { LedgerState } from "../../../projections/ledger/state.ts";
import { audienceOf, NoticeCache } from "../../../projections/ledger/views/principal-filter.ts";
import { hasCode, must } from "../../../schemas/errors.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import { Notifier } from "../../concurrency.ts";

export interface Checkpoint {
  seq: number;
  t: number;
}

interface Waiter {
  woken: Notifier;
  expiresAt: number;
  /** Set once something after this checkpoint bears on it. */
  quietUpTo: Checkpoint | null;
}

/**
 * The principals' channels that have reached the head. A commit wakes only those that it bears on: with a thousand
 * tools running, each call would otherwise cost a thousand wake-ups.
 */
export class PrincipalWaiters {
  readonly notices = new NoticeCache();
  private readonly state: LedgerState;
  private readonly byPrincipal = new Map<string, Set<Waiter>>();
  private head: Checkpoint = { seq: 0, t: 0 };
  /** No waiter's grant expires before this. */
  private soonestExpiry = Infinity;

  constructor(state: LedgerState) {
    this.state = state;
  }

  /** For a channel at the head. Resolves to the checkpoint up to which it has missed nothing. */
  async wait(
    principal: string,
    expiresAt: number,
    signal: AbortSignal | undefined,
    timeoutMs: number,
  ): Promise<Checkpoint> {
    const waiter: Waiter = { woken: new Notifier(), expiresAt, quietUpTo: null };
    const waiters = this.byPrincipal.get(principal) ?? new Set();
    this.byPrincipal.set(principal, waiters.add(waiter));
    this.head = { seq: this.state.head, t: this.state.timeAt(this.state.head) };
    this.soonestExpiry = Math.min(this.soonestExpiry, expiresAt);
    await waiter.woken.next(signal, timeoutMs);
    waiters.delete(waiter);
    if (waiters.size === 0) this.byPrincipal.delete(principal);
    return waiter.quietUpTo ?? this.head;
  }

  committed(entries: readonly Entry[]): void {
    if (this.byPrincipal.size === 0 || entries.length === 0) return;
    try {
      for (const entry of entries) {
        for (const principal of audienceOf(this.state, entry, this.notices)) {
          for (const waiter of this.byPrincipal.get(principal ?? "") ?? []) this.wake(waiter);
        }
      }
    } catch (error) {
      // An entry names an archived grant, and the archive cannot be read now. Each channel finds out for itself.
      if (!hasCode(error, "UNAVAILABLE")) throw error;
      this.wakeUpTo(Infinity);
    }
    const { seq, t } = must(entries.at(-1)).verdict;
    if (t >= this.soonestExpiry) this.wakeUpTo(t);
    this.head = { seq, t };
  }

  /** Wakes those with a grant that expires by then, which for Infinity is all. */
  wakeUpTo(time: number): void {
    this.soonestExpiry = Infinity;
    for (const waiters of this.byPrincipal.values()) {
      for (const waiter of waiters) {
        if (waiter.expiresAt <= time) this.wake(waiter);
        else this.soonestExpiry = Math.min(this.soonestExpiry, waiter.expiresAt);
      }
    }
  }

  private wake(waiter: Waiter): void {
    waiter.quietUpTo ??= this.head;
    waiter.woken.notify();
  }
}
