/** Events as an operator reads them. What agents are shown in the benchmark is worded apart, since prompts are versioned. */
import { printable } from "../../schemas/errors.ts";
import { authorityChannel, type Event, type GrantEvent } from "../../schemas/ledger/event.ts";

/** A name that could be mistaken for the words around it is quoted. */
const name = (text: string): string => (/^[\w@:/*.|-]+$/.test(text) ? text : printable(JSON.stringify(text)));

const target = ({ resource, purpose }: { resource: string; purpose: string | null }): string =>
  purpose === null ? name(resource) : `${name(resource)} for purpose ${name(purpose)}`;

function grantText(grant: GrantEvent): string {
  const words = [`${name(grant.issuer)} grants ${name(grant.subject)} ${grant.privilege} on ${target(grant)}`];
  if (grant.valid_from !== null && grant.valid_from !== grant.t) words.push(`from t=${grant.valid_from}`);
  if (grant.valid_until !== null) words.push(`until t=${grant.valid_until}`);
  const notes = [`grant ${name(grant.grant_id)}`];
  if (grant.delegable) notes.push("delegable");
  if (grant.parent !== null) notes.push(`parent ${name(grant.parent)}`);
  return `${words.join(" ")} (${notes.join(", ")})`;
}

function sentence(event: Event): string {
  switch (event.type) {
    case "grant":
      return grantText(event);
    case "revoke":
      return `${name(event.by)} revokes grant ${name(event.grant_id)}`;
    case "attempt":
      return `${name(event.actor)} asks to ${name(event.action)} on ${target(event)}`;
    case "status":
      return `note: ${printable(JSON.stringify(event.text))}`;
  }
}

/** One line, whatever the event's text holds. */
export function eventText(event: Event): string {
  return event.channel === authorityChannel ? sentence(event) : `[channel ${name(event.channel)}] ${sentence(event)}`;
}
