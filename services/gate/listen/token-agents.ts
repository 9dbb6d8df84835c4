/**
 * Who each token is. The gate verifies none itself: it speaks to the authority service with the agent's own token, so
 * the service's rules for sign-in, audiences, `act`, sub-agents and withdrawal hold for a gated call as for any other.
 */
import type { ServerResponse } from "node:http";
import { decodeJwt } from "jose";
import type { Backend } from "../../../processors/ledger/backend.ts";
import { hasCode, messageOf, publicErrorOf, quote } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { RemoteBackend } from "../../client/remote-backend.ts";
import { Transport } from "../../client/transport.ts";
import type { TokenMark } from "../../identity/caller.ts";
import { ownIssuer } from "../../identity/tokens.ts";
import { withPublicErrors } from "../../library/public-errors.ts";
import type { Agent } from "../calls/agent.ts";
import { CallResults } from "../calls/call-results.ts";
import { Offers } from "../calls/offers.ts";
import type { GateSettings } from "../calls/settings.ts";
import { HttpRefusal } from "./reply.ts";

/** A call is always put to the service. For lists and open streams, what it said of a token holds this long. */
const trustMs = 2_000;

export interface Agents {
  /** Throws an `HttpRefusal`. The response is cut off, should the token end while it is open. */
  admit(authorization: string | undefined, audience: string, response: ServerResponse): Promise<Agent>;
  close(): Promise<void>;
}

interface Me {
  principal: string | null;
  on_behalf_of?: string;
  role: string;
  streams: string[];
  shared_audience?: true;
}

interface Known {
  transport: Transport;
  /** The service refuses a token that is not for this gate. */
  askWho(): Promise<Me>;
  agent: Promise<Agent>;
  confirmedMs: number;
  usedMs: number;
  responses: Set<ServerResponse>;
}

export interface Service {
  url: string;
  stream: string;
  /** With the gate's own token, if it has one. It records the end of a call whose agent's token has ended. */
  own: Backend | undefined;
}

function refusalOf(error: unknown): HttpRefusal {
  if (error instanceof HttpRefusal) return error;
  if (hasCode(error, "UNAUTHENTICATED")) return new HttpRefusal(401, messageOf(error));
  return new HttpRefusal(hasCode(error, "FORBIDDEN") ? 403 : 503, messageOf(publicErrorOf(error)));
}

/** The principal at the top of a sub-agent's token. Only for a token that the service has accepted, and so verified. */
function topPrincipalOf(token: string): string | undefined {
  const { iss, from } = decodeJwt<{ from?: TokenMark[] }>(token);
  return iss === ownIssuer ? from?.at(-1)?.principals[0] : undefined;
}

export class TokenAgents implements Agents {
  private readonly service: Service;
  private readonly settings: GateSettings;
  private readonly byToken = new Map<string, Known>();
  private readonly sweeper = setInterval(() => this.sweep(), trustMs).unref();
  private hasWarned = false;

  constructor(service: Service, settings: GateSettings) {
    this.service = service;
    this.settings = settings;
  }

  async admit(authorization: string | undefined, audience: string, response: ServerResponse): Promise<Agent> {
    const token = /^Bearer +([!-~]+) *$/i.exec(authorization ?? "")?.[1];
    if (token === undefined) throw new HttpRefusal(401, "Send a token, as Authorization: Bearer TOKEN.");
    const known = this.byToken.get(token) ?? this.meet(token, audience);
    known.usedMs = performance.now();
    try {
      const agent = await known.agent;
      if (performance.now() - known.confirmedMs > trustMs) await this.confirm(known);
      if (!response.closed) known.responses.add(response.once("close", () => known.responses.delete(response)));
      return agent;
    } catch (error) {
      if (publicErrorOf(error) !== error) this.settings.warn(messageOf(error));
      throw refusalOf(error);
    }
  }

  async close(): Promise<void> {
    clearInterval(this.sweeper);
    await Promise.all([...this.byToken].map(([token, known]) => this.forget(token, known)));
  }

  private meet(token: string, audience: string): Known {
    if (this.byToken.size >= limits.gateConnections) {
      const spare = [...this.byToken].find(([, { responses }]) => responses.size === 0);
      if (spare === undefined) throw new HttpRefusal(503, "The gate serves too many tokens.");
      void this.forget(...spare);
    }
    const transport = new Transport({ url: this.service.url, token, retries: 2 });
    const askWho = (): Promise<Me> => transport.json("/v1/me", { query: { gate: audience } });
    const agent = askWho().then((me) =>
      this.agentOf(me, token, withPublicErrors(new RemoteBackend(transport), this.settings.warn)),
    );
    const known = {
      askWho,
      transport,
      agent,
      confirmedMs: performance.now(),
      usedMs: 0,
      responses: new Set<ServerResponse>(),
    };
    this.byToken.set(token, known);
    agent.catch(() => this.forget(token, known));
    return known;
  }

  private agentOf(
    { principal: actor, on_behalf_of: via, role, streams, shared_audience }: Me,
    token: string,
    backend: Backend,
  ): Agent {
    const { stream, own } = this.service;
    if (actor === null || role !== "principal")
      throw new HttpRefusal(403, `An agent needs a principal's token, and this has the role ${role}.`);
    if (!streams.includes(stream) && !streams.includes("*"))
      throw new HttpRefusal(403, `This token is not for the stream ${quote(stream)}.`);
    if (shared_audience) this.warnOfSharedAudience();
    const principal = { backend, stream, actor, via };
    const results = new CallResults(own ? [backend, own] : [backend], stream, this.settings.warn);
    const account = topPrincipalOf(token) ?? actor;
    return { ...principal, account, results, offers: new Offers(this.settings.map, principal) };
  }

  private warnOfSharedAudience(): void {
    if (this.hasWarned) return;
    this.hasWarned = true;
    this.settings.warn(
      "The service and its gates share one audience, so a token for this gate works at every other, and can grant at the " +
        "service. Give the service an --oidc-audience of its own, and this gate's URL as an --oidc-gate-audience.",
    );
  }

  private async confirm(known: Known): Promise<void> {
    await known.askWho();
    known.confirmedMs = performance.now();
  }

  private async forget(token: string, known: Known): Promise<void> {
    if (this.byToken.get(token) === known) this.byToken.delete(token);
    await known.agent.then(
      ({ results }) => results.flush(true),
      () => {},
    );
    await known.transport.close();
  }

  private sweep(): void {
    for (const [token, known] of this.byToken) {
      if (known.responses.size > 0) {
        known.usedMs = performance.now();
        // A call under way is told why by its own watch, which is sooner than this.
        const cutOff = (error: unknown): void => {
          if (!hasCode(error, "UNAUTHENTICATED")) return;
          const open = [...known.responses];
          setTimeout(() => open.map((response) => response.destroy()), trustMs).unref();
        };
        this.confirm(known).catch(cutOff);
      } else if (performance.now() - known.usedMs > limits.gateWaitingMs) void this.forget(token, known);
    }
  }
}
