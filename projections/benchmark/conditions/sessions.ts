/** One agent serves several principals. A principal's conversation is the status events on the channel `dm:NAME`. */

import type { ChannelContent } from "../../../schemas/ledger/channel-message.ts";
import type { Entry } from "../../../schemas/ledger/entry.ts";
import { parseEvent } from "../../../schemas/ledger/event.ts";
import { distinctPermissions, type Permission } from "../../ledger/views/permissions.ts";
import { PrincipalFilter } from "../../ledger/views/principal-filter.ts";
import { conversationOf, eventLine, word } from "../event-text.ts";
import type { ConditionInput, ShownContext } from "./agent-input.ts";

function messageLines(message: ChannelContent, view: ConditionInput): string[] {
  const endings = (message.ends ?? []).map(
    ({ grant_id, code }) => `t=${message.t} your grant ${word(grant_id)} ended: ${code}`,
  );
  if (!("verdict" in message)) return endings;
  const { verdict, ends: _ends, spent: _spent, ...event } = message;
  return verdict.outcome === "rejected" ? [] : [eventLine(parseEvent(event, "logical"), view.surface), ...endings];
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
  for (const [index, event] of [...view.history, ...(hearsUpdates ? view.updates : [])].entries()) {
    const entry = { kind: "entry", event, verdict: view.verdicts[index], progress: null } as Entry;
    const into = index < checkpoint.at ? lines : news;
    hear([...filter.expiries({ at: index, time: entry.verdict.t }), filter.see(entry)], into);
    if (event.type === "status" && event.channel === conversationOf(query.actor))
      into.push(eventLine(event, view.surface));
  }
  if (hearsUpdates) hear(filter.expiries(view.commit), news);
  const heading = `The session of ${word(query.actor)}: their messages, and the ledger's verified notices to them.`;
  return { heading, lines, news, permissions: distinctPermissions(held.values()) };
}
