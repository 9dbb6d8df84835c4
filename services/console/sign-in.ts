/** Signing in at a company's provider: the authorization code flow with PKCE, as a public client. */
import * as oauth from "oauth4webapi";
import { providerAlgorithms } from "../identity/algorithms.ts";
import type { SignInProvider } from "../identity/sign-in.ts";
import { session } from "./address.ts";

/** What a tab remembers while it is away at the provider. */
interface Pending {
  provider: SignInProvider;
  state: string;
  verifier: string;
  hash: string;
}

interface Renewal {
  provider: SignInProvider;
  refreshToken: string;
  dueMs: number;
}

const stored = <T>(key: string): T | null => JSON.parse(sessionStorage.getItem(key) ?? "null");
/** The later of two clocks: the wall clock may be set back, and the page's stands still while the machine sleeps. */
const nowMs = (): number => Math.max(Date.now(), performance.timeOrigin + performance.now());
const redirectUri = (): string => location.origin + location.pathname;
const serverOf = ({ issuer, endpoints }: SignInProvider): oauth.AuthorizationServer => ({
  issuer,
  ...endpoints,
  id_token_signing_alg_values_supported: providerAlgorithms,
});
const clientOf = ({ client_id }: SignInProvider): oauth.Client => ({ client_id });
/** The service names no endpoint without TLS, except on loopback. */
const requestOptions = { [oauth.allowInsecureRequests]: true, signal: () => AbortSignal.timeout(10_000) };

export async function beginSignIn(provider: SignInProvider): Promise<void> {
  if (provider.endpoints === undefined) throw new Error(`${provider.label} cannot be reached.`);
  if (!isSecureContext) throw new Error("Signing in needs the console to be served over https.");
  const [state, verifier] = [oauth.generateRandomState(), oauth.generateRandomCodeVerifier()];
  sessionStorage.setItem(
    "pending",
    JSON.stringify({ provider, state, verifier, hash: location.hash } satisfies Pending),
  );
  const url = new URL(provider.endpoints.authorization_endpoint);
  const { client_id, scope, audience } = provider;
  const challenge = { code_challenge: await oauth.calculatePKCECodeChallenge(verifier), code_challenge_method: "S256" };
  const fields = {
    client_id,
    scope,
    audience,
    state,
    response_type: "code",
    redirect_uri: redirectUri(),
    ...challenge,
  };
  for (const [name, value] of Object.entries(fields)) url.searchParams.set(name, value);
  location.assign(url);
}

function planRenewal(provider: SignInProvider, { refresh_token, expires_in }: oauth.TokenEndpointResponse): void {
  const refreshToken = refresh_token ?? stored<Renewal>("renewal")?.refreshToken;
  if (refreshToken === undefined || expires_in === undefined) return;
  const renewal: Renewal = { provider, refreshToken, dueMs: nowMs() + expires_in * 750 };
  sessionStorage.setItem("renewal", JSON.stringify(renewal));
}

/** Takes the provider's answer out of the address, if there is one. It rejects with why the sign-in failed. */
export async function finishSignIn(): Promise<void> {
  const answer = new URLSearchParams(location.search);
  if (!answer.has("code") && !answer.has("error")) return;
  const pending = stored<Pending>("pending");
  sessionStorage.removeItem("pending");
  history.replaceState(null, "", location.pathname + (pending?.hash ?? ""));
  if (pending === null) throw new Error("This sign-in was not begun in this tab.");
  const { provider, state, verifier } = pending;
  const [server, client] = [serverOf(provider), clientOf(provider)];
  const code = oauth.validateAuthResponse(server, client, answer, state);
  const response = await oauth.authorizationCodeGrantRequest(
    server,
    client,
    oauth.None(),
    code,
    redirectUri(),
    verifier,
    requestOptions,
  );
  const tokens = await oauth.processAuthorizationCodeResponse(server, client, response);
  session.token = tokens.access_token;
  planRenewal(provider, tokens);
}

/** Replaces the access token once three quarters of its life have passed. */
export async function renewIfDue(): Promise<void> {
  const renewal = stored<Renewal>("renewal");
  if (renewal === null || nowMs() < renewal.dueMs) return;
  const { provider, refreshToken } = renewal;
  const [server, client, began] = [serverOf(provider), clientOf(provider), session.id];
  try {
    const response = await oauth.refreshTokenGrantRequest(server, client, oauth.None(), refreshToken, requestOptions);
    const tokens = await oauth.processRefreshTokenResponse(server, client, response);
    if (session.id !== began) return;
    session.renew(tokens.access_token);
    planRenewal(provider, tokens);
  } catch (error) {
    // A refusal is final. A provider that is away is asked again.
    if (session.id !== began) return;
    if (error instanceof oauth.ResponseBodyError) sessionStorage.removeItem("renewal");
    else sessionStorage.setItem("renewal", JSON.stringify({ ...renewal, dueMs: nowMs() + 5_000 }));
  }
}
