/** SASL OAUTHBEARER (RFC 7628), with a token from a file or by the client credentials grant. */
import { readFile } from "node:fs/promises";
import type { Mechanism } from "kafkajs";
import { z } from "zod";
import { messageOf } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";

export type TokenSource = () => Promise<string>;

export interface ClientCredentials {
  url: URL;
  id: string;
  secret: string;
  scope: string | null;
}

const tokenResponse = z.object({ access_token: z.string(), expires_in: z.coerce.number().positive().catch(60) });

/** Read for each login, since whatever wrote it renews it. */
export function tokenFromFile(path: string): TokenSource {
  return async () => (await readFile(path, "utf8")).trim();
}

async function requestToken({ url, id, secret, scope }: ClientCredentials): Promise<z.infer<typeof tokenResponse>> {
  try {
    const response = await fetch(url, {
      method: "POST",
      headers: { authorization: `Basic ${btoa(`${encodeURIComponent(id)}:${encodeURIComponent(secret)}`)}` },
      body: new URLSearchParams({ grant_type: "client_credentials", ...(scope !== null && { scope }) }),
      redirect: "error",
      signal: AbortSignal.timeout(limits.providerTimeoutMs),
    });
    const token = tokenResponse.safeParse(await response.json().catch(() => null)).data;
    if (response.ok && token) return token;
    throw new Error(`it answered ${response.status}, with no token`);
  } catch (error) {
    throw new Error(`the token endpoint at ${url.origin} failed: ${messageOf(error)}`);
  }
}

/** Connections share a token for half its life, so one that must log in again gets a new one. */
export function tokenFromProvider(credentials: ClientCredentials): TokenSource {
  let [token, renewAt]: [Promise<string> | null, number] = [null, 0];
  return () => {
    if (token !== null && performance.now() < renewAt) return token;
    renewAt = Infinity;
    token = requestToken(credentials).then(
      ({ access_token, expires_in }) => {
        renewAt = performance.now() + 500 * expires_in;
        return access_token;
      },
      (error: unknown) => {
        renewAt = 0;
        throw error;
      },
    );
    return token;
  };
}

/** kafkajs's own takes a broker's refusal for success, and then reports only a closed connection. */
export function oauthBearer(tokens: TokenSource, extensions: string[]): Mechanism {
  return {
    mechanism: "oauthbearer",
    authenticationProvider: ({ saslAuthenticate }) => ({
      async authenticate() {
        const message = Buffer.from(["n,,", `auth=Bearer ${await tokens()}`, ...extensions, "", ""].join("\x01"));
        const framed = Buffer.concat([Buffer.alloc(4), message]);
        framed.writeInt32BE(message.length);
        const refusal = await saslAuthenticate({
          request: { encode: () => framed },
          response: { decode: (bytes) => bytes, parse: (bytes) => bytes.subarray(4).toString() },
        });
        if (refusal) throw new Error(`the broker refused the OAuth token: ${refusal}`);
      },
    }),
  };
}
