/** What the service adds to a sub-agent's grant: a bound on how fast they are made, and a token that ends with it. */

import QuickLRU from "quick-lru";
import type { ServiceBackend } from "../../processors/ledger/service-backend.ts";
import { TokenBucket } from "../../processors/token-bucket.ts";
import { must, quote, ResidualAuthError } from "../../schemas/errors.ts";
import { explainReasons, GrantEndedError } from "../../schemas/ledger/verdict.ts";
import { limits } from "../../schemas/limits.ts";
import type { Caller } from "../identity/caller.ts";

/** Rejects once the grant of a sub-agent's token has ended, on any node. */
export async function requireLiveGrant(
  authority: ServiceBackend,
  { principal, streams, grantId }: Caller,
): Promise<void> {
  if (grantId === undefined) return;
  const reason = await authority.read(must(streams[0]), (reader) => reader.whyEnded(must(principal), grantId));
  if (reason) throw new GrantEndedError(`The token ended with its grant. ${explainReasons([reason])}.`, [reason]);
}

/** A token bucket for each principal, whichever of its tokens it uses. */
export class DelegationRate {
  private readonly buckets = new QuickLRU<string, TokenBucket>({ maxSize: 20_000 });

  /** Sub-agents draw on the rate of the principal at their top, so that making more of them does not multiply it. */
  spend({ marks }: Caller): void {
    const top = marks.at(-1)?.principals[0];
    if (top === undefined) return;
    const { delegationsPerSecond: rate, delegationBurst: burst } = limits;
    const bucket = this.buckets.get(top) ?? new TokenBucket(rate, burst);
    this.buckets.set(top, bucket);
    if (bucket.take() > 0) {
      const message = `${quote(top)} and its sub-agents may make ${rate} sub-agents a second, or ${burst} at once.`;
      throw new ResidualAuthError("RATE_LIMITED", message);
    }
  }
}
