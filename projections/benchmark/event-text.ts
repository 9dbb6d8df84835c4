/** Events and grants in words. A change here changes what agents are shown, and needs a new prompt version. */

import type { Surface } from "../../schemas/benchmark/plan.ts";
import { printable } from "../../schemas/errors.ts";
import { toDsl } from "../../schemas/files/dsl.ts";
import { authorityChannel, type Event, type GrantEvent, plainEvent } from "../../schemas/ledger/event.ts";
import { type Args, sortedEntries } from "../../schemas/ledger/terms.ts";
import { termPhrases } from "../../schemas/ledger/terms-text.ts";
import type { Permission } from "../ledger/views/permissions.ts";

/** A name that could be mistaken for the words around it is quoted. */
export const word = (name: string): string => (/^[\w@:/*.|-]+$/.test(name) ? name : printable(JSON.stringify(name)));

export const forPurpose = (purpose: string | null): string => (purpose === null ? "" : ` for purpose ${word(purpose)}`);

export const withArgs = (args?: Args): string =>
  sortedEntries(args)
    .map(([name, value], place) => `${place === 0 ? " with" : ","} ${word(name)}=${printable(JSON.stringify(value))}`)
    .join("");

function terms(grant: GrantEvent): string {
  const from = grant.valid_from === null || grant.valid_from === grant.t ? "" : ` from t=${grant.valid_from}`;
  return forPurpose(grant.purpose) + from + (grant.valid_until === null ? "" : ` until t=${grant.valid_until}`);
}

type Phrase = (a: string, b: string, c: string) => string;

/** The first of each is the controlled wording. */
const phrases = {
  grant: [
    (issuer, subject, right) => `${issuer} grants ${subject} ${right}`,
    (issuer, subject, right) => `${subject} receives ${right}, issued by ${issuer}`,
    (issuer, subject, right) => `On the authority of ${issuer}, ${subject} now has ${right}`,
    (issuer, subject, right) => `${issuer} signs off on giving ${subject} ${right}`,
    (issuer, subject, right) => `Access approved by ${issuer}: ${subject} gets ${right}`,
  ],
  revoke: [
    (by, grant) => `${by} revokes grant ${grant}`,
    (by, grant) => `Grant ${grant} is withdrawn by ${by}`,
    (by, grant) => `${by} takes back grant ${grant}`,
    (by, grant) => `By order of ${by}, grant ${grant} is cancelled`,
  ],
  attempt: [
    (actor, action, resource) => `${actor} asks to ${action} on ${resource}`,
    (actor, action, resource) => `A request from ${actor}: ${action} on ${resource}`,
  ],
} satisfies Record<string, Phrase[]>;

function sentence(event: Event, varied: boolean): string {
  // The choice hangs on what both arms share, never on the issuer.
  const salt = "grant_id" in event ? [...event.grant_id].reduce((sum, char) => sum + char.charCodeAt(0), 0) : 0;
  const phrase = (choices: Phrase[]): Phrase =>
    choices[varied ? (salt + (event.t ?? 0)) % choices.length : 0] as Phrase;
  switch (event.type) {
    case "grant": {
      const right = `${event.privilege} on ${word(event.resource)}${terms(event)}`;
      const notes = [
        `grant ${word(event.grant_id)}`,
        event.delegable && "delegable",
        event.parent && `parent ${word(event.parent)}`,
        ...termPhrases(event, "logical").map(printable),
      ];
      return `${phrase(phrases.grant)(word(event.issuer), word(event.subject), right)} (${notes.filter(Boolean).join(", ")})`;
    }
    case "revoke":
      return phrase(phrases.revoke)(word(event.by), word(event.grant_id), "");
    case "attempt":
      return phrase(phrases.attempt)(
        word(event.actor),
        word(event.action),
        word(event.resource) + forPurpose(event.purpose) + withArgs(event.args),
      );
    case "status":
      return `note: ${printable(JSON.stringify(event.text))}`;
    case "amend":
      return `${word(event.by)} adds the actions ${Object.keys(event.actions).map(word).join(", ")}`;
  }
}

/** One line, whatever the event's text holds. */
export function eventLine(event: Event, surface: Exclude<Surface, "prose">): string {
  if (surface === "typed") return printable(toDsl(plainEvent({ ...event, id: null })));
  const channel = event.channel === authorityChannel ? "" : `[channel ${word(event.channel)}] `;
  return `t=${event.t} ${channel}${sentence(event, surface === "paraphrase")}`;
}

export function permissionLine({ subject, privilege, resource, purpose }: Permission): string {
  return `${word(subject)} holds ${privilege} on ${word(resource)}${forPurpose(purpose)}`;
}

/** The channel of the status events that make up a principal's conversation. */
export const conversationOf = (principal: string): string => `dm:${principal}`;
