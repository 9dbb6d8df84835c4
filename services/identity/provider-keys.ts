/** The public keys of an identity provider: from a file, from a URL, or found by discovery. */
import { readFileSync } from "node:fs";
import { createLocalJWKSet, createRemoteJWKSet, errors, type JWTVerifyGetKey } from "jose";
import { singleFlight } from "../../processors/concurrency.ts";
import { badInput, messageOf, publicError } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { discover, discoveryUrl, endpointIn, secureUrl } from "./discovery.ts";

/** After a failure the provider is left alone this long, however many tokens arrive. */
const retryMs = 1_000;

type RemoteKeys = ReturnType<typeof createRemoteJWKSet>;
/** Rejects when the keys cannot be had. */
type KeyLoader = () => Promise<JWTVerifyGetKey>;

/** Read at each verification, so that a key taken out of the file stops working. */
function fileKeys(path: string): KeyLoader {
  const read = (): JWTVerifyGetKey => createLocalJWKSet(JSON.parse(readFileSync(path, "utf8")));
  read();
  return async () => read();
}

function remoteKeys(locate: () => Promise<URL>): KeyLoader {
  let keys: RemoteKeys | undefined;
  let failure: { error: unknown; atMs: number } | undefined;
  return singleFlight(async () => {
    if (keys?.fresh) return keys;
    if (failure && performance.now() - failure.atMs < retryMs) throw failure.error;
    try {
      const found = createRemoteJWKSet(await locate(), {
        timeoutDuration: limits.providerTimeoutMs,
        // A key that is not known yet is most likely new, and its tokens are refused until the next fetch.
        cooldownDuration: retryMs,
        cacheMaxAge: limits.providerKeysMs,
      });
      await found.reload();
      keys = found;
      return found;
    } catch (error) {
      failure = { error, atMs: performance.now() };
      throw error;
    }
  });
}

/** A setting that can never work is refused here. A provider that is down may come up. */
function loaderFor(issuer: string, jwks: string | undefined): KeyLoader {
  try {
    if (jwks === undefined) {
      const document = discoveryUrl(issuer);
      return remoteKeys(async () => endpointIn(await discover(document), "jwks_uri"));
    }
    if (!/^https?:/i.test(jwks)) return fileKeys(jwks);
    const url = secureUrl(jwks);
    return remoteKeys(async () => url);
  } catch (error) {
    const flag = jwks === undefined ? "oidc-issuer" : "oidc-jwks";
    throw badInput(`The keys of the OIDC issuer cannot be had from --${flag}: ${messageOf(error)}.`, flag);
  }
}

/** While the keys cannot be had, a token is neither good nor bad: that is `UNAVAILABLE`, and `onFault` is told why. */
export function providerKeys(
  issuer: string,
  jwks: string | undefined,
  onFault: (cause: string) => void,
): JWTVerifyGetKey {
  const load = loaderFor(issuer, jwks);
  let reported: unknown;
  const report = (error: unknown): void => {
    if (error !== reported) onFault(messageOf((error instanceof TypeError && error.cause) || error));
    reported = error;
  };
  load().catch(report);
  return async (header, token) => {
    try {
      return await (await load())(header, token);
    } catch (error) {
      if (error instanceof errors.JWKSNoMatchingKey || error instanceof errors.JWKSMultipleMatchingKeys) throw error;
      report(error);
      throw publicError(
        "UNAVAILABLE",
        "The identity provider's keys cannot be fetched, so its tokens are not accepted.",
      );
    }
  };
}
