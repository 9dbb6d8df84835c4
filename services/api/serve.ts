/** Wires a service together, starts it and stops it. */

import { setMaxListeners } from "node:events";
import { readFileSync } from "node:fs";
import type { AddressInfo } from "node:net";
import { pino } from "pino";
import { collectDefaultMetrics, Registry } from "prom-client";
import { singleFlight } from "../../processors/concurrency.ts";
import { Authority } from "../../processors/ledger/authority/authority.ts";
import { indexFor } from "../../processors/ledger/projection/index-location.ts";
import { openLog } from "../../processors/log/open.ts";
import { badInput, hasCode, messageOf } from "../../schemas/errors.ts";
import { defaultQuotas } from "../../schemas/quotas.ts";
import { sharesAudience } from "../identity/audiences.ts";
import { Authenticator } from "../identity/authenticator.ts";
import { checkIssuerSpelling } from "../identity/discovery.ts";
import { KeyRing } from "../identity/keys.ts";
import { type OidcOptions, oidcVerifier } from "../identity/oidc.ts";
import { TokenRegister } from "../identity/register.ts";
import { adminToken } from "../identity/secrets.ts";
import { SignIn } from "../identity/sign-in.ts";
import { Withdrawals } from "../identity/withdrawals.ts";
import { AuthorityMetrics } from "../metrics/authority.ts";
import { RequestMetrics } from "../metrics/requests.ts";
import { Accounts } from "./accounts.ts";
import { buildApp } from "./app.ts";
import { Peers } from "./peers.ts";
import type { ApiOptions } from "./route.ts";
import { allRoutes } from "./routes/index.ts";
import { type WebhookOptions, Webhooks } from "./webhooks.ts";

const keyReloadMs = 1_000;
const shutdownGraceMs = 10_000;

export interface ServeOptions extends ApiOptions {
  log: string;
  host: string;
  port: number;
  tls?: { cert: string; key: string };
  oidc?: OidcOptions[];
  logLevel: string;
  maxStreams?: number;
  /** The other nodes, where each serves some of a Kafka log's partitions. */
  peers?: string[];
  webhooks?: WebhookOptions;
}

export interface Running {
  url: string;
  /** Finishes the requests under way, ends the channels and closes the log. */
  close(): Promise<void>;
}

export async function serve(options: ServeOptions, env: NodeJS.ProcessEnv): Promise<Running> {
  const logger = pino({ level: options.logLevel, base: undefined }, process.stderr);
  const tls = options.tls && { cert: readFileSync(options.tls.cert), key: readFileSync(options.tls.key) };
  const onProviderFault = (cause: string, issuer: string): void =>
    logger.warn({ cause, issuer }, "the identity provider's keys cannot be had");
  const providers = options.oidc ?? [];
  const oidc = providers.length > 0 ? oidcVerifier(providers, onProviderFault) : null;
  await Promise.all(providers.map(({ issuer, jwks }) => jwks === undefined && checkIssuerSpelling(issuer)));
  const log = await openLog(options.log);
  const registry = new Registry();
  const metrics = new AuthorityMetrics(registry);
  const observer = Object.assign(metrics, {
    indexFailed: (cause: string): void => logger.error({ cause }, "the index cannot be written, so memory grows"),
  });
  const index = indexFor(options.log, log.name, env);
  const authority = new Authority(log, { observer, index, maxStreams: options.maxStreams });
  authority.streamCache.fillsIndexAtOnce = true;
  const closing = new AbortController();
  setMaxListeners(0, closing.signal);
  const peers = new Peers(options.peers ?? [], log, closing.signal);
  try {
    if (options.peers && !log.servedPartitions) {
      throw badInput("--peers has no effect here: on this kind of log, every node serves every stream.", "peers");
    }
    const register = new TokenRegister(log);
    const withdrawals = new Withdrawals(log, closing.signal, (lost) => {
      logger.error({ lost: lost.length }, "the log has lost withdrawals of tokens, which this node records again");
      metrics.lostWithdrawals.inc(lost.length);
      return register.restore(lost);
    });
    // A node that cannot read the withdrawals takes no token but the administrator's.
    const ready = singleFlight(() => log.ready().then(withdrawals.renew));
    // A broker that is down may come up, and /readyz says so meanwhile. A log that is wrong will stay wrong.
    await ready().catch((error: unknown) => {
      if (!hasCode(error, "UNAVAILABLE") || !log.recovers) throw error;
      logger.warn({ cause: error.message }, "the log cannot be reached yet");
    });
    const admin = adminToken(options.log, env);
    const authenticator = new Authenticator(new KeyRing(options.log, env), admin.token, oidc, withdrawals);
    collectDefaultMetrics({ register: registry });
    metrics.watch(authority, () =>
      ready().then(
        () => true,
        () => false,
      ),
    );
    const { webhooks: delivered } = new RequestMetrics(registry, authority);
    const webhooks =
      options.webhooks && new Webhooks(options.webhooks, logger, closing.signal, (result) => delivered.inc({ result }));
    const app = buildApp(
      {
        authority,
        authenticator,
        accounts: new Accounts(options.rateLimit, options.quotas ?? defaultQuotas),
        register,
        signIn: new SignIn(providers),
        metrics,
        peers,
        options,
        closing: closing.signal,
      },
      allRoutes(registry, ready),
      logger,
      tls,
    );
    await app.listen({ host: options.host, port: options.port, backlog: 4_096 });

    const reloading = setInterval(() => {
      try {
        authenticator.reloadKeys();
      } catch (error) {
        logger.error({ cause: messageOf(error) }, "tokens are refused");
      }
    }, keyReloadMs);
    const host = options.host.includes(":") ? `[${options.host}]` : options.host;
    const url = `${tls ? "https" : "http"}://${host}:${(app.server.address() as AddressInfo).port}`;
    if (webhooks)
      authority.requests.listeners.add((stream, view) => webhooks.send(stream, view, options.publicUrl ?? url));
    logger.info({ url, log: log.name, admin_token_file: admin.path }, "started");
    if (admin.token.length < 24) logger.warn("the administrator's token is short enough to guess");
    if (providers.some(({ prefix }) => prefix === undefined))
      logger.warn("without --oidc-prefix, whoever the identity provider calls by an owner's name is that owner");
    for (const { issuer } of providers.filter(
      (each) => sharesAudience(each) && /\/mcp\/?$/.test(each.audiences.join()),
    ))
      logger.warn(
        { issuer },
        "the service's audience is a gate's URL, so that gate's tokens work everywhere: name it in --oidc-gate-audience",
      );
    if (!tls && !/^(127\.|localhost$|::1$)/.test(options.host))
      logger.warn("tokens cross the network in the clear, unless a proxy adds TLS");
    return {
      url,
      async close() {
        closing.abort();
        clearInterval(reloading);
        // A connection that was busy when closing began would otherwise be kept alive.
        const sweeping = setInterval(() => app.server.closeIdleConnections(), 50);
        const impatient = setTimeout(() => app.server.closeAllConnections(), shutdownGraceMs);
        await app.close();
        clearInterval(sweeping);
        clearTimeout(impatient);
        await Promise.all([authority.close(), peers.close(), webhooks?.close()]);
        logger.info("stopped");
      },
    };
  } catch (error) {
    await authority.close();
    throw error;
  }
}
