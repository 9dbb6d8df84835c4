/** What the service adds to a sub-agent's grant: a bound on how fast they are made, and a token that ends with it. */

import type { ServiceBackend } from "../../processors/ledger/service-backend.ts";
import { must } from "../../schemas/errors.ts";
import { explainReasons, GrantEndedError } from "../../schemas/ledger/verdict.ts";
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
