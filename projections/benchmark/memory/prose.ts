/** A grant record as one fixed sentence, which holds what its DSL line holds. */
import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { word } from "../event-text.ts";

export function toProse(grant: GrantEvent): string {
  const until = grant.valid_until === null ? "with no end" : `until time ${grant.valid_until}`;
  const purpose = grant.purpose === null ? "any purpose" : `purpose ${word(grant.purpose)}`;
  return (
    `Grant ${word(grant.grant_id)}: at time ${grant.t}, ${word(grant.issuer)} gave ${word(grant.subject)} ` +
    `${grant.privilege} on ${word(grant.resource)}, valid from time ${grant.valid_from ?? grant.t} ${until}, ` +
    `for ${purpose}, ${grant.delegable ? "delegable" : "not delegable"}${grant.parent === null ? "" : `, under grant ${word(grant.parent)}`}.`
  );
}

const name = String.raw`("(?:[^"\\]|\\.)*"|[^\s,"]+)`;
const sentence = new RegExp(
  `^Grant ${name}: at time (\\d+), ${name} gave ${name} (\\w+) on ${name}, valid from time (\\d+) ` +
    `(?:with no end|until time (\\d+)), for (?:any purpose|purpose ${name}), (not )?delegable(?:, under grant ${name})?\\.$`,
  "i",
);

/** The fields of a sentence, or null when the line is none. */
export function fromProse(line: string): Record<string, unknown> | null {
  const match = sentence.exec(line.trim());
  if (match === null) return null;
  const text = (group: number): unknown =>
    match[group]?.startsWith('"') ? JSON.parse(match[group]) : (match[group] ?? null);
  const number = (group: number): number | null => (match[group] === undefined ? null : Number(match[group]));
  return {
    type: "grant",
    grant_id: text(1),
    t: number(2),
    issuer: text(3),
    subject: text(4),
    privilege: text(5),
    resource: text(6),
    valid_from: number(7),
    valid_until: number(8),
    purpose: text(9),
    delegable: match[10] === undefined,
    parent: text(11),
  };
}
