/** One row for each type of event: who, besides the administrator, may send it. */

import type { Writer } from "../../processors/ledger/backend.ts";
import type { ServiceBackend } from "../../processors/ledger/service-backend.ts";
import { quote } from "../../schemas/errors.ts";
import type { Event, EventType } from "../../schemas/ledger/event.ts";
import { authorOf, type EventOf } from "../../schemas/ledger/event-kinds.ts";
import { isObject } from "../../schemas/parse.ts";
import { type Caller, forbidden, requireOwnName } from "../identity/caller.ts";
import { withVia } from "./on-behalf.ts";
import type { RouteCall } from "./route.ts";

interface Rights<E> {
  /** Whether a gate may record it. A principal always records in its own name. */
  byGate: boolean;
  /** Whether it only ends authority, and so goes ahead of other work. */
  stops: boolean;
  /** What in it is the administrator's alone, or null. */
  reserved(event: E): string | null;
  /** For a token that acts for someone: it gets their `via`, or the grant that it names must come through them. */
  onBehalf: "via" | "refused" | ((event: E) => string);
}

const rights: { [T in EventType]: Rights<EventOf<T>> } = {
  grant: {
    byGate: false,
    stops: false,
    reserved({ replaces, origin }) {
      if (replaces !== undefined) return `give "replaces"`;
      return origin === undefined ? null : `give "origin"`;
    },
    onBehalf: "via",
  },
  revoke: { byGate: false, stops: true, reserved: () => null, onBehalf: ({ grant_id }) => grant_id },
  status: {
    byGate: true,
    stops: false,
    reserved: ({ result }) => (result === undefined ? "record a status" : null),
    onBehalf: "via",
  },
  attempt: { byGate: true, stops: false, reserved: () => null, onBehalf: "via" },
  amend: { byGate: false, stops: false, reserved: () => null, onBehalf: "refused" },
};

const rightsFor = (event: Event): Rights<Event> => rights[event.type] as Rights<Event>;

const rowOf = (type: unknown): Rights<never> | undefined =>
  typeof type === "string" && Object.hasOwn(rights, type) ? rights[type as EventType] : undefined;

export function requireRightToRecord(caller: Caller, event: Event): void {
  if (caller.role === "administrator") return;
  if (event.t !== null) throw forbidden(`Only the administrator may give "t".`);
  const { byGate, reserved } = rightsFor(event);
  const what = reserved(event);
  if ((caller.role === "gate" || !caller.reach.service) && (!byGate || what !== null))
    throw forbidden("A gate may record attempts and how they ended, and nothing else.");
  if (what !== null) throw forbidden(`Only the administrator may ${what}.`);
  requireOwnName(caller, authorOf(event));
}

/** A batch as it was sent, with the token's `via` on each event that has one. */
export function eventsWithVia(caller: Caller, inputs: unknown): unknown {
  if (caller.onBehalfOf === undefined || !Array.isArray(inputs)) return inputs;
  return inputs.map((input) => (rowOf(input?.type)?.onBehalf === "via" ? withVia(caller, input) : input));
}

/** It may revoke only what hangs from that person, or is granted earlier in the same batch. */
export async function requireWithinVia(
  authority: ServiceBackend,
  stream: string,
  { onBehalfOf }: Caller,
  events: readonly Event[],
): Promise<void> {
  if (onBehalfOf === undefined || events.every((event) => rightsFor(event).onBehalf === "via")) return;
  if (onBehalfOf === (await authority.policyOf(stream)).owner) return;
  await authority.read(stream, (reader) => {
    const issued = new Set<string>();
    for (const event of events) {
      const { onBehalf } = rightsFor(event);
      if (onBehalf === "refused") throw forbidden(`This token acts for ${quote(onBehalfOf)}, who is not the owner.`);
      if (event.type === "grant") issued.add(event.grant_id);
      if (onBehalf === "via") continue;
      const id = onBehalf(event);
      if (reader.comesThrough(id, onBehalfOf) ?? issued.has(id)) continue;
      throw forbidden(`This token acts for ${quote(onBehalfOf)}, and no grant ${quote(id)} comes from them.`);
    }
  });
}

/** Only the administrator can change authority in another's name, and the record then says so. */
export function writerOf({ caller, admission: { meter, isStop, account } }: RouteCall): Writer {
  return caller.role === "administrator"
    ? { isStop, writtenBy: "administrator" }
    : { meter, isStop, account: account.name };
}

/** Whether a batch, as it was sent, only ends authority. */
export function onlyStops(inputs: unknown): boolean {
  const stops = (input: unknown): boolean => isObject(input) && rowOf(input.type)?.stops === true;
  return Array.isArray(inputs) && inputs.length > 0 && inputs.every(stops);
}
