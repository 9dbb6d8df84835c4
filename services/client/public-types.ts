/** The types that both `residualauth` and `residualauth/client` offer. */

export type { ApprovalOptions, GuardOptions } from "../../processors/ledger/guard/approval.ts";
export type { GuardContext } from "../../processors/ledger/guard/claim.ts";
export type { Connection } from "../../processors/ledger/stream/connection.ts";
export type { GrantInput, GrantVerdict, GuardNeed, Offboarded, Stream } from "../../processors/ledger/stream/stream.ts";
export type { ErrorCode } from "../../schemas/errors.ts";
export type { ChannelMessage } from "../../schemas/ledger/channel-message.ts";
export type { DelegateRequest, Delegation } from "../../schemas/ledger/delegation.ts";
export type { EventInput } from "../../schemas/ledger/event.ts";
export type { Privilege } from "../../schemas/ledger/fields.ts";
export type { Policy, PolicyInput } from "../../schemas/ledger/policy.ts";
export type { Query } from "../../schemas/ledger/query.ts";
export type { AnswerView, RequestInput, RequestView } from "../../schemas/ledger/requests.ts";
export type { Args, Rule, Terms } from "../../schemas/ledger/terms.ts";
export type { Decision, Reason, Verdict } from "../../schemas/ledger/verdict.ts";
export type { GrantView } from "../../schemas/ledger/views.ts";
