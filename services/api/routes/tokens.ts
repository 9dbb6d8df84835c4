import { z } from "zod";
import { hasCode } from "../../../schemas/errors.ts";
import { whole } from "../../../schemas/ledger/fields.ts";
import { parse } from "../../../schemas/parse.ts";
import {
  mintedSchema,
  type TokenRecord,
  tokenQuerySchema,
  withdrawalSchema,
  withdrawRequestSchema,
} from "../../../schemas/tokens.ts";
import { requireGate } from "../../identity/audiences.ts";
import { everyStream, forbidden, sees, tokenRoles } from "../../identity/caller.ts";
import { mint, tokenRequestSchema } from "../../identity/tokens.ts";
import { targetOf, withdraw } from "../../identity/withdraw.ts";
import { onlyForGate } from "../gate-tokens.ts";
import { queryOf, type Route, type RouteCall } from "../route.ts";

/** Every node keeps each withdrawal for good. */
const withdrawalCost = 1_000;
const meQuery = z.object({
  gate: z.string().optional().describe("A gate's audience. A token that is not for it gets 401."),
});

/** Whoever holds a token may end it. The rest is the administrator's. */
async function targetFor({ service, caller, body }: RouteCall): ReturnType<typeof targetOf> {
  const { token } = parse(withdrawRequestSchema, body, "a withdrawal");
  const isAdministrator = caller.role === "administrator";
  if (token === undefined && !isAdministrator)
    throw forbidden(`Only the administrator may withdraw by "id" or "principal". Give the token itself.`);
  const target = await targetOf(service.register, body);
  if (token === undefined) return target;
  try {
    const { principal, streams } = await service.authenticator.sessionOf(`Bearer ${token.trim()}`);
    return { ...target, principal, streams: [...streams] };
  } catch (error) {
    if (isAdministrator) return target;
    if (!hasCode(error, "UNAUTHENTICATED")) throw error;
    throw forbidden(`Only the administrator may withdraw a token that does not verify. ${error.message}`);
  }
}

/** An auditor sees the tokens that reach its streams, and of those only its own streams. */
function listing(path: string, kind: TokenRecord["kind"], name: string, item: z.ZodType): Route {
  return {
    method: "GET",
    path,
    summary: `A page of what was ${kind}, oldest first. \`next\` is the \`after\` of the next page, or null at the end.`,
    roles: ["auditor"],
    query: tokenQuerySchema,
    response: z.object({ [name]: z.array(item), next: whole.nullable() }),
    async handle(call) {
      const query = parse(tokenQuerySchema, queryOf(call, tokenQuerySchema), "this request");
      const isSeen = (stream: string): boolean => stream === everyStream || sees(call.caller, stream);
      const { items, next } = await call.service.register.page(
        kind,
        query,
        ({ streams }) => streams.some(isSeen) || sees(call.caller, everyStream),
      );
      call.admission.charge(100 + items.length);
      return { [name]: items.map((each) => ({ ...each, streams: each.streams.filter(isSeen) })), next };
    },
  };
}

export const identityRoutes: Route[] = [
  {
    method: "POST",
    path: "/v1/tokens",
    summary: "Mint a token.",
    roles: [],
    body: tokenRequestSchema,
    response: z.object({ token: z.string(), id: z.string() }),
    async handle({ service, body }) {
      const { ring, withdrawals } = service.authenticator;
      service.authenticator.reloadKeys();
      const { token, minted } = await mint(ring, body, (principal) => withdrawals.latestOf(principal));
      await service.register.minted(minted);
      return { token, id: minted.id };
    },
  },
  {
    method: "POST",
    path: "/v1/tokens/withdraw",
    summary: "End a token, or all of a principal's so far, with those delegated from them. It holds once answered.",
    roles: tokenRoles,
    body: withdrawRequestSchema,
    stops: () => 1,
    response: withdrawalSchema,
    async handle(call) {
      call.admission.pay(withdrawalCost);
      return withdraw(call.service.register, await targetFor(call), call.caller.principal);
    },
  },
  listing("/v1/tokens", "minted", "tokens", mintedSchema),
  listing("/v1/tokens/withdrawals", "withdrawn", "withdrawals", withdrawalSchema),
  {
    method: "GET",
    path: "/v1/me",
    summary: "Whom the token stands for.",
    roles: tokenRoles,
    query: meQuery,
    response: z.object({
      principal: z.string().nullable(),
      on_behalf_of: z.string().optional().describe("The person for whom a token with `act` acts."),
      role: z.string(),
      streams: z.array(z.string()),
      shared_audience: z
        .literal(true)
        .optional()
        .describe("With `gate`: the issuer has one audience for the service and every gate."),
    }),
    handle({ caller: { principal, onBehalfOf, role, streams, reach }, request }) {
      const { gate } = parse(meQuery, request.query, "this request");
      if (gate !== undefined) requireGate(reach, gate);
      // A gate of 0.2.0 does not say which it is, and would take every other gate's tokens.
      else if (!reach.service) throw onlyForGate();
      const shared = gate !== undefined && reach.gates === "shared" && { shared_audience: true };
      return { principal, on_behalf_of: onBehalfOf, role, streams, ...shared };
    },
  },
  {
    method: "GET",
    path: "/v1/keys",
    summary: "The public keys, newest first, as a JSON Web Key Set.",
    roles: tokenRoles,
    response: z.object({
      keys: z.array(z.object({ kty: z.string(), crv: z.string(), kid: z.string(), x: z.string() })),
    }),
    handle: ({ service }) => service.authenticator.ring.publicKeys(),
  },
];
