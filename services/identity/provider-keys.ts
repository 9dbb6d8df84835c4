/** The public keys of an identity provider: from a file, from a URL, or found by discovery. */
import { readFileSync } from "node:fs";
import { createLocalJWKSet, createRemoteJWKSet, errors, type JWTVerifyGetKey } from "jose";
import { singleFlight } from "../../processors/concurrency.ts";
import { badInput, messageOf, must, publicError } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { discover, discoveryUrl, endpointIn, requireSameSpelling, secureUrl } from "./discovery.ts";

/** After a failure the provider is left alone this long, however many tokens arrive. */
const retryMs = 1_000;

/** Rejects when no keys as young as that can be had. */
type KeyLoader = (maxAgeMs: number) => Promise<JWTVerifyGetKey>;

/** Read at each verification, so that a key taken out of the file stops working. */
function fileKeys(path: string): KeyLoader {
  const read = (): JWTVerifyGetKey => createLocalJWKSet(JSON.parse(readFileSync(path, "utf8")));
  read();
  return async () => read();
}

/** Their age is kept here, since jose goes by the wall clock, and would keep a withdrawn key while that is set back. */
function remoteKeys(locate: () => Promise<URL>): KeyLoader {
  let held: { keys: JWTVerifyGetKey; atMs: number } | undefined;
  let failure: { error: unknown; atMs: number } | undefined;
  const youngerThan = (ageMs: number): JWTVerifyGetKey | undefined =>
    held && performance.now() - held.atMs < ageMs ? held.keys : undefined;
  const fetchKeys = singleFlight(async () => {
    const justFetched = youngerThan(retryMs);
    if (justFetched) return justFetched;
    if (failure && performance.now() - failure.atMs < retryMs) throw failure.error;
    try {
      const remote = createRemoteJWKSet(await locate(), { timeoutDuration: limits.providerTimeoutMs });
      await remote.reload();
      held = { keys: createLocalJWKSet(must(remote.jwks())), atMs: performance.now() };
      return held.keys;
    } catch (error) {
      failure = { error, atMs: performance.now() };
      throw error;
    }
  });
  return async (maxAgeMs) => youngerThan(maxAgeMs) ?? fetchKeys();
}

/** A setting that can never work is refused here. A provider that is down may come up. */
function loaderFor(issuer: string, jwks: string | undefined): KeyLoader {
  try {
    if (jwks === undefined) {
      const document = discoveryUrl(issuer);
      return remoteKeys(async () => {
        const found = await discover(document);
        requireSameSpelling(issuer, found);
        return endpointIn(found, "jwks_uri");
      });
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
  load(limits.providerKeysMs).catch(report);
  const keyFor: JWTVerifyGetKey = async (header, token) => {
    try {
      return await (await load(limits.providerKeysMs))(header, token);
    } catch (error) {
      if (!(error instanceof errors.JWKSNoMatchingKey)) throw error;
      // A key that is not known yet is most likely new.
      return (await load(retryMs))(header, token);
    }
  };
  return async (header, token) => {
    try {
      return await keyFor(header, token);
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
