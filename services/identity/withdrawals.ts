/**
 * A node's copy of the withdrawals. The node answers only on a reading that began less than a lease ago, and a
 * withdrawal is acknowledged a whole lease after it is stored. So it holds everywhere, and a check asks the log nothing.
 *
 * A token of ours names the latest withdrawal of its principal's tokens at its minting, and stands until there is another.
 * That compares no clocks. Nor does it compare places in the log, which are used again when a log has lost its tail.
 */

import { Notifier, singleFlight, sleep } from "../../processors/concurrency.ts";
import type { Log } from "../../processors/log/port.ts";
import { limits } from "../../schemas/limits.ts";
import { tokenStreams, type Withdrawal } from "../../schemas/tokens.ts";
import type { Caller, TokenMark } from "./caller.ts";
import { headOfTokens } from "./register.ts";

/** What a token names when its principal's tokens had never been withdrawn. */
export const noWithdrawal = "";

/** The times when all of one principal's tokens were withdrawn. */
interface History {
  names: Set<string>;
  latest: string;
  /** For tokens that name none: a provider's, and those of releases up to 0.2.0. */
  upToMs: number;
}

/** A failover loses the last moments, so only the newest are kept whole to be recorded again. */
const withdrawalsKept = 1_000;
const keyOf = ({ t, id, principal }: Withdrawal): string => JSON.stringify([t, id, principal]);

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
  private readonly byPrincipal = new Map<string, History>();
  private position = 0;
  private lossesSeen = 0;
  private leaseEndsMs = 0;
  private usedMs = 0;
  private isRenewing = false;
  private readonly restore: ((lost: Withdrawal[]) => Promise<void>) | undefined;
  /** The newest that were read, oldest first. */
  private newest: Withdrawal[] = [];
  /** Of those, the ones that have not been seen again since the log lost its tail. */
  private readonly missing = new Map<string, Withdrawal>();

  /** `restore` records again what the log has lost, so that nodes which never read it honour it too. */
  constructor(log: Log, closing: AbortSignal, restore?: (lost: Withdrawal[]) => Promise<void>) {
    this.restore = restore;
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
    await this.readOn();
    if (this.missing.size > 0 && this.restore) {
      await this.restore([...this.missing.values()]);
      await this.readOn();
    }
    this.leaseEndsMs = beganMs + limits.withdrawalLeaseMs;
    if (this.count > before) this.changed.notify();
    if (!this.isRenewing) void this.keepRenewing();
  });

  /** For a token that is minted now. It counts every withdrawal that was stored before the call. */
  async latestOf(principal: string): Promise<string> {
    await this.renew();
    return this.byPrincipal.get(principal)?.latest ?? noWithdrawal;
  }

  /** Whether the token is withdrawn, or one that it was delegated from. */
  ends({ marks }: Caller): boolean {
    return marks.some(
      (mark) => mark.ids.some((id) => this.ids.has(id)) || mark.principals.some((name) => this.endsAll(name, mark)),
    );
  }

  /** Whether the token was minted after a withdrawal that has not been read here. Then `renew` must come before `ends`. */
  isBehind({ marks }: Caller): boolean {
    return marks.some(
      ({ after, principals }) => after && !principals.some((name) => this.byPrincipal.get(name)?.names.has(after)),
    );
  }

  private async readOn(): Promise<void> {
    const head = await headOfTokens(this.log, tokenStreams.withdrawn);
    // A log that has lost its tail uses those places again. What was withdrawn stays so here.
    if (head + 1 < this.position || this.log.lossesAccepted !== this.lossesSeen) {
      for (const withdrawal of this.newest.splice(0)) this.missing.set(keyOf(withdrawal), withdrawal);
      this.position = 0;
      this.lossesSeen = this.log.lossesAccepted;
    }
    for await (const { records } of head < this.position ? [] : this.log.read(tokenStreams.withdrawn, this.position)) {
      for (const record of records) {
        if (record.kind !== "withdrawn") throw new Error(`${tokenStreams.withdrawn} holds a record of another kind`);
        const { id, principal, t } = record;
        if (id !== null) this.ids.add(id);
        else if (principal !== null) this.add(principal, `${this.position}:${t}`, t);
        if (this.missing.size > 0) this.missing.delete(keyOf(record));
        if (this.newest.push(record) > 2 * withdrawalsKept) this.newest = this.newest.slice(-withdrawalsKept);
        this.position++;
        this.count++;
      }
    }
  }

  private endsAll(principal: string, { after, issuedMs }: TokenMark): boolean {
    const history = this.byPrincipal.get(principal);
    return history !== undefined && (after === undefined ? issuedMs <= history.upToMs : after !== history.latest);
  }

  private add(principal: string, name: string, t: number): void {
    const { names = new Set<string>(), upToMs = 0 } = this.byPrincipal.get(principal) ?? {};
    if (!names.has(name))
      this.byPrincipal.set(principal, { names: names.add(name), latest: name, upToMs: Math.max(t, upToMs) });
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
