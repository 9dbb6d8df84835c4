/** The types that both `residualauth` and `residualauth/client` offer. */

export type { GuardContext } from "../../processors/stream/claim.ts";
export type { Connection } from "../../processors/stream/connection.ts";
export type { GrantInput, GrantVerdict, GuardNeed, Offboarded, Stream } from "../../processors/stream/stream.ts";
export type { ErrorCode } from "../../schemas/errors.ts";
export type { EventInput } from "../../schemas/event.ts";
export type { Privilege } from "../../schemas/fields.ts";
export type { ChannelMessage } from "../../schemas/message.ts";
export type { Policy, PolicyInput } from "../../schemas/policy.ts";
export type { Query } from "../../schemas/query.ts";
export type { Decision, Reason, Verdict } from "../../schemas/verdict.ts";
export type { GrantView } from "../../schemas/views.ts";
