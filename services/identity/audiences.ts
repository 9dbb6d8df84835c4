/** Where a token is good: at the service, at the gates that it names, or at both. */
import type { JWTPayload } from "jose";
import { badInput, quote, ResidualAuthError } from "../../schemas/errors.ts";

export interface AudienceOptions {
  /** A token for one of these may do all that its role allows. */
  audiences: string[];
  /** A token for one of these is good at that gate, and does at the service only what a gate needs. */
  gateAudiences: string[];
  /** The claim that stands in for `aud` in a token that has none, such as Cognito's `client_id`. */
  audienceClaim?: string;
}

export interface Reach {
  /** Whether it is for the service too, and not for gates alone. */
  service: boolean;
  /** `any` is a token of ours that names no gate. `shared` is one whose issuer has a single audience for everything. */
  gates: readonly string[] | "any" | "shared";
}

export const everywhere: Reach = { service: true, gates: "any" };

/** MCP clients differ on whether a server's URL ends in a slash. */
const isSameGate = (one: string, other: string): boolean => one.replace(/\/$/, "") === other.replace(/\/$/, "");

export const sharesAudience = ({ audiences, gateAudiences }: AudienceOptions): boolean =>
  audiences.length === 1 && gateAudiences.length === 0;

export function requireDistinctAudiences({ audiences, gateAudiences }: AudienceOptions, field: string): void {
  const both = gateAudiences.find((gate) => audiences.some((own) => isSameGate(own, gate)));
  if (both !== undefined)
    throw badInput(
      `${quote(both)} is the audience of both the service and a gate. Give the service one of its own.`,
      field,
    );
}

/** Throws why a provider's token is for none of us. */
export function reachOf(claims: JWTPayload, options: AudienceOptions): Reach {
  const claim = claims.aud === undefined ? (options.audienceClaim ?? "aud") : "aud";
  if (claims[claim] === undefined) {
    const advice = options.audienceClaim
      ? ""
      : `. Where "client_id" stands in for it, serve with --oidc-audience-claim client_id`;
    throw new Error(`it has no "aud" claim${advice}`);
  }
  const named = [claims[claim]].flat().filter((each) => typeof each === "string");
  const own = options.audiences.filter((audience) => named.includes(audience));
  const gates = options.gateAudiences.filter((gate) => named.some((each) => isSameGate(each, gate)));
  if (own.length + gates.length === 0) throw new Error(`unexpected "${claim}" claim value`);
  return { service: own.length > 0, gates: sharesAudience(options) ? "shared" : [...gates, ...own] };
}

export function requireGate({ gates }: Reach, audience: string): void {
  if (typeof gates === "string" || gates.some((gate) => isSameGate(gate, audience))) return;
  throw new ResidualAuthError(
    "UNAUTHENTICATED",
    `The token is not for this gate, whose audience is ${quote(audience)}.`,
  );
}
