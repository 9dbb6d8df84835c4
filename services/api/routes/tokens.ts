import { z } from "zod";
import { parse } from "../../../schemas/parse.ts";
import { grantedSchema, tokenRoles } from "../../identity/caller.ts";
import { mint } from "../../identity/tokens.ts";
import type { Route } from "../route.ts";

const tokenBody = grantedSchema.extend({ ttl: z.string().default("1h") });

export const identityRoutes: Route[] = [
  {
    method: "POST",
    path: "/v1/tokens",
    summary: "Mint a token.",
    roles: [],
    body: tokenBody,
    response: z.object({ token: z.string() }),
    async handle({ service, body }) {
      const { ttl, ...granted } = parse(tokenBody, body, "a token");
      service.authenticator.reloadKeys();
      return { token: await mint(service.authenticator.ring, granted, ttl) };
    },
  },
  {
    method: "GET",
    path: "/v1/me",
    summary: "Whom the token stands for.",
    roles: tokenRoles,
    response: z.object({
      principal: z.string().nullable(),
      on_behalf_of: z.string().optional().describe("The person for whom a token with `act` acts."),
      role: z.string(),
      streams: z.array(z.string()),
    }),
    handle: ({ caller: { principal, onBehalfOf, role, streams } }) => ({
      principal,
      on_behalf_of: onBehalfOf,
      role,
      streams,
    }),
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
