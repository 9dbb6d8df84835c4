/** Tokens of a company's own identity provider. They never make an administrator. */
import { decodeJwt, jwtVerify } from "jose";
import { limits } from "../../schemas/limits.ts";
import { type Caller, expired } from "./caller.ts";
import { type ClaimOptions, callerOf } from "./claims.ts";
import { providerKeys } from "./provider-keys.ts";

export interface OidcOptions extends ClaimOptions {
  audience: string;
  /** A URL or a file. By default it is found through the issuer's discovery document. */
  jwks?: string;
}

const algorithms = [
  "RS256",
  "RS384",
  "RS512",
  "PS256",
  "PS384",
  "PS512",
  "ES256",
  "ES384",
  "ES512",
  "EdDSA",
  "Ed25519",
];

/** It does not wait for the provider. `onFault` is told why its keys cannot be had. */
export function oidcVerifier(
  options: OidcOptions,
  onFault: (cause: string) => void,
): (token: string) => Promise<Caller> {
  const { issuer, audience, jwks } = options;
  const keyFor = providerKeys(issuer, jwks, onFault);
  const checks = { issuer, audience, algorithms, clockTolerance: limits.clockToleranceMs / 1000 };
  return async (token) => {
    // No key could make these good, so they are refused even while the provider is down.
    const { iss, exp } = decodeJwt(token);
    if (iss !== issuer) throw new Error(`unexpected "iss" claim value`);
    if (typeof exp !== "number" || !Number.isFinite(exp)) throw new Error(`its "exp" must be a time`);
    // The tolerance is for a token's start alone: none lasts longer than it says.
    if (exp * 1000 <= Date.now()) throw expired();
    const { protectedHeader, payload } = await jwtVerify(token, keyFor, checks);
    return callerOf(protectedHeader, payload, options);
  };
}
