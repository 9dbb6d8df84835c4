/** Opening streams, and writing and reading their events. */

import { z } from "zod";
import { inSlices } from "../../../processors/concurrency.ts";
import { parseBatchInSteps } from "../../../schemas/ledger/batch.ts";
import { whole } from "../../../schemas/ledger/fields.ts";
import { offboardingSchema, offboardRequestSchema } from "../../../schemas/ledger/offboarding.ts";
import { type PolicyInput, policySchema } from "../../../schemas/ledger/policy.ts";
import { parseWhole } from "../../../schemas/ledger/query.ts";
import { verdictSchema } from "../../../schemas/ledger/verdict.ts";
import {
  progressSchema,
  type ReissueRequest,
  reissuedSchema,
  reissueRequestSchema,
  streamInfoSchema,
} from "../../../schemas/ledger/views.ts";
import { isObject, parse } from "../../../schemas/parse.ts";
import { forbidden, requireOwnName, sees, tokenRoles } from "../../identity/caller.ts";
import { requireOwnAttempts } from "../call-results.ts";
import { eventsWithVia, onlyStops, requireRightToRecord, requireWithinVia, writerOf } from "../event-rights.ts";
import { fieldsOf, lengthOf, queryOf, type Route } from "../route.ts";
import { eventList, page } from "./request-schemas.ts";

export const eventCost = 10;
const verdicts = z.object({ verdicts: z.array(verdictSchema) });
const appendBody = z.strictObject({
  events: eventList,
  expected_seq: whole.optional(),
  progress: progressSchema.optional(),
});
const simulateBody = z.strictObject({ at: whole.optional(), events: eventList });
const eventsQuery = z.object(page);

export const streamRoutes: Route[] = [
  {
    method: "GET",
    path: "/v1/streams",
    summary: "List the streams that the token is for.",
    roles: tokenRoles,
    response: z.object({ streams: z.array(z.object({ stream: z.string(), head: whole })) }),
    async handle({ service, caller, request, reply }) {
      const own = (await service.authority.streams()).filter(({ stream }) => sees(caller, stream));
      return { streams: await service.peers.listStreams(own, request, reply) };
    },
  },
  {
    method: "PUT",
    path: "/v1/streams/:stream",
    summary: "Open a stream: 201, or 200 when it exists with this policy, or 409 when with another.",
    roles: [],
    body: policySchema,
    response: policySchema,
    async handle({ service, stream, body, reply }) {
      const { policy, created } = await service.authority.create(stream, body as PolicyInput);
      reply.code(created ? 201 : 200);
      return policy;
    },
  },
  {
    method: "GET",
    path: "/v1/streams/:stream",
    summary: "The policy and the head.",
    roles: tokenRoles,
    response: streamInfoSchema,
    async handle({ service, stream, caller }) {
      const info = await service.authority.info(stream);
      return caller.principal === null ? info : { ...info, ingests: [], principal: caller.principal };
    },
  },
  {
    method: "POST",
    path: "/v1/streams/:stream/events",
    summary: "Record a batch, whole or not at all.",
    roles: ["principal", "gate"],
    body: appendBody,
    stops: (body) => (isObject(body) && onlyStops(body.events) ? lengthOf(body.events) : 0),
    response: verdicts,
    async handle(call) {
      const { service, stream, caller } = call;
      const fields = fieldsOf(call.body, appendBody);
      const { authority } = service;
      const { account } = call.admission;
      // Each event is also written to every channel that its author holds.
      const fanOut = (account.ownChannels.get(caller.principal ?? "") ?? 1) - 1;
      call.admission.pay((eventCost + fanOut) * lengthOf(fields.events));
      const events = await inSlices(
        parseBatchInSteps(eventsWithVia(caller, fields.events), (await authority.policyOf(stream)).clock),
      );
      for (const event of events) requireRightToRecord(caller, event);
      await requireWithinVia(authority, stream, caller, events);
      if (caller.role !== "administrator") await requireOwnAttempts(authority, stream, events);
      if (fields.progress !== undefined && caller.role !== "administrator")
        throw forbidden("Only the administrator may ingest a file.");
      const progress = fields.progress === undefined ? undefined : parse(progressSchema, fields.progress, "progress");
      const timed = service.metrics.appendSeconds.startTimer();
      const decided = await authority.appendParsed(stream, events, {
        ...writerOf(call),
        expected_seq: parseWhole(fields.expected_seq, "expected_seq") ?? undefined,
        progress,
      });
      timed();
      return { verdicts: decided };
    },
  },
  {
    method: "POST",
    path: "/v1/streams/:stream/reissue",
    summary: "Renew a grant or hand it over, with the live grants below it and what they have spent.",
    roles: [],
    body: reissueRequestSchema,
    response: reissuedSchema,
    handle: (call) => call.service.authority.reissue(call.stream, call.body as ReissueRequest, writerOf(call)),
  },
  {
    method: "POST",
    path: "/v1/streams/:stream/offboard",
    summary:
      "Revoke all that a subject holds, and close its requests and approvals. A principal may offboard only itself.",
    roles: ["principal"],
    body: offboardRequestSchema,
    stops: () => 1,
    response: offboardingSchema,
    async handle(call) {
      const { service, stream, caller } = call;
      const fields = fieldsOf(call.body, offboardRequestSchema);
      for (const name of [fields.subject, fields.by]) requireOwnName(caller, name);
      const scope = { via: caller.onBehalfOf, suggest: caller.role === "administrator" };
      const answer = await service.authority.offboard(stream, fields, { ...writerOf(call), ...scope });
      call.admission.charge(eventCost * (1 + answer.verdicts.length));
      return answer;
    },
  },
  {
    method: "GET",
    path: "/v1/streams/:stream/events",
    summary: "A page of events, each with its verdict. `next` is the `after` of the next page, or null at the head.",
    roles: ["auditor"],
    query: eventsQuery,
    long: true,
    response: z.object({
      events: z.array(z.looseObject({ type: z.string(), t: whole, verdict: verdictSchema })),
      next: whole.nullable(),
      format_2: z.array(whole).optional().describe("The `seq` of each of these events that is stored in format 2."),
    }),
    handle: (call) => call.service.authority.events(call.stream, queryOf(call, eventsQuery)),
  },
  {
    method: "POST",
    path: "/v1/streams/:stream/simulate",
    summary: "The verdicts that events would get. Nothing is recorded.",
    roles: ["auditor"],
    body: simulateBody,
    long: true,
    response: verdicts,
    async handle(call) {
      const { events, at } = fieldsOf(call.body, simulateBody);
      call.admission.pay(eventCost * lengthOf(events));
      const decided = await call.service.authority.simulate(
        call.stream,
        events,
        parseWhole(at, "at"),
        call.admission.meter,
      );
      return { verdicts: decided };
    },
  },
];
