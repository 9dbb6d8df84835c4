/** The settings of the identity providers, from the `--oidc-…` flags or from a file. */
import { z } from "zod";
import { badInput, located, quote } from "../../schemas/errors.ts";
import { identifier } from "../../schemas/ledger/fields.ts";
import { isStreamName } from "../../schemas/ledger/names.ts";
import { parse } from "../../schemas/parse.ts";
import { requireDistinctAudiences } from "./audiences.ts";
import { everyStream, type TokenRole, tokenRoles } from "./caller.ts";
import type { OidcOptions } from "./oidc.ts";
import { ownIssuer } from "./tokens.ts";

const text = z.string().min(1);
const issuerSchema = z.strictObject({
  issuer: text.refine((issuer) => issuer !== ownIssuer, "is this service's own name"),
  audience: z.union([text, z.array(text).min(1)]),
  gate_audiences: z.array(text).default([]),
  audience_claim: text.optional(),
  jwks: text.optional(),
  prefix: identifier.optional(),
  principal_claim: text.default("sub"),
  role_claim: text.optional(),
  roles: z.array(text).optional(),
  streams: z
    .array(text.refine((name) => name === everyStream || isStreamName(name), "must be a stream's name, or *"))
    .default([]),
  streams_claim: text.optional(),
  streams_prefix: text.optional(),
  accept_id_tokens: z.boolean().optional(),
  client_id: text.optional(),
  scope: text.optional(),
  label: text.optional(),
});
const fileSchema = z.strictObject({ issuers: z.array(z.unknown()).min(1).max(32) });

/** From `ledger-auditors=auditor`. Their name may itself hold "=", as an LDAP group's does. */
export function rolePair(pair: string): [string, TokenRole] {
  const [, theirs, ours] = /^(.+)=([^=]*)$/.exec(pair) ?? [];
  const role = tokenRoles.find((known) => known === ours);
  if (theirs !== undefined && role !== undefined) return [theirs, role];
  throw badInput(`A role is given as THEIRS=OURS, with one of ${tokenRoles.join(", ")}, not ${quote(pair)}.`, "roles");
}

function issuerIn(input: unknown): OidcOptions {
  const given = parse(issuerSchema, input, "an issuer");
  if (given.roles && !given.role_claim) throw badInput(`"roles" has no effect without "role_claim".`, "roles");
  if (given.streams_prefix && !given.streams_claim)
    throw badInput(`"streams_prefix" has no effect without "streams_claim".`, "streams_prefix");
  const audience = {
    audiences: [given.audience].flat(),
    gateAudiences: given.gate_audiences,
    audienceClaim: given.audience_claim,
  };
  requireDistinctAudiences(audience, "gate_audiences");
  const { issuer, jwks, prefix, streams, scope, label } = given;
  return {
    ...audience,
    ...{ issuer, jwks, prefix, streams, scope, label },
    principalClaim: given.principal_claim,
    roleClaim: given.role_claim,
    roles: given.roles?.map(rolePair),
    streamsClaim: given.streams_claim,
    streamsPrefix: given.streams_prefix,
    acceptIdTokens: given.accept_id_tokens,
    clientId: given.client_id,
  };
}

/** No provider may be able to spell a name of another's. */
function requireApart(providers: readonly OidcOptions[]): void {
  for (const one of providers) {
    for (const other of providers.filter((each) => each !== one)) {
      if (one.issuer === other.issuer) throw badInput(`The issuer ${quote(one.issuer)} is given twice.`, "issuer");
      if (!(other.prefix ?? "").startsWith(one.prefix ?? "")) continue;
      const rule = `Give each issuer a "prefix" that does not begin another's.`;
      throw badInput(`${quote(one.issuer)} could name a principal of ${quote(other.issuer)}. ${rule}`, "prefix");
    }
  }
}

export function parseIssuers(document: unknown, file: string): OidcOptions[] {
  let place = file;
  try {
    const providers = parse(fileSchema, document, "this file").issuers.map((input, index) => {
      place = `${file} issuer ${index + 1}`;
      return issuerIn(input);
    });
    place = file;
    requireApart(providers);
    return providers;
  } catch (error) {
    throw located(error, place);
  }
}
