/** What a call, or a new grant, requires of a grant that is held. */
import type { Call } from "../../../schemas/ledger/query.ts";
import type { Args } from "../../../schemas/ledger/terms.ts";
import type { Cover } from "../cover.ts";
import type { LedgerState } from "../state.ts";
import type { Budget } from "../store/budget.ts";
import { type Grant, type Moment, none, type Span } from "../store/grant-rows.ts";
import type { Holdings } from "../store/holdings.ts";
import type { Requirement, TermsRequirement } from "../store/requirement.ts";

export function requirementOf(
  state: LedgerState,
  rank: number,
  purpose: string | null,
  terms: TermsRequirement | null,
  delegable = false,
): Requirement {
  return { rank, purpose: purpose === null ? none : state.grants.purposes.find(purpose), delegable, terms };
}

/** The earliest issued grant among those held that meets the requirement and is effective throughout the span, or `none`. */
export function earliestOf(
  index: Pick<Holdings, "earliest">,
  held: readonly Grant[],
  requirement: Requirement,
  span: Span,
): Grant {
  let best = none;
  for (const holding of held) {
    const grant = index.earliest(holding, requirement, span);
    if (grant !== none && (best === none || grant < best)) best = grant;
  }
  return best;
}

/** Which grants count for one who acts on this principal's behalf. Null when all do. */
export function countingVia(state: LedgerState, via: string | undefined): ((grant: Grant) => boolean) | null {
  if (via === undefined || via === state.policy.owner) return null;
  const principal = state.grants.principals.find(via);
  return (grant) => state.comesThrough(grant, principal);
}

/** One need of a call. */
export class CallRequirement implements TermsRequirement {
  readonly values: Args | undefined;
  readonly counts: TermsRequirement["counts"];
  readonly action: string;
  private readonly state: LedgerState;
  private readonly moment: Moment;
  /** Grants that this call has been charged to already. */
  private readonly charged: ReadonlySet<Grant> | null;

  constructor(
    state: LedgerState,
    action: string,
    call: Pick<Call, "args" | "via">,
    moment: Moment,
    charged: ReadonlySet<Grant> | null = null,
  ) {
    this.state = state;
    this.action = action;
    this.values = call.args;
    this.counts = countingVia(state, call.via);
    this.moment = moment;
    this.charged = charged;
  }

  isCoveredBy(cover: Cover): boolean {
    return cover.hasAction(this.action) && cover.refusing(this.values) === null;
  }

  hasRoom(grant: Grant): boolean {
    return this.lackingRoom(grant) === null;
  }

  /** The budget nearest the owner that has no room for the call, or null. */
  lackingRoom(grant: Grant): Budget | null {
    let lacking: Budget | null = null;
    for (let budget = this.state.grants.terms.boundBy(grant); budget !== null; budget = budget.above) {
      if (budget.lacking(this.values, this.moment) >= 0 && !this.charged?.has(budget.grant)) lacking = budget;
    }
    return lacking;
  }
}

/** The budget nearest the owner that is spent for good on some meter, or null. Nothing more is delegated below one. */
export function spentForGood(state: LedgerState, grant: Grant, moment: Moment): Budget | null {
  let spent: Budget | null = null;
  for (let budget = state.grants.terms.boundBy(grant); budget !== null; budget = budget.above) {
    if (budget.period === 0 && budget.usedUp(moment) >= 0) spent = budget;
  }
  return spent;
}

/** That a grant's terms contain these. */
export function containing(
  cover: Cover | null,
  counts: TermsRequirement["counts"],
  hasRoom: TermsRequirement["hasRoom"],
): TermsRequirement {
  return { values: cover?.listedValues(), isCoveredBy: (held) => held.contains(cover), counts, hasRoom };
}
