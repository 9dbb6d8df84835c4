/** Which pages and host names may reach a listening gate. This is what stops DNS rebinding. */
import type { IncomingMessage, ServerResponse } from "node:http";
import { HttpRefusal } from "./reply.ts";

export const isLoopback = (host: string): boolean => /^(?:localhost|127(?:\.\d{1,3}){3}|\[?::1\]?)$/i.test(host);

export interface Origins {
  /** The address that it listens on. */
  host: string;
  publicUrl?: string;
  allowOrigin?: string[];
}

const parsed = (url: string): URL | undefined => (URL.canParse(url) ? new URL(url) : undefined);

/** Throws for a request that may not be served, and gives an allowed page the headers that its browser needs. */
export function checkOrigin({ headers }: IncomingMessage, response: ServerResponse, origins: Origins): void {
  const { origin, host = "" } = headers;
  const [asked, known] = [parsed(`http://${host}`)?.hostname ?? "", parsed(origins.publicUrl ?? "")];
  if (isLoopback(origins.host) && !isLoopback(asked) && asked !== known?.hostname) {
    throw new HttpRefusal(403, "The gate does not go by this host name. Behind a proxy, give it --public-url.");
  }
  if (origin === undefined) return;
  const isOwn = origin === known?.origin || (isLoopback(asked) && parsed(origin)?.host === host);
  if (!isOwn && !origins.allowOrigin?.includes(origin)) {
    throw new HttpRefusal(403, "This origin is not allowed. The gate takes others with --allow-origin.");
  }
  response.setHeader("vary", "origin").setHeader("access-control-allow-origin", origin);
  response.setHeader("access-control-allow-methods", "GET, POST, DELETE");
  response.setHeader("access-control-allow-headers", headers["access-control-request-headers"] ?? "");
  response.setHeader("access-control-expose-headers", "mcp-session-id, retry-after, www-authenticate");
}
