/** A seal is the hash of a whole call, carried as one of its arguments, so that an ordinary rule can name that call alone. */
import { hash } from "node:crypto";
import { canonical } from "../../../projections/ledger/canonical-json.ts";
import { atIndex, badInput } from "../../../schemas/errors.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { type RequestedCall, sealArgument } from "../../../schemas/ledger/requests.ts";

export function digestOf({
  actor,
  action,
  resource,
  purpose,
  args,
  also,
  via,
  tool,
  args_digest,
}: RequestedCall): string {
  const { [sealArgument]: _seal, ...own } = args ?? {};
  return hash("sha256", canonical([actor, action, resource, purpose, own, also, via, tool, args_digest]));
}

/** Arguments often come from a model, which could otherwise put an approved call's seal on another call. */
export function requireTrueSeals(events: readonly Event[]): void {
  for (let index = 0; index < events.length; index++) {
    const event = events[index];
    const seal = event?.type === "attempt" ? event.args?.[sealArgument] : undefined;
    if (seal === undefined || seal === digestOf(event as RequestedCall)) continue;
    throw atIndex(badInput(`"${sealArgument}" is the seal of another call than this one.`, "args"), index);
  }
}
