import { readFile } from "node:fs/promises";
import { z } from "zod";
import { signInProviderSchema } from "../../identity/sign-in.ts";
import type { Route } from "../route.ts";

/** Nothing inline, no text can become markup, and nothing from outside but a provider's tokens. */
const policy = (tokenOrigins: readonly string[]): string =>
  `default-src 'none'; script-src 'self'; style-src 'self'; connect-src ${["'self'", ...tokenOrigins].join(" ")}; ` +
  "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'";

const file = (path: string, name: string, type: string): Route => ({
  method: "GET",
  path,
  summary: "The console.",
  roles: "anyone",
  response: type,
  async handle({ reply, request, service: { signIn } }) {
    // Only a page that comes back from a provider waits for it.
    if ("code" in (request.query as object)) await signIn.providers();
    reply.type(`${type}; charset=utf-8`).headers({
      "content-security-policy": policy(signIn.tokenOrigins),
      "x-content-type-options": "nosniff",
      "referrer-policy": "no-referrer",
      "cache-control": "no-cache",
    });
    return readFile(new URL(`../../console/${name}`, import.meta.url));
  },
});

export const consoleRoutes: Route[] = [
  file("/", "index.html", "text/html"),
  file("/console.js", "console.js", "text/javascript"),
  file("/style.css", "style.css", "text/css"),
  {
    method: "GET",
    path: "/v1/sign-in",
    summary: "The identity providers at which the console can sign in.",
    roles: "anyone",
    response: z.object({ providers: z.array(signInProviderSchema) }),
    handle: async ({ service }) => ({ providers: await service.signIn.providers() }),
  },
];
