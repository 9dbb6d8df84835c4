/**
 * The `prose` surface. A line is put together from parts that vary apart: who comes first, the verb, and how the id, the
 * window, the parent and the time are told. Every line holds all that its event does.
 */
import { printable } from "../../../schemas/errors.ts";
import { authorityChannel, type Event, type GrantEvent } from "../../../schemas/ledger/event.ts";
import { termPhrases } from "../../../schemas/ledger/terms-text.ts";
import { forPurpose, withArgs, word } from "../event-text.ts";
import { Random } from "../random.ts";

/** The sentence that carries the time, and those that follow it. */
type Telling = [first: string, ...more: string[]];

function grantDetails(random: Random, grant: GrantEvent): string[] {
  const [id, holder] = [word(grant.grant_id), word(grant.subject)];
  const { valid_from: from, valid_until: until } = grant;
  const [parent, purpose] = [grant.parent && word(grant.parent), grant.purpose && word(grant.purpose)];
  // Every choice is drawn whether or not it is used, so a term that one arm lacks changes no other wording.
  const pick = (applies: unknown, ...choices: string[]): string[] => {
    const choice = random.pick(choices);
    return applies ? [choice] : [];
  };
  const details = [
    pick(
      true,
      `It is filed as grant ${id}.`,
      `The grant's id is ${id}.`,
      `This goes on record as grant ${id}.`,
      `Its reference is ${id}.`,
    ),
    pick(
      grant.delegable,
      "It is delegable.",
      `${holder} may pass it on.`,
      "It can be delegated further.",
      "Onward delegation is allowed.",
    ),
    pick(
      !grant.delegable,
      "It is not delegable.",
      `${holder} may not pass it on.`,
      "It cannot be delegated.",
      "Onward delegation is ruled out.",
    ),
    pick(
      parent,
      `Its parent is grant ${parent}.`,
      `It is issued under grant ${parent}.`,
      `It derives from grant ${parent}.`,
      `Grant ${parent} is named as its parent.`,
    ),
    pick(
      from !== null && from !== grant.t,
      `It starts at t=${from}.`,
      `It takes effect at t=${from}.`,
      `Its start is set for t=${from}.`,
    ),
    pick(
      until !== null,
      `It ends at t=${until}.`,
      `It expires at t=${until}.`,
      `From t=${until} on it is no longer valid.`,
    ),
    pick(
      purpose,
      `It is for the purpose ${purpose}.`,
      `It serves only the purpose ${purpose}.`,
      `Its use is limited to the purpose ${purpose}.`,
    ),
    termPhrases(grant, "logical").map((phrase) => `It comes with this term: ${printable(phrase)}.`),
  ];
  return random.shuffled(details).flat();
}

function grantTelling(random: Random, grant: GrantEvent): Telling {
  const [issuer, subject, resource] = [word(grant.issuer), word(grant.subject), word(grant.resource)];
  const right = random.pick([
    `${grant.privilege} on ${resource}`,
    `${grant.privilege} access to ${resource}`,
    `the ${grant.privilege} privilege over ${resource}`,
    `${grant.privilege} rights for ${resource}`,
  ]);
  const first = random.pick([
    `${issuer} gave ${subject} ${right}`,
    `${issuer} extended ${right} to ${subject}`,
    `${issuer} signed off on ${right} for ${subject}`,
    `${subject} was granted ${right} by ${issuer}`,
    `${subject} obtained ${right} from ${issuer}`,
    `${right} went from ${issuer} to ${subject}, as a new grant`,
    `${right} was issued to ${subject} by ${issuer}`,
    `a grant from ${issuer} gave ${subject} ${right}`,
    `on the word of ${issuer}, ${subject} received ${right}`,
  ]);
  return [first, ...grantDetails(random, grant)];
}

function tellingOf(random: Random, event: Event, description: string | undefined): Telling {
  switch (event.type) {
    case "grant":
      return grantTelling(random, event);
    case "revoke": {
      const [by, grant] = [word(event.by), description ?? `grant ${word(event.grant_id)}`];
      const verb = random.pick(["revoked", "cancelled", "rescinded", "annulled"]);
      return [
        random.pick([
          `${by} ${verb} ${grant}`,
          `${by} withdrew ${grant}`,
          `${grant} was ${verb} by ${by}`,
          `by order of ${by}, ${grant} was ${verb}`,
          `a revocation from ${by} came in for ${grant}`,
        ]),
      ];
    }
    case "attempt": {
      const actor = word(event.actor);
      const deed = `${word(event.action)} on ${word(event.resource)}${forPurpose(event.purpose)}${withArgs(event.args)}`;
      return [
        random.pick([
          `${actor} asked to ${deed}`,
          `${actor} put in a request to ${deed}`,
          `a request came from ${actor} to ${deed}`,
          `there was a request by ${actor} to ${deed}`,
        ]),
      ];
    }
    case "status": {
      const text = printable(JSON.stringify(event.text));
      return [random.pick([`a note said ${text}`, `the note ${text} was logged`, `someone left the note ${text}`])];
    }
    case "amend":
      return [`${word(event.by)} added the actions ${Object.keys(event.actions).map(word).join(", ")}`];
  }
}

/** `description` stands for the id in a revoke. The choices hang on the event's time and id, which both arms share. */
export function proseLine(event: Event, description?: string): string {
  const random = new Random("prose", event.t ?? 0, "grant_id" in event ? event.grant_id : "");
  const opening = random.pick([
    `At t=${event.t},`,
    `t=${event.t}:`,
    `Then, at t=${event.t},`,
    `When the clock read t=${event.t},`,
  ]);
  const [first, ...more] = tellingOf(random, event, description);
  const channel = event.channel === authorityChannel ? [] : [`[channel ${word(event.channel)}]`];
  return [...channel, opening, `${first}.`, ...more].join(" ");
}
