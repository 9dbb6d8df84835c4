/** Where the console can sign in. The browser does the rest, so the service holds no secret of a provider's. */
import { z } from "zod";
import { limits } from "../../schemas/limits.ts";
import { discover, discoveryUrl, endpointIn } from "./discovery.ts";
import type { OidcOptions } from "./oidc.ts";

/** Anyone may ask, so a provider that is down is left alone this long. */
const retryMs = 2_000;

export const signInProviderSchema = z.object({
  issuer: z.string(),
  label: z.string(),
  client_id: z.string(),
  audience: z.string(),
  scope: z.string(),
  endpoints: z
    .object({ authorization_endpoint: z.string(), token_endpoint: z.string() })
    .optional()
    .describe("Left out while the provider cannot be reached."),
});
export type SignInProvider = z.infer<typeof signInProviderSchema>;

async function describe(options: OidcOptions): Promise<SignInProvider> {
  const {
    issuer,
    label = issuer,
    clientId = "",
    audiences: [audience = ""],
    scope = "openid",
  } = options;
  const provider = { issuer, label, client_id: clientId, audience, scope };
  try {
    const document = await discover(discoveryUrl(issuer));
    const endpoints = {
      authorization_endpoint: endpointIn(document, "authorization_endpoint").href,
      token_endpoint: endpointIn(document, "token_endpoint").href,
    };
    return { ...provider, endpoints };
  } catch {
    return provider;
  }
}

export class SignIn {
  private readonly options: readonly OidcOptions[];
  private readonly origins = new Set<string>();
  private found: Promise<SignInProvider[]> = Promise.resolve([]);
  private keptUntilMs = 0;

  constructor(options: readonly OidcOptions[]) {
    this.options = options.filter(({ clientId }) => clientId !== undefined);
    void this.providers();
  }

  providers(): Promise<SignInProvider[]> {
    if (performance.now() < this.keptUntilMs) return this.found;
    this.keptUntilMs = Infinity;
    this.found = Promise.all(this.options.map(describe)).then((providers) => {
      for (const { endpoints } of providers) if (endpoints) this.origins.add(new URL(endpoints.token_endpoint).origin);
      const isWhole = providers.every(({ endpoints }) => endpoints);
      this.keptUntilMs = performance.now() + (isWhole ? limits.providerKeysMs : retryMs);
      return providers;
    });
    return this.found;
  }

  /** Where the console's page may fetch tokens, as far as is known. A URL's host may hold what a header must not. */
  get tokenOrigins(): string[] {
    return [...this.origins].filter((origin) => /^[\w.:/[\]-]+$/.test(origin));
  }
}
