/**
 * Words by which a revoke can pick out its grant without the id. They use only what the grant's own record holds, and fit
 * no other grant issued before the revoke, ended and void ones included. So they also have one reading in any part of
 * the history, and in any list of live grants.
 */
import { must } from "../../../schemas/errors.ts";
import type { Event, GrantEvent, RevokeEvent } from "../../../schemas/ledger/event.ts";
import { word } from "../event-text.ts";
import { Random } from "../random.ts";

const forms = [
  "the grant that {issuer} gave to {subject}",
  "the grant that {issuer} gave to {subject} at t={t}",
  "the grant that {subject} received at t={t}",
  "the grant issued by {issuer} at t={t}",
  "the grant dated t={t}",
  "the grant to {subject} over {resource}",
  "the {privilege} grant that {subject} got from {issuer}",
  "the grant to {subject} that was set to end at t={valid_until}",
  "the grant from {issuer} that was set to end at t={valid_until}",
];

const describedShare = 0.75;
const slot = /\{(\w+)\}/g;
type Fact = keyof GrantEvent;

const factsOf = (form: string): Fact[] => [...form.matchAll(slot)].map((match) => match[1] as Fact);

/** A name that needs quotes is left out, so that no name can pass for the words around it. */
function wordingsOf(grant: GrantEvent): string[] {
  const isPlain = (fact: Fact): boolean => grant[fact] !== null && word(String(grant[fact])) === String(grant[fact]);
  return forms
    .filter((form) => factsOf(form).every(isPlain))
    .map((form) => form.replace(slot, (_, fact: Fact) => String(grant[fact])));
}

/** By the revoke's time and grant. */
export type Descriptions = ReadonlyMap<string, string>;
export const revokeKey = ({ t, grant_id }: RevokeEvent): string => `${t} ${grant_id}`;

/** For most of the revokes among these events, which have their `t`. The rest quote the id. */
export function describeRevokes(events: readonly Event[]): Descriptions {
  const [ofGrant, fitting] = [new Map<string, string[]>(), new Map<string, number>()];
  const [descriptions, seen] = [new Map<string, string>(), new Set<string>()];
  for (const event of events) {
    if (event.type === "grant") {
      const wordings = wordingsOf(event);
      for (const wording of wordings) fitting.set(wording, (fitting.get(wording) ?? 0) + 1);
      // An id that was used twice stands for no one record.
      ofGrant.set(event.grant_id, ofGrant.has(event.grant_id) ? [] : wordings);
    }
    if (event.type !== "revoke") continue;
    const key = revokeKey(event);
    const random = new Random("description", key);
    const unique = (ofGrant.get(event.grant_id) ?? []).filter((wording) => fitting.get(wording) === 1);
    if (seen.has(key)) descriptions.delete(key);
    else if (unique.length > 0 && random.chance(describedShare)) descriptions.set(key, random.pick(unique));
    seen.add(key);
  }
  return descriptions;
}

const readers = forms.map((form) => ({
  facts: factsOf(form),
  pattern: new RegExp(`^${form.replace(slot, "(\\S+)")}$`),
}));
const allFacts = [...new Set(forms.flatMap(factsOf))];

/**
 * The audit. It reads each description back from its words alone, in every form that they could be, and finds the
 * earlier grants that fit. Gives the first that does not mean just the revoke's own grant, or null.
 */
export function descriptionFault(events: readonly Event[], descriptions: Descriptions): string | null {
  const withFact = new Map<string, GrantEvent[]>();
  const readings = (text: string): GrantEvent[] =>
    readers.flatMap(({ facts, pattern }) => {
      const values = pattern.exec(text)?.slice(1);
      if (!values) return [];
      const lists = facts.map((fact, place) => withFact.get(`${fact} ${values[place]}`) ?? []);
      const fewest = must(lists.sort((a, b) => a.length - b.length)[0]);
      return fewest.filter((grant) => facts.every((fact, place) => String(grant[fact]) === values[place]));
    });
  for (const event of events) {
    if (event.type === "grant") {
      for (const key of allFacts.map((fact) => `${fact} ${event[fact]}`))
        if (!withFact.get(key)?.push(event)) withFact.set(key, [event]);
    }
    const text = event.type === "revoke" && descriptions.get(revokeKey(event));
    if (!text) continue;
    const ids = readings(text).map(({ grant_id }) => grant_id);
    if (ids.length !== 1 || ids[0] !== event.grant_id)
      return `At t=${event.t}, "${text}" should mean ${word(event.grant_id)}, and fits ${ids.map(word).join(" and ") || "no grant"}`;
  }
  return null;
}
