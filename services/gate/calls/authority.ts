/** Where the gate reads a call's authority: in its attempt, and again for as long as the call goes on. */
import { possibleApprovals } from "../../../processors/ledger/guard/approval.ts";
import { AuthorityWatch } from "../../../processors/ledger/guard/authority-watch.ts";
import { type Claim, recheckOf } from "../../../processors/ledger/guard/claim.ts";
import { runGuarded } from "../../../processors/ledger/guard/guard.ts";
import { must } from "../../../schemas/errors.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Principal } from "./principal.ts";

/** Below the shortest wait before a request to the service is repeated. A repeat gets the first try's verdict. */
const freshMs = 50;

/** A call's recorded attempt. It was allowed, or is only observed. */
export interface Attempt {
  /** With its seal, if a person approved it. */
  claim: Claim;
  verdict: Verdict;
  /** The gate has waited for something since the verdict was made, so a revoke may have come between. */
  isStale: boolean;
}

/** Rejects with a `DeniedError`, unless the claim is allowed or only observed. */
export async function recordAttempt({ backend, stream }: Principal, claim: Claim): Promise<Attempt> {
  if (claim.observed) {
    const [verdict] = await backend.append(stream, [{ ...claim, type: "attempt" }]);
    return { claim, verdict: must(verdict), isStale: false };
  }
  const startedMs = performance.now();
  const verdict = await runGuarded(backend, stream, [claim], (context) => context.verdict);
  // The guard reads an approval's request after the verdict.
  return { claim, verdict, isStale: possibleApprovals(verdict).length > 0 || performance.now() - startedMs > freshMs };
}

export interface Watching {
  /** Reads the authority now. If it has ended, `onLost` has been called by the time that this resolves. */
  confirm(): Promise<void>;
  release(): void;
}

/** Nothing is recorded or charged again, and a call that is only observed never loses its authority. */
export function watchAuthority(
  { backend, stream }: Principal,
  { claim, verdict }: Attempt,
  onLost: (error: unknown) => void,
): Watching {
  if (claim.observed) return { async confirm() {}, release() {} };
  const watch = new AuthorityWatch(backend, stream, [recheckOf(claim, verdict)], [verdict]);
  watch.signal.addEventListener("abort", () => onLost(watch.signal.reason));
  return { confirm: () => watch.confirm(), release: watch.hold() };
}
