/** What the claims of an outside token say of its bearer, once its signature is known to be good. */
import type { JWTHeaderParameters, JWTPayload } from "jose";
import { quote } from "../../schemas/errors.ts";
import { isStreamName, parseName } from "../../schemas/ledger/names.ts";
import { isObject, parse } from "../../schemas/parse.ts";
import { type Caller, everyStream, grantedSchema, type TokenRole } from "./caller.ts";

export interface ClaimOptions {
  issuer: string;
  principalClaim: string;
  /** Goes before every name, so that the provider cannot name the owner or any other principal of ours. */
  prefix?: string;
  /** For a token with no streams claim. */
  streams: string[];
  /** In place of `residualauth_role`. It may list other roles too, which are passed over. */
  roleClaim?: string;
  /** The provider's names for our roles. The first that a token has counts. */
  roles?: [theirs: string, ours: TokenRole][];
  /** In place of `residualauth_streams`. */
  streamsClaim?: string;
  /** Only the values that begin with this name a stream, as `/streams/acme` does under `/streams/`. */
  streamsPrefix?: string;
  acceptIdTokens?: boolean;
}

/** Claims that name the program that asked for a token, and never the person. */
const clientClaims = ["azp", "client_id", "appid", "cid"];
const idTokenClaims = ["nonce", "at_hash", "c_hash"];

/** A provider signs many kinds of JWT with one key. Some say which in the header, others in `typ` or `token_use`. */
function requireBearerToken(header: JWTHeaderParameters, claims: JWTPayload, options: ClaimOptions): void {
  if ("cnf" in claims) throw new Error(`it is bound to a key ("cnf"), and proof of that key is not checked here`);
  if ("events" in claims) throw new Error(`it reports an event ("events"), and is no access token`);
  const kinds = [header.typ, claims.typ, claims.token_use]
    .filter((kind) => kind !== undefined)
    .map((kind) => (typeof kind === "string" ? kind.toLowerCase().replace(/^application\//, "") : quote(kind)))
    .filter((kind) => kind !== "jwt" && kind !== "jose");
  const isId = (kind: string): boolean => ["id", "id_token", "id_token+jwt"].includes(kind);
  const other = kinds.find((kind) => !isId(kind) && !["at+jwt", "bearer", "access"].includes(kind));
  if (other !== undefined) throw new Error(`its type is ${quote(other)}, which is no access token`);
  const idToken = kinds.length > 0 ? kinds.some(isId) : idTokenClaims.some((claim) => claim in claims);
  if (idToken && !options.acceptIdTokens)
    throw new Error("it is an ID token. Send an access token, or serve with --oidc-accept-id-tokens");
}

function nameIn(claims: Record<string, unknown>, claim: string, prefix: string, place = ""): string {
  const name = parseName(claimAt(claims, claim), place + claim);
  if (claim === "email" && "email_verified" in claims && ![true, "true"].includes(claims.email_verified as string))
    throw new Error(`its "${place}email" is not verified`);
  const principal = parseName(prefix + name, place + claim);
  // A name that begins with a combining mark could merge with the prefix's last letter.
  if (!principal.startsWith(prefix)) throw new Error(`its "${place}${claim}" would change the prefix`);
  return principal;
}

/** RFC 8693: the outermost `act` is who acts now. Those nested in it acted earlier, and decide nothing. */
function delegationIn(claims: JWTPayload, options: ClaimOptions): { principal: string; onBehalfOf: string } {
  const { issuer, principalClaim, prefix = "" } = options;
  const { act } = claims;
  if (!isObject(act)) throw new Error(`its "act" must be an object, not ${quote(act)}`);
  if ("iss" in act && act.iss !== issuer) throw new Error(`its actor is named by another issuer, ${quote(act.iss)}`);
  const principal = nameIn(act, claimAt(act, principalClaim) !== undefined ? principalClaim : "sub", prefix, "act.");
  const onBehalfOf = nameIn(claims, clientClaims.includes(principalClaim) ? "sub" : principalClaim, prefix);
  if (principal === onBehalfOf || (act.sub !== undefined && act.sub === claims.sub))
    throw new Error(`its "act" names the person for whom it acts`);
  return { principal, onBehalfOf };
}

/** A dot steps into an object, unless it is part of a name, as in `https://acme.example/claims.roles`. */
function claimAt(claims: unknown, path: string): unknown {
  if (!isObject(claims)) return undefined;
  if (Object.hasOwn(claims, path)) return claims[path];
  const [name] = Object.keys(claims)
    .filter((key) => path.startsWith(`${key}.`))
    .sort((a, b) => b.length - a.length);
  return name === undefined ? undefined : claimAt(claims[name], path.slice(name.length + 1));
}

/** Text is one value, since a group's name may hold a space. Only OAuth's scopes are a list in one text. */
function valuesAt(claims: JWTPayload, path: string): string[] | undefined {
  const claim = claimAt(claims, path);
  if (claim === undefined) return undefined;
  if (typeof claim === "string") return path === "scope" || path === "scp" ? claim.split(" ") : [claim];
  if (Array.isArray(claim) && claim.every((value) => typeof value === "string")) return claim;
  throw new Error(`its ${quote(path)} must be text or a list of texts`);
}

function streamsIn(claims: JWTPayload, options: ClaimOptions): readonly string[] {
  const { streamsClaim, streamsPrefix = "" } = options;
  if (streamsClaim !== undefined) {
    const named = valuesAt(claims, streamsClaim)
      ?.filter((value) => value.startsWith(streamsPrefix))
      .map((value) => value.slice(streamsPrefix.length));
    return named?.filter((name) => name === everyStream || isStreamName(name)) ?? options.streams;
  }
  const claim = claims.residualauth_streams;
  if (claim === undefined) return options.streams;
  if (Array.isArray(claim) && claim.length === 0) return [];
  const streams = typeof claim === "string" ? claim.split(" ") : claim;
  return parse(grantedSchema.pick({ streams: true }), { streams }, "its claims").streams;
}

const rolesByOwnName: ClaimOptions["roles"] = [
  ["auditor", "auditor"],
  ["gate", "gate"],
];

function roleIn(claims: JWTPayload, { roleClaim, roles = rolesByOwnName }: ClaimOptions): TokenRole {
  if (roleClaim === undefined)
    return parse(grantedSchema.pick({ role: true }), { role: claims.residualauth_role }, "its claims").role;
  const held = valuesAt(claims, roleClaim) ?? [];
  return roles?.find(([theirs]) => held.includes(theirs))?.[1] ?? "principal";
}

/** Throws why the token is refused. */
export function callerOf(
  header: JWTHeaderParameters,
  claims: JWTPayload,
  options: ClaimOptions,
): Omit<Caller, "marks" | "reach"> {
  requireBearerToken(header, claims, options);
  const scope = { streams: streamsIn(claims, options), expiresMs: (claims.exp ?? 0) * 1000 };
  // The role in such a token is the person's.
  if ("act" in claims) return { ...delegationIn(claims, options), role: "principal", ...scope };
  const role = roleIn(claims, options);
  return { principal: nameIn(claims, options.principalClaim, options.prefix ?? ""), role, ...scope };
}
