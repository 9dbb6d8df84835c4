/** What a guarded call asks for, what it is given, and how it is refused. */
import { quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { AttemptEvent } from "../../../schemas/ledger/event.ts";
import type { Need, Query } from "../../../schemas/ledger/query.ts";
import type { CallTerms } from "../../../schemas/ledger/terms.ts";
import { explainDenial, type Reason, type Verdict } from "../../../schemas/ledger/verdict.ts";

/** What is recorded of a call besides what decides it. */
export type CallRecord = Pick<AttemptEvent, "tool" | "args_digest" | "observed" | "trace_id">;

export type Claim = Need & CallTerms & CallRecord & { actor: string; input?: string };

/** The question whether a call that was allowed may go on. What it has been charged is not asked for again. */
export function recheckOf({ actor, action, resource, purpose, args, also, via }: Claim, verdict: Verdict): Query {
  const charged = verdict.remaining && [...new Set([verdict.path ?? [], ...(verdict.also_paths ?? [])].flat())];
  return {
    actor,
    action,
    resource,
    purpose,
    ...(args && { args }),
    ...(also && { also }),
    ...(via && { via }),
    ...(charged && { charged }),
  };
}

export interface GuardContext {
  /** Fires when the authority for this work ends, or can no longer be confirmed. */
  readonly signal: AbortSignal;
  /** The recorded allow. Where the needs could not be one attempt, the last. */
  readonly verdict: Verdict;
}

export class DeniedError extends ResidualAuthError {
  override name = "DeniedError";
  readonly reasons: Reason[];

  /** `denial` is the verdict or the decision, or only its reasons. */
  constructor(claim: Claim, denial: Reason[] | Pick<Verdict, "reasons" | "need" | "message">) {
    const { reasons = [], need = 0, message } = Array.isArray(denial) ? { reasons: denial } : denial;
    const { action, resource } = claim.also?.[need - 1] ?? claim;
    super(
      "DENIED",
      `${quote(claim.actor)} may not ${action} on ${quote(resource)}. ${explainDenial({ reasons, message })}.`,
    );
    this.reasons = reasons;
  }
}
