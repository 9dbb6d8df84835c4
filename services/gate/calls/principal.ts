import type { Backend } from "../../../processors/ledger/backend.ts";
import type { Claim } from "../../../processors/ledger/guard/claim.ts";
import { must } from "../../../schemas/errors.ts";
import type { Mapped } from "../mapping/map-entry.ts";

/** Who is calling, and the way to the ledger that is theirs. Behind `--listen` there is one for each token. */
export interface Principal {
  backend: Backend;
  stream: string;
  actor: string;
  /** The person for whom a token with `act` acts. */
  via?: string;
}

/** All that one call needs, as one attempt or check. */
export function claimOf({ actor, via }: Principal, { needs, args }: Mapped): Claim {
  const [first, ...also] = needs;
  return { actor, ...must(first), ...(also.length > 0 && { also }), ...(args && { args }), ...(via && { via }) };
}
