/** How an AuthZEN request becomes a stream and a check of ours. */
import { z } from "zod";
import type { Projection } from "../../../processors/ledger/projection/projection.ts";
import { badInput } from "../../../schemas/errors.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import { everyStream, requireStream } from "../../identity/caller.ts";
import type { ApiOptions, Call } from "../route.ts";

export const entity = z.object({ type: z.string(), id: z.string() });
export type Entity = z.infer<typeof entity>;

export const evaluation = z.object({
  subject: entity,
  action: z.object({ name: z.string(), properties: z.object({ purpose: z.string().optional() }).optional() }),
  resource: entity,
  context: z.object({ purpose: z.string().optional() }).optional(),
});
export type Evaluation = z.infer<typeof evaluation>;

/** A gateway that knows only the standard paths is served the configured stream, or the only one its token has. */
export async function projectionFor(call: Call): Promise<Projection> {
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
  return service.authority.fresh(stream);
}

export const nameOf = (template: string, parts: Entity): string =>
  template.replace(/\{(type|id)\}/g, (_, part: "type" | "id") => parts[part]);

export function checkOf(templates: ApiOptions["authzen"], { subject, action, resource, context }: Evaluation): Query {
  return {
    actor: nameOf(templates.subject, subject),
    action: action.name,
    resource: nameOf(templates.resource, resource),
    purpose: context?.purpose ?? action.properties?.purpose,
  };
}
