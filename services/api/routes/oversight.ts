/** What was done, and what should be taken back. */
import { z } from "zod";
import { must, quote } from "../../../schemas/errors.ts";
import { activityHeader, activityLine } from "../../../schemas/files/activity-csv.ts";
import * as oversight from "../../../schemas/ledger/oversight.ts";
import { parse } from "../../../schemas/parse.ts";
import { type Caller, forbidden, requireOwnName } from "../../identity/caller.ts";
import { queryOf, type Route, type RouteCall } from "../route.ts";

/** These two walk every grant, or every call of an actor. */
const cost = 1_000;
const activityQuery = oversight.activityQuerySchema.extend({
  format: z.enum(["json", "csv"]).optional().describe("With `csv`, the header `Residualauth-Next` leads on."),
});

/** Its agent's calls and grants for other people are not this token's business. */
function refuseActToken({ onBehalfOf }: Caller): void {
  if (onBehalfOf !== undefined) throw forbidden(`A token that acts for ${quote(onBehalfOf)} cannot read this.`);
}

/** A principal sees its own calls, and those under a grant that it holds or that hangs from one of its own. */
async function ownBusiness(
  { service: { authority }, stream, caller }: RouteCall,
  query: oversight.ActivityQuery,
): Promise<oversight.ActivityQuery> {
  if (caller.role !== "principal" || caller.principal === (await authority.policyOf(stream)).owner) return query;
  const principal = must(caller.principal);
  if (query.grant === undefined) {
    requireOwnName(caller, query.actor);
    return { ...query, actor: principal };
  }
  const { grant } = query;
  if (await authority.read(stream, (reader) => reader.comesThrough(grant, principal))) return query;
  throw forbidden(`${quote(principal)} holds no grant ${quote(query.grant)}, and none above it.`);
}

async function activity(call: RouteCall): Promise<unknown> {
  const { service, stream, caller, reply } = call;
  refuseActToken(caller);
  const { format, ...query } = parse(activityQuery, queryOf(call, activityQuery), "this query");
  const { clock } = await service.authority.policyOf(stream);
  const page = await service.authority.activity(stream, await ownBusiness(call, query));
  call.admission.charge(page.events.length);
  // Another's idempotency key is theirs alone.
  if (caller.role === "principal") for (const event of page.events) delete event.id;
  if (format !== "csv") return page;
  reply.type("text/csv; charset=utf-8");
  if (page.next !== null) reply.header("residualauth-next", page.next);
  return `${[activityHeader, ...page.events.map((event) => activityLine(event, clock))].join("\n")}\n`;
}

export const oversightRoutes: Route[] = [
  {
    method: "GET",
    path: "/v1/streams/:stream/activity",
    summary: "A page of recorded calls, newest first. A principal gets its own, or those under a grant of its own.",
    roles: ["principal", "auditor"],
    query: activityQuery,
    long: true,
    response: oversight.activitySchema,
    handle: activity,
  },
  {
    method: "GET",
    path: "/v1/streams/:stream/review",
    summary: "The live grants that should be narrowed or ended. A principal gets its own, and those below them.",
    roles: ["principal", "auditor"],
    query: oversight.reviewQuerySchema,
    long: true,
    response: oversight.reviewSchema,
    handle(call) {
      const { service, stream, caller } = call;
      refuseActToken(caller);
      call.admission.pay(cost);
      const principal = caller.role === "principal" ? must(caller.principal) : undefined;
      return service.authority.review(stream, queryOf(call, oversight.reviewQuerySchema), principal);
    },
  },
  {
    method: "GET",
    path: "/v1/streams/:stream/suggest",
    summary: "The narrowest grants for what an actor was seen to do. Nothing is recorded.",
    roles: ["auditor"],
    query: oversight.suggestQuerySchema,
    long: true,
    response: oversight.suggestionSchema,
    handle(call) {
      call.admission.pay(cost);
      const query = queryOf(call, oversight.suggestQuerySchema) as oversight.SuggestQuery;
      return call.service.authority.suggest(call.stream, query);
    },
  },
];
