/** Granting with what the service works out: a `ttl`, or a whole sub-agent. */

import { z } from "zod";
import type { GrantInput } from "../../../processors/ledger/backend.ts";
import { delegateRequestSchema, delegationSchema } from "../../../schemas/ledger/delegation.ts";
import { eventInputSchemas, parseEvent } from "../../../schemas/ledger/event.ts";
import { whole } from "../../../schemas/ledger/fields.ts";
import { verdictSchema } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import { parse } from "../../../schemas/parse.ts";
import { forbidden, requireOwnName } from "../../identity/caller.ts";
import { delegate } from "../../identity/delegate.ts";
import { rateLimited } from "../accounts.ts";
import { requireRightToRecord, writerOf } from "../event-rights.ts";
import { withVia } from "../on-behalf.ts";
import { fieldsOf, type Route } from "../route.ts";
import { eventCost } from "./streams.ts";

const ttlField = z.object({ ttl: z.union([whole, z.string()]).optional() });
const grantBody = eventInputSchemas.grant.omit({ type: true }).extend(ttlField.shape);

export function delegateRoutes(): Route[] {
  return [
    {
      method: "POST",
      path: "/v1/streams/:stream/grant",
      summary: "Record one grant. A `ttl` sets its window's length, within its parent's.",
      roles: ["principal"],
      body: grantBody,
      response: verdictSchema.extend({ valid_until: whole.optional(), cut_short: z.literal(true).optional() }),
      async handle(call) {
        const { authority } = call.service;
        const { ttl, ...fields } = withVia(call.caller, fieldsOf(call.body, grantBody));
        const { clock } = await authority.policyOf(call.stream);
        requireRightToRecord(call.caller, parseEvent({ ...fields, type: "grant" }, clock));
        call.admission.pay(eventCost);
        const input = { ...fields, ...parse(ttlField, { ttl }, "a grant") };
        return authority.grant(call.stream, input as GrantInput, writerOf(call));
      },
    },
    {
      method: "POST",
      path: "/v1/streams/:stream/delegate",
      summary: "Make a sub-agent: a narrower grant, and a token that ends with it. Terms left out are the parent's.",
      roles: ["principal"],
      body: delegateRequestSchema,
      response: delegationSchema,
      async handle(call) {
        const { service, caller, stream, body, admission } = call;
        const fields = withVia(caller, fieldsOf(body, delegateRequestSchema));
        requireOwnName(caller, fields.issuer);
        if (caller.marks.length > limits.subAgentDepth)
          throw forbidden(`Sub-agents nest at most ${limits.subAgentDepth} deep.`);
        const waitSeconds = caller.principal === null ? 0 : admission.account.delegations.take();
        if (waitSeconds > 0) {
          const most = `${limits.delegationsPerSecond} sub-agents a second, or ${limits.delegationBurst} at once`;
          throw rateLimited(`${admission.account.whose} may make ${most}.`, waitSeconds);
        }
        const issuer = fields.issuer ?? caller.principal ?? undefined;
        const { authority, register, authenticator } = service;
        return delegate(
          { authority, register, ring: authenticator.ring },
          stream,
          { ...fields, issuer },
          caller,
          writerOf(call),
        );
      },
    },
  ];
}
