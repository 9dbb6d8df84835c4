/** Our own bearer tokens: JWTs signed with Ed25519. */
import { randomUUID } from "node:crypto";
import { jwtVerify, SignJWT } from "jose";
import { parseDuration } from "../../schemas/ledger/time.ts";
import { parse } from "../../schemas/parse.ts";
import { type Caller, grantedSchema } from "./caller.ts";
import type { KeyRing } from "./keys.ts";

export const ownIssuer = "residualauth";
/** Carries the format's version, and keeps any other thing that these keys sign from passing as a token. */
const audience = "residualauth:token:1";

export function mint(ring: KeyRing, granted: unknown, ttl: string = "1h"): Promise<string> {
  const { principal, role, streams } = parse(grantedSchema, granted, "a token");
  const { kid, privateKey } = ring.signing;
  return new SignJWT({ role, streams })
    .setProtectedHeader({ alg: "EdDSA", kid })
    .setIssuer(ownIssuer)
    .setAudience(audience)
    .setSubject(principal)
    .setJti(randomUUID())
    .setIssuedAt()
    .setExpirationTime(Math.ceil((Date.now() + parseDuration(ttl, "ttl", "wall")) / 1000))
    .sign(privateKey);
}

export async function verifyOwn(ring: KeyRing, token: string): Promise<Caller> {
  const { payload } = await jwtVerify(
    token,
    ({ kid }) => {
      const key = ring.keys.find((known) => known.kid === kid);
      if (!key) throw new Error("its key is unknown or retired");
      return key.publicKey;
    },
    { algorithms: ["EdDSA"], issuer: ownIssuer, audience, requiredClaims: ["exp"] },
  );
  return {
    ...grantedSchema.parse({ principal: payload.sub, role: payload.role, streams: payload.streams }),
    expiresMs: (payload.exp ?? 0) * 1000,
  };
}
