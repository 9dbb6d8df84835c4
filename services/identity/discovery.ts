/** An identity provider's discovery document. */
import { limits } from "../../schemas/limits.ts";
import { isObject } from "../../schemas/parse.ts";

/** Whoever could change the keys in transit could be anyone. */
export function secureUrl(url: string): URL {
  const parsed = new URL(url);
  const loopback = parsed.protocol === "http:" && /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/.test(parsed.hostname);
  if (parsed.protocol === "https:" || loopback) return parsed;
  throw new Error(`${parsed.origin} is not https`);
}

export const discoveryUrl = (issuer: string): URL =>
  secureUrl(`${issuer.replace(/\/$/, "")}/.well-known/openid-configuration`);

export async function discover(document: URL): Promise<unknown> {
  const response = await fetch(document, { signal: AbortSignal.timeout(limits.providerTimeoutMs) });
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
