/** The names that a generated client gives to its types, its methods and their groups. */

import { z } from "zod";
import { problemSchema } from "../../schemas/http-problem.ts";
import { delegationSchema } from "../../schemas/ledger/delegation.ts";
import { comparisonSchema } from "../../schemas/ledger/diff.ts";
import { eventInputSchemas } from "../../schemas/ledger/event.ts";
import { privilege } from "../../schemas/ledger/fields.ts";
import { activitySchema, reviewSchema, suggestionSchema } from "../../schemas/ledger/oversight.ts";
import { policySchema } from "../../schemas/ledger/policy.ts";
import { certificateSchema, signedHeadSchema } from "../../schemas/ledger/proofs.ts";
import { answerViewSchema, requestViewSchema } from "../../schemas/ledger/requests.ts";
import { decisionSchema, reasonSchema, verdictSchema } from "../../schemas/ledger/verdict.ts";
import * as views from "../../schemas/ledger/views.ts";
import { mintedSchema, withdrawalSchema } from "../../schemas/tokens.ts";
import type { Route } from "./route.ts";
import { entity, evaluation } from "./routes/authzen-request.ts";
import { checkQuery } from "./routes/request-schemas.ts";

export const capitalised = (name: string): string => name.charAt(0).toUpperCase() + name.slice(1);

const ending = z.object({
  grant_id: z.string(),
  code: z.enum(["REVOKED", "CASCADE_REVOKED", "EXPIRED"]),
  cause: z.string().describe("The grant that the revoke named; for an expiry, the grant itself."),
});
const channelMessage = z
  .looseObject({
    type: z.string().describe(`An event's type, with that event's fields; or "ended".`),
    seq: z.int(),
    cursor: z.string().describe("Pass it as `after` or Last-Event-ID to go on from here."),
    t: z.int(),
    verdict: verdictSchema.optional(),
    ends: z.array(ending).optional().describe("Grants that the subscriber holds or issued, and that ended here."),
  })
  .describe("The `data` of one server-sent event on a channel.");

/** Wherever one of these occurs, the document refers to it by name. Of two that are alike, the first is used. */
export const namedSchemas: Record<"input" | "output", Record<string, z.ZodType>> = {
  output: {
    Problem: problemSchema,
    Privilege: privilege,
    Policy: policySchema,
    Reason: reasonSchema,
    Verdict: verdictSchema,
    Allow: decisionSchema.options[0],
    Deny: decisionSchema.options[1],
    Decision: decisionSchema,
    Grant: views.grantViewSchema,
    LedgerView: views.ledgerViewSchema,
    ResidualView: views.residualViewSchema,
    LineageView: views.lineageViewSchema,
    GraphView: views.graphViewSchema,
    WhoView: views.whoViewSchema,
    WhatView: views.whatViewSchema,
    ImpactView: views.impactViewSchema,
    Activity: activitySchema,
    Review: reviewSchema,
    Suggestion: suggestionSchema,
    Progress: views.progressSchema,
    StreamInfo: views.streamInfoSchema,
    Comparison: comparisonSchema,
    Certificate: certificateSchema,
    SignedHead: signedHeadSchema,
    Delegation: delegationSchema,
    MintedToken: mintedSchema,
    Withdrawal: withdrawalSchema,
    ApprovalRequest: requestViewSchema,
    ApprovalAnswer: answerViewSchema,
    Ending: ending,
    ChannelMessage: channelMessage,
  },
  input: {
    PolicyInput: policySchema,
    Query: checkQuery,
    ...Object.fromEntries(
      Object.entries(eventInputSchemas).map(([type, schema]) => [`${capitalised(type)}Event`, schema]),
    ),
    AuthzenEntity: entity,
    AuthzenEvaluation: evaluation,
  },
};

/** Those that the rule below would name badly. */
const operationIds: Record<string, string> = {
  "GET /v1/streams": "listStreams",
  "PUT /v1/streams/:stream": "createStream",
  "GET /v1/streams/:stream": "getStream",
  "POST /v1/streams/:stream/events": "appendEvents",
  "GET /v1/streams/:stream/events": "listEvents",
  "GET /v1/streams/:stream/channel": "subscribe",
  "POST /v1/streams/:stream/requests": "requestApproval",
  "GET /v1/streams/:stream/requests": "listRequests",
  "GET /v1/streams/:stream/requests/:request": "getRequest",
  "POST /v1/streams/:stream/requests/:request/approve": "approveRequest",
  "POST /v1/streams/:stream/requests/:request/decline": "declineRequest",
  "POST /v1/tokens": "mintToken",
  "GET /v1/tokens": "listTokens",
  "POST /v1/tokens/withdraw": "withdrawToken",
  "GET /v1/tokens/withdrawals": "listWithdrawals",
  "GET /v1/runs": "listRuns",
  "GET /v1/runs/:run": "getRun",
  "POST /v1/records": "appendRecords",
  "GET /": "getConsole",
};

const isAuthzen = (path: string): boolean => /\/access\/v1\/|authzen/.test(path);

/** The words of the path, without its version and its stream: `check`, `getLedger`, `searchSubjectInStream`. */
export function operationIdOf({ method, path }: Route): string {
  const words: string[] =
    path.replace(/\/v1\/streams\/:stream|\/(v1|access|\.well-known|:\w+)/g, "").match(/[a-z]+/g) ?? [];
  if (method === "GET") words.unshift("get");
  if (isAuthzen(path) && path.includes(":stream")) words.push("in", "stream");
  return (
    operationIds[`${method} ${path}`] ?? words.map((word, place) => (place > 0 ? capitalised(word) : word)).join("")
  );
}

export const tags = [
  { name: "authzen", description: "OpenID AuthZEN 1.0.", paths: /\/access\/v1\/|authzen/ },
  { name: "identity", description: "Tokens, sub-agents and keys.", paths: /^\/v1\/(tokens|me|keys|sign-in)|delegate$/ },
  { name: "proofs", description: "Comparisons, and what a node signs.", paths: /\/(diff|certificate|head)$/ },
  { name: "ledger", description: "Streams, their events, and questions about them.", paths: /^\/v1\/streams/ },
  { name: "runs", description: "Runs of the benchmark.", paths: /^\/v1\/(runs|records)/ },
  { name: "service", description: "Health, metrics and the console.", paths: /^/ },
];
