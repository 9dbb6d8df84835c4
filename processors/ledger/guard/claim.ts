/** What a guarded call asks for, what it is given, and how it is refused. */
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Need } from "../../../schemas/ledger/query.ts";
import { explainReasons, type Reason, type Verdict } from "../../../schemas/ledger/verdict.ts";

export type Claim = Need & { actor: string };

export interface GuardContext {
  /** Fires when the authority for this work ends, or can no longer be confirmed. */
  readonly signal: AbortSignal;
  /** The recorded allow; of several, the last. */
  readonly verdict: Verdict;
}

export class DeniedError extends ResidualAuthError {
  override name = "DeniedError";
  readonly reasons: Reason[];

  constructor({ actor, action, resource }: Claim, reasons: Reason[]) {
    super("DENIED", `${quote(actor)} may not ${action} on ${quote(resource)}. ${explainReasons(reasons)}.`);
    this.reasons = reasons;
  }
}
