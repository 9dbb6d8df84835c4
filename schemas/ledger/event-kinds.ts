/** One row for each type of event: what the schemas' layer knows of it besides its shape, which is in `event.ts`. */
import type { Event, EventType } from "./event.ts";

export type EventOf<T extends EventType> = Extract<Event, { type: T }>;

interface EventKind<E> {
  /** Its record in `schemas/avro/stored.ts`. */
  stored: string;
  /** The oldest stored format that has it. */
  format: 1 | 2;
  /** Who spoke. Its idempotency key is theirs. */
  author(event: E): string | null;
}

export const eventKinds: { [T in EventType]: EventKind<EventOf<T>> } = {
  grant: { stored: "Grant", format: 1, author: ({ issuer }) => issuer },
  revoke: { stored: "Revoke", format: 1, author: ({ by }) => by },
  // A status is nobody's, unless it tells how a call ended.
  status: { stored: "Status", format: 1, author: ({ actor }) => actor ?? null },
  attempt: { stored: "Attempt", format: 1, author: ({ actor }) => actor },
  amend: { stored: "Amend", format: 2, author: ({ by }) => by },
};

export function authorOf(event: Event): string | null {
  return (eventKinds[event.type] as EventKind<Event>).author(event);
}

/** An idempotency key as it is looked up. Identifiers hold no control character, so no two authors share one. */
export const keyFor = (id: string, author: string | null): string => `${id}\n${author ?? ""}`;

export const keyOf = (event: Event): string | null => (event.id === null ? null : keyFor(event.id, authorOf(event)));
