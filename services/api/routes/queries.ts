/** Checks and projections. */

import { z } from "zod";
import { inSlices } from "../../../processors/concurrency.ts";
import type { QuestionName } from "../../../processors/ledger/backend.ts";
import { typedJson } from "../../../schemas/files/typed-terms.ts";
import { checksOptionsSchema } from "../../../schemas/ledger/checks-options.ts";
import { identifier } from "../../../schemas/ledger/fields.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import { viaSchema } from "../../../schemas/ledger/terms.ts";
import { decisionSchema } from "../../../schemas/ledger/verdict.ts";
import * as views from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import { type Role, requireOwnName, tokenRoles } from "../../identity/caller.ts";
import { readBytesPerUnit } from "../admission.ts";
import { withVia } from "../on-behalf.ts";
import { fieldsOf, lengthOf, queryOf, type Route } from "../route.ts";
import { callNeed, checkQuery, page, when } from "./request-schemas.ts";

const checksBody = z.strictObject({
  queries: z.array(checkQuery).max(limits.batchEvents),
  ...checksOptionsSchema.shape,
});

function question(
  name: QuestionName,
  summary: string,
  fields: z.ZodRawShape,
  response: z.ZodType,
  roles: Role[] = ["auditor"],
): Route {
  const query = z.object({ ...when, ...fields });
  return {
    method: "GET",
    path: `/v1/streams/:stream/${name}`,
    summary,
    roles,
    query,
    response,
    long: true,
    async handle(call) {
      const typed = queryOf(call, query);
      if (typeof typed.args === "string") typed.args = typedJson(typed.args, "args");
      const asked = name === "what" || name === "who" ? withVia(call.caller, typed) : typed;
      requireOwnName(call.caller, asked.actor);
      if ("limit" in fields && typeof asked.limit !== "string")
        asked.limit = Math.min(Number(asked.limit ?? Infinity), limits.pageItems);
      // A principal is not told the names of others, however like its own.
      if (name === "what" && call.caller.role === "principal") {
        return call.service.authority.read(call.stream, (reader) =>
          inSlices(reader.whatInSteps(asked as never, { suggest: false })),
        );
      }
      return call.service.authority.ask(call.stream, name, asked as never);
    },
  };
}

export const queryRoutes: Route[] = [
  {
    method: "POST",
    path: "/v1/streams/:stream/check",
    summary: "Whether an actor may do something. It sees every append that was acknowledged before it began.",
    roles: tokenRoles,
    body: checkQuery,
    bytesPerUnit: readBytesPerUnit,
    response: decisionSchema,
    async handle({ service: { authority, metrics }, stream, caller, body, admission: { meter } }) {
      const started = performance.now();
      requireOwnName(caller, (body as Query | null)?.actor);
      const query = withVia(caller, body as Query);
      const decision = await authority.read(stream, (reader, metered) => metered(() => reader.check(query)), meter);
      meter?.answered(decision);
      metrics.decided(decision);
      metrics.checkSeconds.observe((performance.now() - started) / 1000);
      return decision;
    },
  },
  {
    method: "POST",
    path: "/v1/streams/:stream/checks",
    summary: "Several checks against one state.",
    roles: tokenRoles,
    body: checksBody,
    bytesPerUnit: readBytesPerUnit,
    response: z.object({ decisions: z.array(decisionSchema) }),
    async handle(call) {
      const { authority, metrics } = call.service;
      const timed = metrics.checkSeconds.startTimer();
      const { queries, ...options } = fieldsOf(call.body, checksBody) as { queries: Query[] };
      call.admission.pay(lengthOf(queries));
      for (const query of Array.isArray(queries) ? queries : []) requireOwnName(call.caller, query?.actor);
      const decisions = await authority.checks(
        call.stream,
        Array.isArray(queries) ? queries.map((query) => withVia(call.caller, query)) : queries,
        options,
        call.admission.meter,
      );
      for (const decision of decisions) metrics.decided(decision);
      timed();
      return { decisions };
    },
  },
  question("ledger", "Every grant issued so far, with its parent and state.", page, views.ledgerViewSchema),
  question(
    "graph",
    "The edges at each coordinate.",
    { ...page, closure: z.boolean().optional() },
    views.graphViewSchema,
  ),
  question(
    "residual",
    "The live grants and their digest, scoped to a query if one is given.",
    { ...page, ...z.object({ actor: identifier, ...callNeed }).partial().shape },
    views.residualViewSchema,
  ),
  question(
    "lineage",
    "A bounded neighbourhood of the grants, each with its whole chain.",
    Object.fromEntries(
      ["search", "principal", "resource", "under", "including"].map((name) => [name, identifier.optional()]),
    ),
    views.lineageViewSchema,
  ),
  question("who", "Who may do this.", callNeed, views.whoViewSchema),
  question(
    "what",
    "What an actor may do.",
    {
      actor: identifier,
      pending: z.boolean().optional(),
      usable: z.boolean().optional().describe("Give each grant its `usable_for`."),
      via: viaSchema,
    },
    views.whatViewSchema,
    ["auditor", "principal"],
  ),
  question("impact", "What revoking a grant would change.", { grant_id: identifier }, views.impactViewSchema),
];
