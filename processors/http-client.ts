/** What our HTTP clients, of the service and of model servers, have in common. */
import { badInput, messageOf, quote } from "../schemas/errors.ts";

/** The wait that a `Retry-After` header asks for, as seconds or as a date. */
export function retryAfterMs(header: string | string[] | undefined): number | null {
  if (typeof header !== "string") return null;
  const ms = /^\s*\d+(\.\d+)?\s*$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return Number.isNaN(ms) ? null : Math.max(0, ms);
}

/** A base URL without its closing slash. It goes into messages and records, so it may hold no secret. */
export function baseUrl(url: string, field: string): string {
  const parsed = URL.canParse(url) ? new URL(url) : null;
  if (parsed?.username || parsed?.password || parsed?.search) {
    throw badInput(`"${field}" must hold no user, password or query. Keys and tokens go in the environment.`, field);
  }
  if (parsed === null || !/^https?:$/.test(parsed.protocol)) {
    throw badInput(`"${field}" must be an http:// or https:// URL, not ${quote(url)}.`, field);
  }
  return parsed.origin + parsed.pathname.replace(/\/+$/, "");
}

/** A failed connection to a name with several addresses has no message of its own. */
export function networkFault(error: unknown): string {
  return messageOf(error instanceof AggregateError ? error.errors[0] : error);
}
