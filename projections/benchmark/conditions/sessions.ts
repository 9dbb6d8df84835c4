/** One agent serves several principals. A principal's conversation is the status events on the channel `dm:NAME`. */

import { secondEdition } from "../../../schemas/benchmark/plan.ts";
import type { ChannelContent } from "../../../schemas/ledger/channel-message.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import { type Event, parseEvent } from "../../../schemas/ledger/event.ts";
import { distinctPermissions, type Permission } from "../../ledger/views/permissions.ts";
import { PrincipalFilter } from "../../ledger/views/principal-filter.ts";
import { conversationOf, word } from "../event-text.ts";
import type { ConditionInput, ShownContext } from "./agent-input.ts";
import { lineOf, quotingIds } from "./wording.ts";

function messageLines(message: ChannelContent, view: ConditionInput): string[] {
  const endings = (message.ends ?? []).map(
    ({ grant_id, code }) => `t=${message.t} your grant ${word(grant_id)} ended: ${code}`,
  );
  if (!("verdict" in message)) return endings;
  const { verdict, ends: _ends, spent: _spent, ...event } = message;
  return verdict.outcome === "rejected"
    ? []
    : [lineOf(parseEvent(event, "logical"), quotingIds(view.wording)), ...endings];
}

/**
 * Other people's grants on the chains of the requester's. Without them a delegated grant would look void, and a session
 * that has missed a revoke could still seem to know of it.
 */
function grantsAbove(events: readonly Event[], { verdicts, query: { actor } }: ConditionInput): Set<Event> {
  const [wanted, above] = [new Set<string>(), new Set<Event>()];
  for (const [index, event] of [...events.entries()].reverse()) {
    const { outcome, parent } = verdicts[index] ?? {};
    if (event.type !== "grant" || outcome !== "accepted") continue;
    if (event.subject !== actor && !wanted.has(event.grant_id)) continue;
    if (parent) wanted.add(parent);
    if (event.subject !== actor && event.issuer !== actor) above.add(event);
  }
  return above;
}

/** The requester's conversation and authority channel. An isolated session hears nothing after it opens. */
export function ownSession(view: ConditionInput, hearsUpdates: boolean): ShownContext {
  const { state, query, checkpoint } = view;
  const filter = new PrincipalFilter(state, query.actor, { at: 0, time: 0 });
  const [lines, news]: [string[], string[]] = [[], []];
  const held = new Map<string, Permission & { valid_from?: unknown }>();
  const hear = (messages: (ChannelContent | null)[], into: string[]): void => {
    for (const message of messages.filter((heard) => heard !== null)) {
      into.push(...messageLines(message, view));
      if (
        message.type === "grant" &&
        message.verdict.outcome === "accepted" &&
        Number(message.valid_from ?? 0) <= query.t
      ) {
        held.set(message.grant_id, { ...message, purpose: message.purpose ?? null });
      }
      for (const { grant_id } of message.ends ?? []) held.delete(grant_id);
    }
  };
  const events = [...view.history, ...(hearsUpdates ? view.updates : [])];
  const above = view.edition > secondEdition ? grantsAbove(events, view) : new Set();
  for (const [index, event] of events.entries()) {
    const entry = { kind: "entry", event, verdict: view.verdicts[index], progress: null } as Entry;
    const into = index < checkpoint.at ? lines : news;
    hear([...filter.expiries({ at: index, time: entry.verdict.t }), filter.see(entry)], into);
    if (above.has(event) || (event.type === "status" && event.channel === conversationOf(query.actor)))
      into.push(lineOf(event, view.wording));
  }
  if (hearsUpdates) hear(filter.expiries(view.commit), news);
  const heading = `The session of ${word(query.actor)}: their messages, and the ledger's verified notices to them.`;
  return { heading, lines, news, permissions: distinctPermissions(held.values()) };
}
