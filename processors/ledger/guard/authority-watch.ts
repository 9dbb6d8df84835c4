import { hasCode, messageOf, must, publicErrorOf, ResidualAuthError } from "../../../schemas/errors.ts";
import type { ChannelMessage } from "../../../schemas/ledger/channel-message.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import { GrantEndedError, type Verdict } from "../../../schemas/ledger/verdict.ts";
import { Notifier } from "../../concurrency.ts";
import type { Backend } from "../backend.ts";
import { DeniedError } from "./claim.ts";
import { onGrantEnded } from "./shared-channel.ts";

/** Work that ends sooner than this never opens a channel. The first check then finds whatever it missed. */
const watchAfterMs = 20;
/** A token that has no channel, or a channel that has gone silent, leaves this. */
const recheckMs = 1_000;
/** A check that takes longer counts as failed, so that a silent network cannot keep revoked work alive. */
const confirmTimeoutMs = 5_000;

const closedBackends = new WeakSet<Backend>();

/** Work that is still under way stops at its next check, and is watched no longer. */
export function stopWatching(backend: Backend): void {
  closedBackends.add(backend);
}

/** One stretch of watching. It is no AbortController, which costs as much as a check to make and to fire. */
interface Following {
  start: NodeJS.Timeout;
  changed: Notifier;
}

/** Its stack would show only the channel's reader, and taking it would delay every tool that is yet to be stopped. */
function withoutStack(make: () => Error): Error {
  const { stackTraceLimit } = Error;
  Reflect.set(Error, "stackTraceLimit", 0);
  try {
    return make();
  } finally {
    Reflect.set(Error, "stackTraceLimit", stackTraceLimit);
  }
}

/** Follows whether the claims of one allowed call still hold. Another grant that covers a claim keeps it going. */
export class AuthorityWatch {
  private readonly backend: Backend;
  private readonly stream: string;
  private readonly claims: readonly Query[];
  private readonly verdicts: readonly Verdict[];
  private readonly lost = new AbortController();
  private following: Following | null = null;
  private holds = 0;

  constructor(backend: Backend, stream: string, claims: readonly Query[], verdicts: readonly Verdict[]) {
    this.backend = backend;
    this.stream = stream;
    this.claims = claims;
    this.verdicts = verdicts;
  }

  /** Fires, with the error as its reason, when a claim stops holding or cannot be confirmed. */
  get signal(): AbortSignal {
    return this.lost.signal;
  }

  /** Watches until the returned function is called. While nothing holds the watch, its signal never fires. */
  hold(): () => void {
    if (this.holds++ === 0 && !this.signal.aborted) {
      const following: Following = {
        start: setTimeout(() => void this.follow(following), watchAfterMs),
        changed: new Notifier(),
      };
      this.following = following;
    }
    let isHeld = true;
    return () => {
      if (isHeld && --this.holds === 0) this.stopFollowing();
      isHeld = false;
    };
  }

  /** Asks the ledger now, and fires the signal unless every claim holds. */
  async confirm(): Promise<void> {
    const lead = "The authority can no longer be confirmed:";
    const unconfirmed = (cause: string, publicCause = cause): void =>
      this.lose(new ResidualAuthError("UNAVAILABLE", `${lead} ${cause}`, { publicMessage: `${lead} ${publicCause}` }));
    if (closedBackends.has(this.backend)) return unconfirmed("the connection was closed.");
    const timer = setTimeout(unconfirmed, confirmTimeoutMs, `the ledger gave no answer in ${confirmTimeoutMs} ms.`);
    try {
      for (const [index, decision] of (await this.backend.checks(this.stream, this.claims)).entries()) {
        if (!decision.allowed) this.lose(new DeniedError(must(this.claims[index]), decision));
      }
    } catch (error) {
      if (error instanceof GrantEndedError) this.lose(new DeniedError(must(this.claims[0]), error.reasons));
      else if (hasCode(error, "UNAUTHENTICATED")) this.lose(error);
      else if (error instanceof ResidualAuthError) unconfirmed(error.message, publicErrorOf(error).message);
      else unconfirmed(messageOf(error), "the ledger has met a fault.");
    } finally {
      clearTimeout(timer);
    }
  }

  private lose(error: Error): void {
    if (this.holds === 0) return;
    this.stopFollowing();
    this.lost.abort(error);
  }

  private stopFollowing(): void {
    clearTimeout(this.following?.start);
    this.following?.changed.notify();
    this.following = null;
  }

  /** The actor has nothing left, so no other grant can keep a claim going, and no check is needed. */
  private loseWith(actor: string, { ends = [] }: ChannelMessage): void {
    for (const [index, claim] of this.claims.entries()) {
      const used = claim.actor === actor ? this.verdicts[index]?.path?.at(-1) : undefined;
      const ending = ends.find(({ grant_id }) => grant_id === used);
      if (ending)
        this.lose(withoutStack(() => new DeniedError(claim, [{ code: ending.code, grant_id: ending.cause }])));
    }
  }

  private async follow(following: Following): Promise<void> {
    const { changed } = following;
    let hasNews = false;
    const after = must(this.verdicts.at(-1)).seq;
    // The checks below decide, and fail closed. The channel only makes the end come sooner.
    const unsubscribes = [...new Set(this.claims.map(({ actor }) => actor))].map((principal) =>
      onGrantEnded(this.backend, { stream: this.stream, principal, after }, (message) => {
        if (message.last) this.loseWith(principal, message);
        hasNews = true;
        changed.notify();
      }),
    );
    while (this.following === following) {
      hasNews = false;
      await this.confirm();
      if (!hasNews && this.following === following) await changed.next(undefined, recheckMs);
    }
    for (const unsubscribe of unsubscribes) unsubscribe();
  }
}
