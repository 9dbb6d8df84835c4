/** Tokens of a company's own identity provider. They never make an administrator. */

import { decodeJwt, jwtVerify } from "jose";
import { quote } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { providerAlgorithms } from "./algorithms.ts";
import { type AudienceOptions, reachOf } from "./audiences.ts";
import { type Caller, expired } from "./caller.ts";
import { type ClaimOptions, callerOf } from "./claims.ts";
import { isNearIssuer } from "./discovery.ts";
import { providerKeys } from "./provider-keys.ts";
import { markOf } from "./tokens.ts";

export interface OidcOptions extends ClaimOptions, AudienceOptions {
  /** A URL or a file. By default it is found through the issuer's discovery document. */
  jwks?: string;
  /** The public client that the console signs in as. Without it, the console offers no sign-in at this issuer. */
  clientId?: string;
  scope?: string;
  /** What the console calls it. */
  label?: string;
}

function unknownIssuer(iss: unknown, providers: readonly OidcOptions[]): Error {
  const near = providers.find(({ issuer }) => isNearIssuer(issuer, iss));
  return new Error(
    near
      ? `its "iss" is ${quote(iss)}, and the service is set up for ${quote(near.issuer)}`
      : `unexpected "iss" claim value`,
  );
}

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
    if (provider === undefined) throw unknownIssuer(iss, providers);
    if (typeof exp !== "number" || !Number.isFinite(exp)) throw new Error(`its "exp" must be a time`);
    // The tolerance is for a token's start alone: none lasts longer than it says.
    if (exp * 1000 <= Date.now()) throw expired();
    const { options, keyFor } = provider;
    const checks = { issuer: iss, algorithms: providerAlgorithms, clockTolerance };
    const { protectedHeader, payload } = await jwtVerify(token, keyFor, checks);
    const reach = reachOf(payload, options);
    const caller = callerOf(protectedHeader, payload, options);
    const principals = [caller.principal, caller.onBehalfOf].filter((name) => typeof name === "string");
    // A gate serves agents, so no wider role comes along through one.
    const role = reach.service ? caller.role : "principal";
    return { ...caller, role, reach, marks: [markOf(token, payload, principals)] };
  };
}
