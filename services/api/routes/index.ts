import type { Registry } from "prom-client";
import { z } from "zod";
import { recordRoutes } from "../benchmark/record-routes.ts";
import { runRoutes } from "../benchmark/run-routes.ts";
import { openApi } from "../openapi.ts";
import type { Route } from "../route.ts";
import { authzenRoutes } from "./authzen.ts";
import { channelRoute } from "./channel.ts";
import { consoleRoutes } from "./console.ts";
import { delegateRoutes } from "./delegate.ts";
import { grantListRoute } from "./grant-list.ts";
import { oversightRoutes } from "./oversight.ts";
import { proofRoutes } from "./proofs.ts";
import { queryRoutes } from "./queries.ts";
import { requestRoutes } from "./requests.ts";
import { streamRoutes } from "./streams.ts";
import { identityRoutes } from "./tokens.ts";

const status = z.object({ status: z.literal("ok") });

export function allRoutes(registry: Registry, ready: () => Promise<void>): Route[] {
  const open = (path: string, summary: string, response: Route["response"], handle: Route["handle"]): Route => ({
    method: "GET",
    path,
    summary,
    roles: "anyone",
    response,
    handle,
  });
  let document: object | undefined;
  const routes: Route[] = [
    ...streamRoutes,
    ...delegateRoutes(),
    ...requestRoutes,
    grantListRoute,
    channelRoute,
    ...queryRoutes,
    ...oversightRoutes,
    ...proofRoutes,
    ...authzenRoutes,
    ...identityRoutes,
    ...runRoutes(),
    ...recordRoutes,
    ...consoleRoutes,
    open("/healthz", "The process is alive.", status, () => ({ status: "ok" })),
    open("/readyz", "The log can be used, and tokens can be checked; otherwise 503.", status, () =>
      ready().then(() => ({ status: "ok" })),
    ),
    open("/metrics", "Prometheus metrics.", "text/plain", ({ reply }) => {
      reply.type(registry.contentType);
      return registry.metrics();
    }),
    open("/openapi.json", "This document.", z.record(z.string(), z.unknown()), () => {
      document ??= openApi(routes);
      return document;
    }),
  ];
  return routes;
}
