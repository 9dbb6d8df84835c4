/** A token with `act` speaks for an agent that works for one person, so all that it does is confined by `via`. */
import { countingVia } from "../../projections/ledger/rules/requirements.ts";
import type { LedgerState } from "../../projections/ledger/state.ts";
import { none } from "../../projections/ledger/store/grant-rows.ts";
import { quote } from "../../schemas/errors.ts";
import type { Event } from "../../schemas/ledger/event.ts";
import { isObject } from "../../schemas/parse.ts";
import { type Caller, forbidden } from "../identity/caller.ts";

/** A query or an event's fields, with the token's `via`. What is no object is left for the parser to refuse. */
export function withVia<T>({ onBehalfOf }: Caller, input: T): T {
  if (onBehalfOf === undefined || !isObject(input)) return input;
  const { via } = input;
  if (via == null || (typeof via === "string" && via.normalize("NFC") === onBehalfOf))
    return { ...input, via: onBehalfOf };
  throw forbidden(`This token acts for ${quote(onBehalfOf)}, so "via" cannot be ${quote(via)}.`);
}

/** The same for a batch. Only grants, attempts and calls' results have a `via`. */
export function eventsWithVia(caller: Caller, inputs: unknown): unknown {
  if (caller.onBehalfOf === undefined || !Array.isArray(inputs)) return inputs;
  return inputs.map((input) => (["grant", "attempt", "status"].includes(input?.type) ? withVia(caller, input) : input));
}

/** It may revoke only what hangs from that person, or is granted earlier in the same batch. It may not amend. */
export function requireWithinVia({ onBehalfOf }: Caller, state: LedgerState, events: readonly Event[]): void {
  const counts = countingVia(state, onBehalfOf);
  if (counts === null) return;
  const issued = new Set<string>();
  for (const event of events) {
    if (event.type === "amend") throw forbidden(`This token acts for ${quote(onBehalfOf)}, who is not the owner.`);
    if (event.type === "grant") issued.add(event.grant_id);
    if (event.type !== "revoke") continue;
    const grant = state.grants.find(event.grant_id, state.applied);
    if (grant === none ? issued.has(event.grant_id) : counts(grant)) continue;
    throw forbidden(`This token acts for ${quote(onBehalfOf)}, and no grant ${quote(event.grant_id)} comes from them.`);
  }
}
