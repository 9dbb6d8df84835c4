/** Tokens of a company's own identity provider. They never make an administrator. */

import { decodeJwt, jwtVerify } from "jose";
import { limits } from "../../schemas/limits.ts";
import { type Caller, expired } from "./caller.ts";
import { type ClaimOptions, callerOf } from "./claims.ts";
import { providerKeys } from "./provider-keys.ts";
import { markOf } from "./tokens.ts";

export interface OidcOptions extends ClaimOptions {
  audience: string;
  /** A URL or a file. By default it is found through the issuer's discovery document. */
  jwks?: string;
  /** The public client that the console signs in as. Without it, the console offers no sign-in at this issuer. */
  clientId?: string;
  scope?: string;
  /** What the console calls it. */
  label?: string;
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

/** It does not wait for the providers. `onFault` is told why the keys of one cannot be had. */
export function oidcVerifier(
  providers: readonly OidcOptions[],
  onFault: (cause: string, issuer: string) => void,
): (token: string) => Promise<Caller> {
  const byIssuer = new Map(
    providers.map((options) => {
      const keyFor = providerKeys(options.issuer, options.jwks, (cause) => onFault(cause, options.issuer));
      return [options.issuer, { options, keyFor }];
    }),
  );
  const clockTolerance = limits.clockToleranceMs / 1000;
  return async (token) => {
    // No key could make these good, so they are refused even while the provider is down.
    const { iss = "", exp } = decodeJwt(token);
    const provider = byIssuer.get(iss);
    if (provider === undefined) throw new Error(`unexpected "iss" claim value`);
    if (typeof exp !== "number" || !Number.isFinite(exp)) throw new Error(`its "exp" must be a time`);
    // The tolerance is for a token's start alone: none lasts longer than it says.
    if (exp * 1000 <= Date.now()) throw expired();
    const { options, keyFor } = provider;
    const checks = { issuer: iss, audience: options.audience, algorithms, clockTolerance };
    const { protectedHeader, payload } = await jwtVerify(token, keyFor, checks);
    const caller = callerOf(protectedHeader, payload, options);
    const principals = [caller.principal, caller.onBehalfOf].filter((name) => typeof name === "string");
    return { ...caller, marks: [markOf(token, payload, principals)] };
  };
}
