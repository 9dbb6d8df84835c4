/** Events as an operator reads them. What agents are shown in the benchmark is worded apart, since prompts are versioned. */

import { printable } from "../../schemas/errors.ts";
import {
  type AttemptEvent,
  authorityChannel,
  type Event,
  type GrantEvent,
  type StatusEvent,
} from "../../schemas/ledger/event.ts";
import { termPhrases } from "../../schemas/ledger/terms-text.ts";
import type { Clock } from "../../schemas/ledger/time.ts";

/** A name that could be mistaken for the words around it is quoted. */
const name = (text: string): string => (/^[\w@:/*.|-]+$/.test(text) ? text : printable(JSON.stringify(text)));

const target = ({ resource, purpose }: { resource: string; purpose: string | null }): string =>
  purpose === null ? name(resource) : `${name(resource)} for purpose ${name(purpose)}`;

const noteText = (note?: string): string => (note === undefined ? "" : `, noting ${printable(JSON.stringify(note))}`);

function attemptText(attempt: AttemptEvent): string {
  const words = [`${name(attempt.actor)} asks to ${name(attempt.action)} on ${target(attempt)}`];
  if (attempt.also) words.push(`and ${attempt.also.length} more`);
  if (attempt.tool) words.push(`by the tool ${name(attempt.tool)}`);
  if (attempt.args) words.push(`with ${printable(JSON.stringify(attempt.args))}`);
  if (attempt.via) words.push(`for ${name(attempt.via)}`);
  if (attempt.observed) words.push("(observed, NOT enforced)");
  return words.join(" ");
}

function resultText({ actor = "", attempt, tool, result, observed, text }: StatusEvent): string {
  const call = attempt === undefined ? `of ${name(tool ?? "a tool")}` : `at ${attempt}`;
  const cause = text === "" ? "" : `, ${printable(JSON.stringify(text))}`;
  return `${name(actor)}'s call ${call}: ${result}${observed ? " (observed, NOT enforced)" : ""}${cause}`;
}

function grantText(grant: GrantEvent, clock: Clock): string {
  const words = [`${name(grant.issuer)} grants ${name(grant.subject)} ${grant.privilege} on ${target(grant)}`];
  if (grant.valid_from !== null && grant.valid_from !== grant.t) words.push(`from t=${grant.valid_from}`);
  if (grant.valid_until !== null) words.push(`until t=${grant.valid_until}`);
  const notes = [`grant ${name(grant.grant_id)}`];
  if (grant.delegable) notes.push("delegable");
  if (grant.parent !== null) notes.push(`parent ${name(grant.parent)}`);
  if (grant.via) notes.push(`for ${name(grant.via)}`);
  if (grant.replaces) notes.push(`replaces ${name(grant.replaces)}`);
  if (grant.origin) notes.push(grant.origin);
  const terms = termPhrases(grant, clock).map((phrase) => `; ${printable(phrase)}`);
  return `${words.join(" ")} (${notes.join(", ")}${terms.join("")})${noteText(grant.note)}`;
}

function sentence(event: Event, clock: Clock): string {
  switch (event.type) {
    case "grant":
      return grantText(event, clock);
    case "revoke":
      return `${name(event.by)} revokes grant ${name(event.grant_id)}${noteText(event.note)}`;
    case "attempt":
      return attemptText(event);
    case "amend": {
      const added = Object.entries(event.actions).map(([action, privilege]) => `${name(action)}=${privilege}`);
      return `${name(event.by)} adds the actions ${added.join(", ")}`;
    }
    case "status":
      return event.result ? resultText(event) : `note: ${printable(JSON.stringify(event.text))}`;
  }
}

/** One line, whatever the event's text holds. */
export function eventText(event: Event, clock: Clock): string {
  const text = sentence(event, clock);
  return event.channel === authorityChannel ? text : `[channel ${name(event.channel)}] ${text}`;
}
