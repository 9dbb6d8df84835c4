/** An event on the public topic. Its value keeps the schema of version 1, which released consumers find by fingerprint. */

import type { Entry } from "../../../schemas/ledger/entry.ts";
import type { EventType } from "../../../schemas/ledger/event.ts";
import { optionalFieldsOf } from "../../../schemas/ledger/optional-fields.ts";

/** JSON of all that the schema has no field for. A record with none of that has no such header. */
export const termsHeader = "residualauth-terms";

/** For each type of event, the fields that the schema's fields of the same name cannot hold. They go in the header alone. */
const leftOut: Record<EventType, object> = {
  // In the schema, `actions` is the table of a policy or an amend, and not a grant's list.
  grant: { actions: null },
  revoke: {},
  status: {},
  attempt: {},
  amend: {},
};

export function publicEvent(
  stream: string,
  { event, verdict, writtenBy }: Entry,
): { row: object; headers?: Record<string, string> } {
  const { seq, t, also_paths, remaining, need, reasons } = verdict;
  const row = { stream, ...event, ...leftOut[event.type], seq, t, verdict };
  const termed = reasons?.some(({ term }) => term !== undefined) ? reasons : undefined;
  const more = JSON.stringify({ also_paths, remaining, need, reasons: termed, written_by: writtenBy });
  const terms = { ...optionalFieldsOf(event), ...(more !== "{}" && { verdict: JSON.parse(more) as object }) };
  if (Object.keys(terms).length === 0) return { row };
  return { row, headers: { [termsHeader]: JSON.stringify({ version: 1, ...terms }) } };
}
