import type { FastifyReply, FastifyRequest } from "fastify";
import type { z } from "zod";
import type { ServiceBackend } from "../../processors/ledger/service-backend.ts";
import { badInput, quote } from "../../schemas/errors.ts";
import { limits } from "../../schemas/limits.ts";
import { isObject, unknownField } from "../../schemas/parse.ts";
import type { Quotas } from "../../schemas/quotas.ts";
import type { Authenticator, Session } from "../identity/authenticator.ts";
import type { Role } from "../identity/caller.ts";
import type { TokenRegister } from "../identity/register.ts";
import type { SignIn } from "../identity/sign-in.ts";
import type { AuthorityMetrics } from "../metrics/authority.ts";
import type { Accounts } from "./accounts.ts";
import type { Admission, RouteCost } from "./admission.ts";
import type { Peers } from "./peers.ts";

export interface ApiOptions {
  /** What one account may spend each second: 1 for a request or a check, 10 for an event. */
  rateLimit: number;
  quotas?: Quotas;
  /** How long a channel's reader may leave its buffer full. */
  slowReaderMs: number;
  /** How clients reach the service, when a proxy stands between. */
  publicUrl?: string;
  authzen: { stream?: string; subject: string; resource: string; subjectTypes?: string[] };
}

export interface Service {
  authority: ServiceBackend;
  authenticator: Authenticator;
  accounts: Accounts;
  register: TokenRegister;
  signIn: SignIn;
  metrics: AuthorityMetrics;
  peers: Peers;
  options: ApiOptions;
  /** Fires when the service begins to shut down. */
  closing: AbortSignal;
}

export interface RouteCall {
  service: Service;
  caller: Session;
  admission: Admission;
  /** The stream in the path, which the caller's token is known to be for. */
  stream: string;
  body: unknown;
  request: FastifyRequest;
  reply: FastifyReply;
}

/** One row gives a route its guard, its handler and its part of the OpenAPI document. */
export interface Route extends RouteCost {
  method: "GET" | "POST" | "PUT";
  path: string;
  summary: string;
  /** Who may call it, besides the administrator. */
  roles: readonly Role[] | "anyone";
  query?: z.ZodObject;
  body?: z.ZodType;
  /** A schema of JSON, or another media type. */
  response: z.ZodType | string;
  /** AuthZEN's errors are plain text. */
  plainErrors?: boolean;
  /** A number in the body that would be rounded is read as text, and not refused. AuthZEN's bodies hold others' fields. */
  keepsDigits?: boolean;
  handle(call: RouteCall): unknown;
}

/** The fields of a body, of which there may be no others. Each is checked where it is used. */
export function fieldsOf(body: unknown, schema: z.ZodObject): Record<string, unknown> {
  if (!isObject(body))
    throw badInput(`The body must be a JSON object, not ${body === undefined ? "empty" : quote(body)}.`);
  const known = Object.keys(schema.shape);
  for (const field in body) if (!known.includes(field)) throw unknownField(field, "this request", known);
  return body;
}

const numbers = new Set([
  "at",
  "time",
  "after",
  "limit",
  "from",
  "cell",
  "episode",
  "since",
  "until",
  "before",
  "unused",
]);
const truths = new Map([
  ["true", true],
  ["1", true],
  ["", true],
  ["false", false],
  ["0", false],
]);

/** A query string, with its numbers and switches typed. */
export function queryOf({ request }: RouteCall, schema: z.ZodObject): Record<string, unknown> {
  const typed = Object.entries(fieldsOf(request.query, schema)).flatMap(([name, value]): [string, unknown][] => {
    if (typeof value !== "string") throw badInput(`"${name}" is given twice.`, name);
    if (schema.shape[name]?.safeParse(true).success) {
      if (!truths.has(value)) throw badInput(`"${name}" must be true or false, not ${quote(value)}.`, name);
      return [[name, truths.get(value)]];
    }
    // `?at=&time=` is how a template with nothing filled in comes out.
    if (value === "" && numbers.has(name)) return [];
    return [[name, numbers.has(name) && /^\d+$/.test(value) ? Number(value) : value]];
  });
  return Object.fromEntries(typed);
}

/** How many items of a batch are paid for. One that is too long, or no list, is refused before any work. */
export const lengthOf = (items: unknown): number =>
  Array.isArray(items) && items.length <= limits.batchEvents ? items.length : 0;
