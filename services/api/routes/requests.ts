/** Asking a person for one call, and answering. */

import { z } from "zod";
import type { Viewer } from "../../../processors/ledger/approvals/approvals.ts";
import type { Answering } from "../../../processors/ledger/backend.ts";
import { identifier } from "../../../schemas/ledger/fields.ts";
import {
  answerInputSchema,
  answerViewSchema,
  requestInputSchema,
  requestViewSchema,
} from "../../../schemas/ledger/requests.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { type Caller, forbidden, requireOwnName, tokenRoles } from "../../identity/caller.ts";
import { topOf } from "../accounts.ts";
import { writerOf } from "../event-rights.ts";
import { withVia } from "../on-behalf.ts";
import { fieldsOf, queryOf, type Route, type RouteCall } from "../route.ts";
import { eventCost } from "./streams.ts";

const listQuery = z.object({ for: identifier.optional().describe("Only those that this principal can answer.") });
const waitQuery = z.object({ wait: z.string().optional().describe("While it is open, wait this long, up to `20s`.") });

/** A token with `act`, and a sub-agent's, are an agent's by their making. */
const mayAnswer = ({ role, onBehalfOf, grantId }: Caller): boolean =>
  role !== "gate" && onBehalfOf === undefined && grantId === undefined;

function viewerOf(caller: Caller): Viewer | undefined {
  const { principal, role, onBehalfOf } = caller;
  return principal === null || role === "auditor"
    ? undefined
    : { principal, via: onBehalfOf, mayAnswer: mayAnswer(caller) };
}

const idIn = ({ request }: RouteCall): string => (request.params as { request: string }).request;

function answerRoute(answering: Answering, summary: string): Route {
  return {
    method: "POST",
    path: `/v1/streams/:stream/requests/:request/${answering}`,
    summary,
    roles: ["principal"],
    body: answerInputSchema,
    response: answerViewSchema,
    handle(call) {
      const { service, stream, caller, body } = call;
      const fields = fieldsOf(body ?? {}, answerInputSchema);
      if (!mayAnswer(caller))
        throw forbidden("A sub-agent's token, or one that acts for someone, cannot answer a request.");
      requireOwnName(caller, fields.by);
      call.admission.pay(eventCost);
      return service.authority.requests.answer(
        stream,
        idIn(call),
        answering,
        {
          ...fields,
          by: fields.by ?? caller.principal,
        },
        writerOf(call),
      );
    },
  };
}

export const requestRoutes: Route[] = [
  {
    method: "POST",
    path: "/v1/streams/:stream/requests",
    summary: "Ask a person for one call that is denied. A repeat gives the request that is there.",
    roles: ["principal", "gate"],
    body: requestInputSchema,
    response: requestViewSchema,
    handle(call) {
      const { service, stream, caller, body } = call;
      const fields = withVia(caller, fieldsOf(body, requestInputSchema));
      requireOwnName(caller, fields.actor);
      call.admission.pay(eventCost);
      const { principal, grantId } = caller;
      // Sub-agents share the bound of the principal at their top, so that making more of them does not multiply it.
      const account = grantId === undefined ? undefined : (topOf(caller) ?? undefined);
      const asked = { ...fields, actor: fields.actor ?? principal ?? undefined };
      return service.authority.requests.ask(
        stream,
        asked,
        { principal, account, meter: call.admission.meter },
        viewerOf(caller),
      );
    },
  },
  {
    method: "GET",
    path: "/v1/streams/:stream/requests",
    summary: "The open requests. A principal gets those that it made or can answer.",
    roles: tokenRoles,
    query: listQuery,
    long: true,
    response: z.object({ requests: z.array(requestViewSchema) }),
    handle(call) {
      const query = queryOf(call, listQuery);
      if (call.caller.role === "gate" && query.for !== undefined) throw forbidden("A gate is not told who can answer.");
      requireOwnName(call.caller, query.for);
      return call.service.authority.requests.list(call.stream, query, viewerOf(call.caller));
    },
  },
  {
    method: "GET",
    path: "/v1/streams/:stream/requests/:request",
    summary: "One request, for up to an hour after it closed.",
    roles: tokenRoles,
    query: waitQuery,
    response: requestViewSchema,
    handle(call) {
      const { service, stream, caller } = call;
      const { wait } = queryOf(call, waitQuery);
      const waitMs = wait === undefined ? 0 : parseDuration(wait as string, "wait", "wall");
      const viewer = viewerOf(caller);
      if (viewer && caller.role === "gate") viewer.standsForAnyActor = true;
      return service.authority.requests.get(stream, idIn(call), waitMs, service.closing, viewer);
    },
  },
  answerRoute("approve", "Approve a request: issue grants for that one call, from the approver's own authority."),
  answerRoute("decline", "Decline a request that one could have approved."),
];
