import { inSlices } from "../../../processors/concurrency.ts";
import { must, quote } from "../../../schemas/errors.ts";
import { grantListQuerySchema, grantListSchema } from "../../../schemas/ledger/grant-list.ts";
import { parse } from "../../../schemas/parse.ts";
import { forbidden } from "../../identity/caller.ts";
import { queryOf, type Route } from "../route.ts";

/** It walks every grant. */
const cost = 1_000;

export const grantListRoute: Route = {
  method: "GET",
  path: "/v1/streams/:stream/grants",
  summary: "The live grants that match. A principal gets those that it holds, and those below them.",
  roles: ["principal", "auditor"],
  query: grantListQuerySchema,
  long: true,
  response: grantListSchema,
  async handle(call) {
    const { service, stream, caller } = call;
    if (caller.onBehalfOf !== undefined)
      throw forbidden(`A token that acts for ${quote(caller.onBehalfOf)} cannot read this.`);
    const query = parse(grantListQuerySchema, queryOf(call, grantListQuerySchema), "this query");
    call.admission.pay(cost);
    const viewer = caller.role === "principal" ? must(caller.principal) : undefined;
    return service.authority.read(stream, (reader) => inSlices(reader.grantListInSteps(query, viewer)));
  },
};
