/** How an AuthZEN request becomes a stream and a check of ours. */

import { z } from "zod";
import type { Metered } from "../../../processors/ledger/meter.ts";
import type { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { badInput, isInputError } from "../../../schemas/errors.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import { parseQueryArgs } from "../../../schemas/ledger/query.ts";
import type { Args } from "../../../schemas/ledger/terms.ts";
import { limits } from "../../../schemas/limits.ts";
import { isObject } from "../../../schemas/parse.ts";
import { everyStream, requireStream } from "../../identity/caller.ts";
import { withVia } from "../on-behalf.ts";
import type { RouteCall } from "../route.ts";

export const entity = z.object({ type: z.string(), id: z.string() });
export type Entity = z.infer<typeof entity>;

const facts = z.looseObject({ purpose: z.string().optional() }).optional();

export const evaluation = z.object({
  subject: entity,
  action: z.object({ name: z.string(), properties: facts }),
  resource: entity.extend({ properties: z.unknown().optional() }),
  context: z.looseObject({ purpose: z.string().optional(), via: z.unknown().optional() }).optional(),
});
export type Evaluation = z.infer<typeof evaluation>;

/** Many serializers write null for a field that is not set. */
export function withoutNulls(value: unknown): unknown {
  if (Array.isArray(value)) return value.map(withoutNulls);
  if (!isObject(value)) return value;
  const set = Object.entries(value).filter(([, member]) => member !== null);
  return Object.fromEntries(set.map(([name, member]) => [name, withoutNulls(member)]));
}

/** A gateway that knows only the standard paths is served the configured stream, or the only one its token has. */
export async function readFor<T>(
  call: RouteCall,
  questions: (call: RouteCall, reader: LedgerQueries, metered: Metered) => T | Promise<T>,
): Promise<T> {
  const { service, caller, request } = call;
  if (!/^application\/json/i.test(request.headers["content-type"] ?? ""))
    throw badInput("The Content-Type must be application/json.");
  const [only, ...more] = caller.streams;
  const stream =
    call.stream || service.options.authzen.stream || (more.length === 0 && only !== everyStream ? only : undefined);
  if (!stream)
    throw badInput(
      "Name the stream: use /v1/streams/{stream}/access/v1/…, a token for one stream, or --authzen-stream.",
    );
  requireStream(caller, stream);
  return service.authority.read(stream, (reader, metered) => questions(call, reader, metered), call.admission.meter);
}

export const nameOf = (template: string, parts: Entity): string =>
  template.replace(/\{(type|id)\}/g, (_, part: "type" | "id") => parts[part]);

/** A value that no rule could read is left out: a missing argument fits no rule, so this never allows more. */
function isArgument(name: string, value: unknown): boolean {
  try {
    return value !== undefined && parseQueryArgs({ [name]: value }) !== undefined;
  } catch (error) {
    if (isInputError(error)) return false;
    throw error;
  }
}

/** The action's properties, the resource's, then the context's. A name that has two values is left out. */
function argsOf({ action, resource, context }: Evaluation): Args | undefined {
  const values = new Map<string, unknown>();
  for (const source of [action.properties, resource.properties, context]) {
    for (const [name, value] of Object.entries(isObject(source) ? source : {})) {
      const differs = values.has(name) && JSON.stringify(values.get(name)) !== JSON.stringify(value);
      if (name !== "purpose" && name !== "via") values.set(name, differs ? undefined : value);
    }
  }
  const args = [...values].filter(([name, value]) => isArgument(name, value)).slice(0, limits.args);
  return args.length === 0 ? undefined : (Object.fromEntries(args) as Args);
}

export function checkOf({ service, caller }: RouteCall, request: Evaluation): Query {
  const { subject, action, resource, context } = request;
  const templates = service.options.authzen;
  return withVia(caller, {
    actor: nameOf(templates.subject, subject),
    action: action.name,
    resource: nameOf(templates.resource, resource),
    purpose: context?.purpose ?? action.properties?.purpose,
    args: argsOf(request),
    via: typeof context?.via === "string" ? context.via : undefined,
  });
}
