/** The Fastify application: it guards each route of the table, and answers every fault with a problem document. */

import Fastify, { type FastifyInstance, type FastifyReply, type FastifyRequest, type RouteOptions } from "fastify";
import type { Logger } from "pino";
import { OtherNodeError } from "../../processors/log/port.ts";
import { continueTrace, inSpan, isTracing } from "../../processors/tracing.ts";
import { messageOf, publicError, publicErrorOf, ResidualAuthError } from "../../schemas/errors.ts";
import { type Problem, problemOf } from "../../schemas/http-problem.ts";
import { limits } from "../../schemas/limits.ts";
import { lifeLeftMs, type Session } from "../identity/authenticator.ts";
import { expired, forbidden, requireStream, sees } from "../identity/caller.ts";
import { Admission } from "./admission.ts";
import { parseBody, type WithText } from "./body.ts";
import { isNeededByGates, onlyForGate } from "./gate-tokens.ts";
import type { Route, RouteCall, Service } from "./route.ts";
import { requireLiveGrant } from "./sub-agents.ts";

type Admitted = FastifyRequest & { caller: Session; admission: Admission };

const streamIn = (request: FastifyRequest): string | undefined => (request.params as { stream?: string }).stream;

/** Runs before the body is read, so that a stranger's body costs nothing. */
function guardOf(service: Service, route: Route): RouteOptions["onRequest"] {
  const { roles, plainErrors } = route;
  if (roles === "anyone") return [];
  const isOpenToGates = isNeededByGates(route);
  const pass = (request: FastifyRequest, reply: FastifyReply, session: Session): void => {
    (request as Admitted).caller = session;
    const stream = streamIn(request);
    const account = service.accounts.of(session, stream !== undefined && sees(session, stream) ? stream : undefined);
    (request as Admitted).admission = new Admission(account, session, route, request, reply);
    if (!session.reach.service && !isOpenToGates) throw onlyForGate();
    if (stream !== undefined) requireStream(session, stream);
    if (session.role !== "administrator" && !roles.includes(session.role)) {
      throw forbidden(
        `The role "${session.role}" may not do this. It needs: ${[...roles, "administrator"].join(" or ")}.`,
      );
    }
  };
  return (request, reply, done) => {
    const { authorization, "x-request-id": requestId } = request.headers;
    if (plainErrors && requestId !== undefined) reply.header("x-request-id", requestId);
    const known = service.authenticator.known(authorization);
    if (known) {
      pass(request, reply, known);
      return done();
    }
    service.authenticator
      .admit(authorization)
      .then((session) => pass(request, reply, session))
      .then(() => done(), done);
  };
}

/** The token was checked before the body, which may have taken a minute to come. */
function handleAdmitted(route: Route, call: RouteCall): unknown {
  const { caller, service } = call;
  if (lifeLeftMs(caller) <= 0) throw expired();
  if (caller.grantId === undefined && service.authenticator.stands(caller)) return route.handle(call);
  return service.authenticator
    .requireStanding(caller)
    .then(() => requireLiveGrant(service.authority, caller))
    .then(() => route.handle(call));
}

function inRequestSpan(route: Route, call: RouteCall, handle: typeof handleAdmitted): Promise<unknown> {
  const attributes = { "http.request.method": route.method, "http.route": route.path };
  return continueTrace(call.request.headers, () =>
    inSpan(`${route.method} ${route.path}`, "SERVER", attributes, () => handle(route, call)),
  );
}

function problemFor(error: unknown): Problem {
  if (error instanceof ResidualAuthError) return problemOf(error);
  const { statusCode = 500 } = error as { statusCode?: number };
  if (statusCode === 413)
    return problemOf(new ResidualAuthError("TOO_LARGE", `A body holds at most ${limits.bodyBytes >> 20} MiB.`));
  if (statusCode < 500)
    return problemOf(new ResidualAuthError("BAD_INPUT", `The request is malformed: ${messageOf(error)}`));
  const failed = problemOf(publicError("UNAVAILABLE", "The service failed, and allowed nothing. Its log says more."));
  return { ...failed, status: 500, title: "Internal Server Error" };
}

export function buildApp(
  service: Service,
  routes: readonly Route[],
  logger: Logger,
  tls?: { cert: Buffer; key: Buffer },
): FastifyInstance {
  /** Logs the route's pattern, never the URL or a header, which could hold a secret. */
  const logged = (request: FastifyRequest): object => {
    const { principal, onBehalfOf, role } = (request as Partial<Admitted>).caller ?? {};
    return {
      method: request.method,
      route: request.routeOptions.url,
      stream: role && streamIn(request),
      principal,
      on_behalf_of: onBehalfOf,
      role,
    };
  };
  const refuse = (error: unknown, request: FastifyRequest, reply: FastifyReply, plain = false): void => {
    const problem = problemFor(error);
    const { status, code } = problem;
    service.metrics.refusals.inc({ status });
    if (status >= 500)
      logger.error(
        { ...logged(request), status, code, ...(status === 500 ? { err: error } : { cause: messageOf(error) }) },
        "failed",
      );
    else {
      const withheld = publicErrorOf(error) !== error && { cause: messageOf(error) };
      logger[status === 429 ? "debug" : "info"]({ ...logged(request), status, code, ...withheld }, "refused");
    }
    if (status === 401) reply.header("www-authenticate", 'Bearer realm="residualauth"');
    if (status === 503 || status === 429)
      reply.header("retry-after", (error as ResidualAuthError).retryAfterSeconds ?? 1);
    if (code === "DAMAGED" || code === "NEWER_VERSION") service.metrics.foundUnusable(streamIn(request) ?? "");
    // Fastify would close at once on a body it has not read, and the sender would see a reset in place of this answer.
    if (status === 413 && Number(request.headers["content-length"]) <= 16 * limits.bodyBytes)
      reply.removeHeader("connection");
    reply
      .code(status)
      .type(plain ? "text/plain" : "application/problem+json")
      .send(plain ? problem.detail : JSON.stringify(problem));
  };
  const options = {
    bodyLimit: limits.bodyBytes,
    requestTimeout: 60_000,
    exposeHeadRoutes: false,
    routerOptions: { maxParamLength: 512 },
    frameworkErrors: (error: unknown, request: FastifyRequest, reply: FastifyReply) => refuse(error, request, reply),
  };
  const app = (tls ? Fastify({ ...options, https: tls }) : Fastify(options)) as FastifyInstance;
  app.decorateRequest("caller", null);
  app.decorateRequest("admission", null);
  app.decorateRequest("bodyText", null);
  app.removeAllContentTypeParsers();
  app.addContentTypeParser("application/json", { parseAs: "string" }, parser);
  app.addContentTypeParser("*", { parseAs: "string" }, parser);
  app.setErrorHandler((error, request, reply) => refuse(error, request, reply));
  app.setNotFoundHandler((request, reply) =>
    refuse(new ResidualAuthError("NOT_FOUND", "There is no such route. /openapi.json lists them."), request, reply),
  );
  if (logger.isLevelEnabled("debug")) {
    app.addHook("onResponse", async (request, reply) =>
      logger.debug({ ...logged(request), status: reply.statusCode, ms: reply.elapsedTime }, "answered"),
    );
  }
  for (const route of routes) {
    app.route({
      method: route.method,
      url: route.path,
      onSend: (request, _reply, payload, done) => {
        if (typeof payload === "string") (request as Partial<Admitted>).admission?.answered(payload.length);
        done();
      },
      onRequest: guardOf(service, route),
      errorHandler: (error, request, reply) => {
        const fail = (cause: unknown): void => refuse(cause, request, reply, route.plainErrors);
        if (error instanceof OtherNodeError) service.peers.forward(error, request, reply).catch(fail);
        else fail(error);
      },
      handler: (request, reply) => {
        const { caller, admission, bodyText } = request as Admitted & WithText;
        const parse = (): unknown => (bodyText === null ? undefined : parseBody(bodyText, route.keepsDigits === true));
        const handle = (body: unknown): unknown => {
          const call = { service, caller, admission, stream: streamIn(request) ?? "", body, request, reply };
          if (route.roles === "anyone") return route.handle(call);
          return isTracing() ? inRequestSpan(route, call, handleAdmitted) : handleAdmitted(route, call);
        };
        return route.roles === "anyone" ? handle(parse()) : admission.run(bodyText?.length ?? 0, parse, handle);
      },
    });
  }
  return app;
}

/** A body is parsed later, in its account's turn. */
function parser(request: FastifyRequest, text: string | Buffer, done: (error: Error | null) => void): void {
  (request as WithText).bodyText = text as string;
  done(null);
}
