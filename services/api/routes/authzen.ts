/** OpenID AuthZEN Authorization API 1.0: evaluation, evaluations, search and discovery. Unknown fields are ignored, as it asks. */

import { z } from "zod";
import { TimeSlicer } from "../../../processors/concurrency.ts";
import type { Metered } from "../../../processors/ledger/meter.ts";
import type { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { hasCode } from "../../../schemas/errors.ts";
import { problemOf } from "../../../schemas/http-problem.ts";
import { parseStreamName } from "../../../schemas/ledger/names.ts";
import { limits } from "../../../schemas/limits.ts";
import { isObject, parse } from "../../../schemas/parse.ts";
import { requireOwnName, tokenRoles } from "../../identity/caller.ts";
import { readBytesPerUnit } from "../admission.ts";
import type { Route, RouteCall } from "../route.ts";
import { checkOf, evaluation, readFor, withoutNulls } from "./authzen-request.ts";
import { searchRoutes } from "./authzen-search.ts";

const semantics = { execute_all: null, deny_on_first_deny: false, permit_on_first_permit: true };
const batch = z.looseObject({
  evaluations: z.array(z.record(z.string(), z.unknown())).max(limits.batchEvents).default([]),
  options: z
    .object({ evaluations_semantic: z.enum(Object.keys(semantics) as (keyof typeof semantics)[]).optional() })
    .optional(),
});
const result = z.object({ decision: z.boolean(), context: z.record(z.string(), z.unknown()).optional() });
type Result = z.infer<typeof result>;

/** `context.time` is not used: a gateway does not set the clock. */
function evaluate(call: RouteCall, reader: LedgerQueries, metered: Metered, input: unknown): Result {
  const { service, caller } = call;
  const query = checkOf(call, parse(evaluation, input, "an evaluation"));
  requireOwnName(caller, query.actor);
  const decision = metered(() => reader.check(query));
  call.admission.meter?.answered(decision);
  service.metrics.decided(decision);
  const { allowed, ...why } = decision;
  return { decision: allowed, context: why };
}

async function evaluateMany(
  call: RouteCall,
  reader: LedgerQueries,
  metered: Metered,
): Promise<Result | { evaluations: Result[] }> {
  const { evaluations, options, ...defaults } = parse(batch, withoutNulls(call.body), "a request");
  if (evaluations.length === 0) return evaluate(call, reader, metered, defaults);
  call.admission.pay(evaluations.length);
  const results: Result[] = [];
  const { subject, action, resource, context } = defaults;
  const slicer = new TimeSlicer();
  for (const item of evaluations) {
    if (slicer.isDue) await slicer.pause();
    try {
      results.push(
        evaluate(call, reader, metered, { subject, action, resource, context, ...(isObject(item) && item) }),
      );
    } catch (error) {
      if (!hasCode(error, "BAD_INPUT", "TOO_LARGE", "FORBIDDEN") || call.admission.meter?.isSpent) throw error;
      results.push({
        decision: false,
        context: { error: { status: problemOf(error).status, message: error.message } },
      });
    }
    if (results.at(-1)?.decision === semantics[options?.evaluations_semantic ?? "execute_all"]) break;
  }
  return { evaluations: results };
}

function routesUnder(prefix: string): Route[] {
  const shared = {
    method: "POST",
    roles: tokenRoles,
    plainErrors: true,
    keepsDigits: true,
    bytesPerUnit: readBytesPerUnit,
  } as const;
  return [
    {
      ...shared,
      path: `${prefix}/access/v1/evaluation`,
      summary: "AuthZEN: one evaluation.",
      body: evaluation,
      response: result,
      handle: (call) => readFor(call, (_, reader, metered) => evaluate(call, reader, metered, withoutNulls(call.body))),
    },
    {
      ...shared,
      path: `${prefix}/access/v1/evaluations`,
      summary: "AuthZEN: a batch, whose top-level fields are defaults.",
      body: batch,
      response: z.union([z.object({ evaluations: z.array(result) }), result]),
      handle: (call) => readFor(call, evaluateMany),
    },
    ...searchRoutes(prefix),
    {
      method: "GET",
      path: `/.well-known/authzen-configuration${prefix}`,
      summary: "AuthZEN: discovery.",
      roles: "anyone",
      response: z.object({
        policy_decision_point: z.string(),
        access_evaluation_endpoint: z.string(),
        access_evaluations_endpoint: z.string(),
        search_subject_endpoint: z.string(),
        search_resource_endpoint: z.string(),
        search_action_endpoint: z.string(),
      }),
      handle({ service, request, stream }) {
        const origin = service.options.publicUrl ?? `${request.protocol}://${request.host}`;
        const point = prefix === "" ? origin : `${origin}/v1/streams/${parseStreamName(stream)}`;
        const endpoint = `${point}/access/v1/evaluation`;
        return {
          policy_decision_point: point,
          access_evaluation_endpoint: endpoint,
          access_evaluations_endpoint: `${endpoint}s`,
          search_subject_endpoint: `${point}/access/v1/search/subject`,
          search_resource_endpoint: `${point}/access/v1/search/resource`,
          search_action_endpoint: `${point}/access/v1/search/action`,
        };
      },
    },
  ];
}

export const authzenRoutes: Route[] = [...routesUnder(""), ...routesUnder("/v1/streams/:stream")];
