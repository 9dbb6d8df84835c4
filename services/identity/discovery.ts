/** An identity provider's discovery document. */
import { badInput, printable } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { isObject } from "../../schemas/parse.ts";

const startPatienceMs = 3_000;

/** Whoever could change the keys in transit could be anyone. */
export function secureUrl(url: string): URL {
  const parsed = new URL(url);
  const loopback = parsed.protocol === "http:" && /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/.test(parsed.hostname);
  if (parsed.protocol === "https:" || loopback) return parsed;
  throw new Error(`${parsed.origin} is not https`);
}

export const discoveryUrl = (issuer: string): URL =>
  secureUrl(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);

export async function discover(document: URL, timeoutMs: number = limits.providerTimeoutMs): Promise<unknown> {
  const response = await fetch(document, { signal: AbortSignal.timeout(timeoutMs) });
  const text = await response.text();
  secureUrl(response.url);
  if (!response.ok) throw new Error(`discovery answered ${response.status}`);
  return JSON.parse(text);
}

export function endpointIn(document: unknown, name: string): URL {
  const url = isObject(document) ? document[name] : undefined;
  if (typeof url !== "string") throw new Error(`discovery names no "${name}"`);
  return secureUrl(url);
}

/** Whether two issuers are one but for a final slash or the case of letters. Tokens must match to the letter. */
export function isNearIssuer(ours: string, theirs: unknown): boolean {
  const plain = (issuer: string): string => issuer.replace(/\/+$/, "").toLowerCase();
  return typeof theirs === "string" && ours !== theirs && plain(ours) === plain(theirs);
}

/** Other differences are let be: some providers' documents name a pattern, or another issuer than their tokens do. */
export function requireSameSpelling(issuer: string, document: unknown): void {
  const theirs = isObject(document) ? document.issuer : undefined;
  if (!isNearIssuer(issuer, theirs)) return;
  const message = `The provider calls itself ${JSON.stringify(theirs)}, not ${JSON.stringify(issuer)}, so every token would be refused.`;
  throw badInput(`${printable(message)} Give the issuer exactly as the provider does.`, "oidc-issuer");
}

/** For the start. A provider that is down or slow is passed over, and its spelling is checked when its keys are fetched. */
export async function checkIssuerSpelling(issuer: string): Promise<void> {
  requireSameSpelling(issuer, await discover(discoveryUrl(issuer), startPatienceMs).catch(() => null));
}
