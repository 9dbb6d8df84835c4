/**
 * A node's copy of the withdrawals. The node answers only on a reading that began less than a lease ago, and a
 * withdrawal is acknowledged a whole lease after it is stored. So it holds everywhere, and a check asks the log nothing.
 */
import { Notifier, singleFlight, sleep } from "../../processors/concurrency.ts";
import type { Log } from "../../processors/log/port.ts";
import { limits } from "../../schemas/limits.ts";
import { tokenStreams } from "../../schemas/tokens.ts";
import type { Caller, TokenMark } from "./caller.ts";

const renewMs = limits.withdrawalLeaseMs / 2;
/** A node that sees no token for this long stops reading. It is longer than a channel's heartbeat. */
const idleMs = 60_000;

export class Withdrawals {
  /** How many have been read. */
  count = 0;
  /** Fires when more have been read. */
  readonly changed = new Notifier();
  private readonly log: Log;
  private readonly closing: AbortSignal;
  private readonly ids = new Set<string>();
  private readonly upToMs = new Map<string, number>();
  private position = 0;
  private leaseEndsMs = 0;
  private usedMs = 0;
  private isRenewing = false;

  constructor(log: Log, closing: AbortSignal) {
    this.log = log;
    this.closing = closing;
  }

  /** Unless this is so, `renew` must come before `ends`. */
  isCurrent(): boolean {
    this.usedMs = performance.now();
    return this.usedMs < this.leaseEndsMs;
  }

  /** Takes in every withdrawal that was stored before the call. It rejects when the log cannot say. */
  readonly renew = singleFlight(async () => {
    const [beganMs, before] = [performance.now(), this.count];
    const head = await this.log.head(tokenStreams.withdrawn);
    // A log that has lost its tail uses those places again. What was withdrawn stays so here.
    if (head + 1 < this.position) this.position = 0;
    for await (const { records } of head < this.position ? [] : this.log.read(tokenStreams.withdrawn, this.position)) {
      for (const record of records) {
        if (record.kind !== "withdrawn") throw new Error(`${tokenStreams.withdrawn} holds a record of another kind`);
        const { id, principal, t } = record;
        if (id !== null) this.ids.add(id);
        else if (principal !== null) this.upToMs.set(principal, Math.max(t, this.upToMs.get(principal) ?? 0));
        this.position++;
        this.count++;
      }
    }
    this.leaseEndsMs = beganMs + limits.withdrawalLeaseMs;
    if (this.count > before) this.changed.notify();
    if (!this.isRenewing) void this.keepRenewing();
  });

  /** Whether the token is withdrawn, or one that it was delegated from. */
  ends({ marks }: Caller): boolean {
    const isEnded = ({ ids, principals, issuedMs }: TokenMark): boolean =>
      ids.some((id) => this.ids.has(id)) || principals.some((name) => issuedMs <= (this.upToMs.get(name) ?? -1));
    return marks.some(isEnded);
  }

  private async keepRenewing(): Promise<void> {
    this.isRenewing = true;
    while (performance.now() - this.usedMs < idleMs) {
      await sleep(renewMs, this.closing);
      if (this.closing.aborted) return;
      // The lease then runs out, and the next request is told why.
      await this.renew().catch(() => {});
    }
    this.isRenewing = false;
  }
}
