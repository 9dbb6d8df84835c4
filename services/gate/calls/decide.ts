/** Where a gated call is decided. */
import { asAllowed } from "../../../processors/ledger/guard/approval.ts";
import { AuthorityWatch } from "../../../processors/ledger/guard/authority-watch.ts";
import { type Claim, type GuardContext, recheckOf } from "../../../processors/ledger/guard/claim.ts";
import { runGuarded } from "../../../processors/ledger/guard/guard.ts";
import { must } from "../../../schemas/errors.ts";
import type { RequestView } from "../../../schemas/ledger/requests.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import type { Agent } from "./agent.ts";

export interface Decidable {
  agent: Agent;
  claim: Claim;
  /** Where the map lets a person be asked, should the call be denied: what they are shown, and how long it waits. */
  approval?: { input: string; timeoutMs: number };
  /** Fires when the client has given the call up. */
  closed: AbortSignal;
  /** Tells a client that asked for progress why its call is waiting. */
  progress(message: string): void;
}

type Work = (context: GuardContext) => Promise<void>;

const unwatched = (verdict: Verdict): GuardContext => ({ verdict, signal: new AbortController().signal });

/** Records the call's attempt, and does the work if it is allowed or only observed. Otherwise it rejects. */
export async function decide(decidable: Decidable, work: Work): Promise<void> {
  const {
    agent: { backend, stream },
    claim,
    approval,
    closed,
    progress,
  } = decidable;
  if (approval && !claim.observed) {
    const onWaiting = ({ request }: RequestView): void =>
      progress(`Waiting for a person to approve request ${request}.`);
    return runGuarded(backend, stream, [{ ...claim, input: approval.input }], work, {
      timeoutMs: approval.timeoutMs,
      signal: closed,
      onWaiting,
    });
  }
  if (!claim.observed) return runGuarded(backend, stream, [claim], work);
  const [verdict] = await backend.append(stream, [{ ...claim, type: "attempt" }]);
  return work(unwatched(must(verdict)));
}

/** Does more of a call that was allowed, if its authority still holds. Nothing is recorded or charged again. */
export async function resume({ backend, stream }: Agent, claim: Claim, verdict: Verdict, work: Work): Promise<void> {
  if (claim.observed) return work(unwatched(verdict));
  const allowed = await asAllowed(backend, stream, claim, verdict);
  const watch = new AuthorityWatch(backend, stream, [recheckOf(allowed, verdict)], [verdict]);
  const release = watch.hold();
  try {
    await watch.confirm();
    watch.signal.throwIfAborted();
    await work({ verdict, signal: watch.signal });
  } finally {
    release();
  }
}
