/** Notes beside an answer that may be empty only because a name was mistyped. They go to standard error. */
import type { Backend } from "../../processors/ledger/backend.ts";
import { hasCode, quote } from "../../schemas/errors.ts";
import type { Need } from "../../schemas/ledger/query.ts";
import type { WhatView, WhoView } from "../../schemas/ledger/views.ts";
import { note } from "./output.ts";

type ActorHint = Pick<WhatView, "unknown" | "similar">;

/** Names are shown whole, since they may differ anywhere. */
const listed = (names: readonly string[]): string => names.map((name) => JSON.stringify(name)).join(" or ");

export function noteActor(actor: string, { unknown, similar = [] }: ActorHint): void {
  const guess = similar.length > 0 ? ` Did you mean ${listed(similar)}?` : "";
  if (unknown) note(`${quote(actor)} is unknown: no grant in this stream was ever issued to that name.${guess}`);
  else if (guess)
    note(`${quote(actor)} is not the only spelling of that name here.${guess} That is another principal.`);
}

export function noteResource(resource: string, { similar }: WhoView): void {
  if (similar) note(`No grant ever named ${quote(resource)} or a folder above it. Did you mean ${listed(similar)}?`);
}

/** A hint is extra: a token that may not ask, or a log that has just gone, leaves the answer as it was. */
export async function lookUpActor(backend: Backend, stream: string, actor: string): Promise<ActorHint> {
  try {
    return await backend.ask(stream, "what", { actor });
  } catch (error) {
    if (hasCode(error, "FORBIDDEN", "UNAVAILABLE", "RATE_LIMITED")) return {};
    throw error;
  }
}

/** For a projection that was scoped to a query, and came out empty. */
export async function noteScope(backend: Backend, stream: string, need: Need, actor?: string): Promise<void> {
  if (actor !== undefined) noteActor(actor, await lookUpActor(backend, stream, actor));
  const view = await backend.ask(stream, "who", need);
  if (view.actors.length === 0) note(`The stream's policy knows no action ${quote(need.action)}.`);
  noteResource(need.resource, view);
}
