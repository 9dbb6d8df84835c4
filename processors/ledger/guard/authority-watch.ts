import { messageOf, must, ResidualAuthError } from "../../../schemas/errors.ts";
import { Notifier, sleep } from "../../concurrency.ts";
import type { Backend } from "../backend.ts";
import { type Claim, DeniedError } from "./claim.ts";
import { onGrantEnded } from "./shared-channel.ts";

/** Work that ends sooner than this never opens a channel. The first check then finds whatever it missed. */
const watchAfterMs = 20;
/** A token that has no channel, or a channel that has gone silent, leaves this. */
const recheckMs = 1_000;
/** A check that takes longer counts as failed, so that a silent network cannot keep revoked work alive. */
const confirmTimeoutMs = 5_000;

/** Follows whether the claims of one allowed call still hold. Another grant that covers a claim keeps it going. */
export class AuthorityWatch {
  private readonly backend: Backend;
  private readonly stream: string;
  private readonly claims: readonly Claim[];
  private readonly allowedAt: number;
  private readonly lost = new AbortController();
  private readonly finished = new AbortController();
  private started = false;

  constructor(backend: Backend, stream: string, claims: readonly Claim[], allowedAt: number) {
    this.backend = backend;
    this.stream = stream;
    this.claims = claims;
    this.allowedAt = allowedAt;
  }

  /** Fires, with the error as its reason, when a claim stops holding or cannot be confirmed. */
  get signal(): AbortSignal {
    return this.lost.signal;
  }

  start(): void {
    if (!this.started) void this.follow();
    this.started = true;
  }

  /** The work has ended. The signal never fires after this. */
  finish(): void {
    // Without a reason of its own, an abort builds an exception with a stack, which costs as much as a check.
    this.finished.abort(null);
  }

  /** Asks the ledger now, and fires the signal unless every claim holds. */
  async confirm(): Promise<void> {
    const unconfirmed = (cause: string): void =>
      this.lose(new ResidualAuthError("UNAVAILABLE", `The authority can no longer be confirmed: ${cause}`));
    const timer = setTimeout(unconfirmed, confirmTimeoutMs, `the ledger gave no answer in ${confirmTimeoutMs} ms.`);
    try {
      for (const [index, decision] of (await this.backend.checks(this.stream, this.claims)).entries()) {
        if (!decision.allowed) this.lose(new DeniedError(must(this.claims[index]), decision.reasons));
      }
    } catch (error) {
      unconfirmed(messageOf(error));
    } finally {
      clearTimeout(timer);
    }
  }

  private lose(error: Error): void {
    if (this.finished.signal.aborted) return;
    this.finish();
    this.lost.abort(error);
  }

  private async follow(): Promise<void> {
    const finished = this.finished.signal;
    await sleep(watchAfterMs, finished);
    if (finished.aborted) return;
    const changed = new Notifier();
    let hasNews = false;
    const onEnded = (): void => {
      hasNews = true;
      changed.notify();
    };
    // The checks below decide, and fail closed. The channel only makes them come sooner.
    const unsubscribes = [...new Set(this.claims.map(({ actor }) => actor))].map((principal) =>
      onGrantEnded(this.backend, { stream: this.stream, principal, after: this.allowedAt }, onEnded),
    );
    while (!finished.aborted) {
      hasNews = false;
      await this.confirm();
      if (!hasNews) await changed.next(finished, recheckMs);
    }
    for (const unsubscribe of unsubscribes) unsubscribe();
  }
}
