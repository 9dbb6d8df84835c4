import { Notifier } from "../../../processors/concurrency.ts";
import { baseUrl } from "../../../processors/http-client.ts";
import { badInput, quote } from "../../../schemas/errors.ts";
import { readDocument } from "../../../schemas/files/read.ts";
import { isStreamName, parseName } from "../../../schemas/ledger/names.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import { parseQuotas } from "../../../schemas/quotas.ts";
import { type ServeOptions, serve } from "../../api/serve.ts";
import { webhookOptions } from "../../api/webhooks.ts";
import { requireDistinctAudiences } from "../../identity/audiences.ts";
import { everyStream } from "../../identity/caller.ts";
import { parseIssuers, rolePair } from "../../identity/issuers.ts";
import type { OidcOptions } from "../../identity/oidc.ts";
import { ownIssuer } from "../../identity/tokens.ts";
import { isService } from "../../library/connect.ts";
import { type Exit, type Globals, sourceOf, untilStopped } from "../context.ts";
import { print } from "../output.ts";

interface Flags
  extends Globals,
    Pick<ServeOptions, "port" | "host" | "rateLimit" | "publicUrl" | "logLevel" | "peers"> {
  webhook?: string[];
  tlsCert?: string;
  tlsKey?: string;
  quota?: string[];
  slowReader: string;
  maxStreams: number;
  oidcIssuer?: string;
  oidcAudience?: string[];
  oidcGateAudience?: string[];
  oidcAudienceClaim?: string;
  oidcJwks?: string;
  oidcPrincipalClaim: string;
  oidcPrefix?: string;
  oidcAcceptIdTokens?: boolean;
  oidcStreams?: string[];
  oidcRoleClaim?: string;
  oidcRoles?: string[];
  oidcStreamsClaim?: string;
  oidcStreamsPrefix?: string;
  oidcClientId?: string;
  oidcScope?: string;
  oidcConfig?: string;
  authzenStream?: string;
  authzenSubject: string;
  authzenResource: string;
  authzenSubjectTypes?: string[];
}

function requireStreamNames(flag: string, names: readonly string[]): void {
  const wrong = names.find((name) => !isStreamName(name));
  if (wrong !== undefined) throw badInput(`--${flag}: ${quote(wrong)} is not a stream's name.`, flag);
}

async function oidcOf(flags: Flags): Promise<OidcOptions[]> {
  if (flags.oidcConfig !== undefined)
    return parseIssuers(await readDocument(sourceOf(flags.oidcConfig)), flags.oidcConfig);
  const { oidcIssuer: issuer, oidcAudience: audiences, oidcPrefix: prefix, oidcStreams: streams = [] } = flags;
  if (issuer === undefined) return [];
  if (audiences === undefined) throw badInput("OIDC needs both --oidc-issuer and --oidc-audience.", "oidc-audience");
  if (issuer === ownIssuer) throw badInput(`--oidc-issuer ${issuer} is this service's own name.`, "oidc-issuer");
  requireStreamNames(
    "oidc-streams",
    streams.filter((name) => name !== everyStream),
  );
  const provider = {
    issuer,
    audiences,
    gateAudiences: flags.oidcGateAudience ?? [],
    audienceClaim: flags.oidcAudienceClaim,
    jwks: flags.oidcJwks,
    principalClaim: flags.oidcPrincipalClaim,
    prefix: prefix && parseName(prefix, "--oidc-prefix"),
    streams,
    acceptIdTokens: flags.oidcAcceptIdTokens,
    roleClaim: flags.oidcRoleClaim,
    roles: flags.oidcRoles?.map(rolePair),
    streamsClaim: flags.oidcStreamsClaim,
    streamsPrefix: flags.oidcStreamsPrefix,
    clientId: flags.oidcClientId,
    scope: flags.oidcScope,
  };
  requireDistinctAudiences(provider, "oidc-gate-audience");
  return [provider];
}

/** A misspelt placeholder would give every subject, or every resource, one name. */
function template(flag: string, text: string): string {
  const wrong = text.match(/\{[^{}]*\}/g)?.find((part) => part !== "{type}" && part !== "{id}");
  if (wrong !== undefined) throw badInput(`--${flag} knows {type} and {id}, not ${quote(wrong)}.`, flag);
  return text;
}

export async function serveLog(flags: Flags): Exit {
  const { log, port, host, rateLimit, logLevel, tlsCert: cert, tlsKey: key, authzenStream } = flags;
  if (isService(log))
    throw badInput("A service stands on a log, not on another service. Give --log a file, a database or a broker.");
  if (!cert !== !key) throw badInput("--tls-cert and --tls-key go together.");
  if (authzenStream !== undefined) requireStreamNames("authzen-stream", [authzenStream]);
  const stopped = untilStopped(60_000);
  const options: ServeOptions = {
    log,
    port,
    host,
    rateLimit,
    quotas: parseQuotas(flags.quota),
    logLevel,
    publicUrl: flags.publicUrl && baseUrl(flags.publicUrl, "public-url"),
    slowReaderMs: parseDuration(flags.slowReader, "slow-reader", "wall"),
    maxStreams: flags.maxStreams,
    peers: flags.peers?.map((url) => baseUrl(url, "peers")),
    webhooks: webhookOptions(flags.webhook ?? [], process.env),
    tls: cert && key ? { cert, key } : undefined,
    oidc: await oidcOf(flags),
    authzen: {
      stream: authzenStream,
      subject: template("authzen-subject", flags.authzenSubject),
      resource: template("authzen-resource", flags.authzenResource),
      subjectTypes: flags.authzenSubjectTypes,
    },
  };
  const running = await serve(options, process.env);
  await print(flags.json ? JSON.stringify({ url: running.url }) : `listening on ${running.url}`);
  await new Notifier().next(stopped);
  await running.close();
  return 0;
}
