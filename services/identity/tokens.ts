/** Our own bearer tokens: JWTs signed with Ed25519. */
import { hash, randomUUID } from "node:crypto";
import { type JWTPayload, jwtVerify, SignJWT } from "jose";
import { z } from "zod";
import { badInput } from "../../schemas/errors.ts";
import type { SubAgent } from "../../schemas/ledger/delegation.ts";
import { parseDuration } from "../../schemas/ledger/time.ts";
import { parse } from "../../schemas/parse.ts";
import type { Minted } from "../../schemas/tokens.ts";
import { everywhere } from "./audiences.ts";
import { type Caller, grantedSchema, markSchema, type TokenMark } from "./caller.ts";
import type { KeyRing } from "./keys.ts";

export const ownIssuer = "residualauth";
/**
 * Carries the format's version, and keeps any other thing that these keys sign from passing as a token. A release that
 * does not know that a sub-agent's token ends with its grant does not accept one, nor does one that knows no token
 * for a gate alone.
 */
const audiences = { plain: "residualauth:token:1", subAgent: "residualauth:sub-agent:1", gate: "residualauth:gate:1" };
const plainClaims = z.object({ after: z.string().optional(), gate: z.string().optional() });
const subAgentClaims = z.object({ grant_id: z.string(), from: z.array(markSchema) });

export interface Issued {
  token: string;
  minted: Minted;
}

async function sign(ring: KeyRing, minted: Minted, claims: JWTPayload): Promise<Issued> {
  const { kid, privateKey } = ring.signing;
  const { id: jti, principal: sub, role, streams } = minted;
  const unsigned = new SignJWT({ role, streams, iss: ownIssuer, sub, jti, ...claims });
  return { token: await unsigned.setProtectedHeader({ alg: "EdDSA", kid }).sign(privateKey), minted };
}

export const tokenRequestSchema = grantedSchema.extend({
  ttl: z.string().default("1h"),
  audience: z
    .string()
    .min(1)
    .max(2_048)
    .optional()
    .describe("The one gate that it is for. At the service it then does only what a gate needs."),
});

/** `latestWithdrawal` gives the token its place in the log's order, as `Withdrawals.latestOf` does. */
export async function mint(
  ring: KeyRing,
  request: unknown,
  latestWithdrawal: (principal: string) => Promise<string>,
): Promise<Issued> {
  const { ttl, audience: gate, ...bearer } = parse(tokenRequestSchema, request, "a token");
  if (gate !== undefined && bearer.role !== "principal")
    throw badInput(`A token with an "audience" is an agent's, so its role must be principal.`, "audience");
  const [after, t] = [await latestWithdrawal(bearer.principal), Date.now()];
  const exp = Math.ceil((t + parseDuration(ttl, "ttl", "wall")) / 1000);
  const expires = Math.min(exp * 1000, Number.MAX_SAFE_INTEGER);
  const minted = { t, by: null, id: randomUUID(), ...bearer, expires, grant_id: null };
  return sign(ring, minted, {
    aud: gate === undefined ? audiences.plain : audiences.gate,
    gate,
    after,
    iat: Math.floor(t / 1000),
    exp,
  });
}

/**
 * It holds no time, so a repeat gives the same token, and cannot bring back one that was withdrawn. It names the tokens
 * that it comes from, so that withdrawing a stolen one also ends what the thief has delegated.
 */
export function mintForSubAgent(
  ring: KeyRing,
  stream: string,
  { grant_id, subject }: SubAgent,
  { principal: by, marks }: Pick<Caller, "principal" | "marks">,
): Promise<Issued> {
  const id = hash("sha256", `${stream} ${grant_id}`).slice(0, 32);
  const bearer = { principal: subject, role: "principal", streams: [stream] };
  const minted = { t: Date.now(), by, id, ...bearer, expires: null, grant_id };
  return sign(ring, minted, { aud: audiences.subAgent, grant_id, from: marks });
}

/** A provider's `jti` is optional and need not be unique, so its token goes by a hash of what is signed. */
export function idOf(token: string, { iss, jti }: JWTPayload): string {
  if (iss === ownIssuer && typeof jti === "string") return jti;
  return hash("sha256", token.slice(0, token.lastIndexOf("."))).slice(0, 32);
}

/** A token that does not say when it was issued counts as older than any withdrawal. */
export function markOf(token: string, claims: JWTPayload, principals: string[]): TokenMark {
  const { jti, iat, nbf } = claims;
  const ids = new Set([idOf(token, claims), ...(typeof jti === "string" ? [jti] : [])]);
  return { ids: [...ids], principals, issuedMs: (iat ?? nbf ?? 0) * 1000 };
}

export async function verifyOwn(ring: KeyRing, token: string): Promise<Caller> {
  const { payload } = await jwtVerify(
    token,
    ({ kid }) => {
      const key = ring.keys.find((known) => known.kid === kid);
      if (!key) throw new Error("its key is unknown or retired");
      return key.publicKey;
    },
    { algorithms: ["EdDSA"], issuer: ownIssuer, audience: Object.values(audiences) },
  );
  const bearer = grantedSchema.parse({ principal: payload.sub, role: payload.role, streams: payload.streams });
  const mark = markOf(token, payload, [bearer.principal]);
  if (payload.aud !== audiences.subAgent) {
    if (payload.exp === undefined) throw new Error(`it has no "exp"`);
    const { after, gate } = plainClaims.parse(payload);
    const reach = payload.aud === audiences.plain ? everywhere : { service: false, gates: gate ? [gate] : [] };
    return { ...bearer, expiresMs: payload.exp * 1000, reach, marks: [{ ...mark, after }] };
  }
  const { grant_id, from } = subAgentClaims.parse(payload);
  return { ...bearer, expiresMs: Infinity, reach: everywhere, marks: [mark, ...from], grantId: grant_id };
}
