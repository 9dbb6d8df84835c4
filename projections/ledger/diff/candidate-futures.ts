/** Ways to begin a future that could bring a difference to light. Each is only a guess until it has been replayed. */

import type { Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import { grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { actionTable, type Policy } from "../../../schemas/ledger/policy.ts";
import type { Call } from "../../../schemas/ledger/query.ts";
import type { ComparedGrant } from "./differences.ts";
import { fittingArgs } from "./fitting-args.ts";

/** Some updates, and then a question at an instant. */
export interface CandidateFuture {
  updates: Event[];
  query: Call;
  time: number;
}

export interface SearchContext {
  policies: Policy[];
  /** When futures begin. */
  time: number;
  /** A name that neither side has used. */
  fresh(kind: string, number: number): string;
}

/** A policy may have given a privilege's own name another meaning. */
export function queryFor(actor: string, grant: ComparedGrant, { policies }: SearchContext): CandidateFuture["query"] {
  const table = actionTable(policies[0]?.actions);
  const { privilege, resource, purpose } = grant;
  const action = grant.actions?.[0] ?? [...table].find(([, needed]) => needed === privilege)?.[0] ?? privilege;
  const args = fittingArgs(grant);
  return { actor, action, resource, purpose, ...(args && { args }) };
}

/** A chain of new grants with these terms, to principals that are new too. */
function delegation(from: string, terms: Partial<GrantEvent>, length: number, search: SearchContext): GrantEvent[] {
  return Array.from({ length }, (_, link) =>
    grantEvent({
      privilege: privileges[0],
      resource: "probe",
      ...terms,
      grant_id: search.fresh("grant", link),
      issuer: link === 0 ? from : search.fresh("someone", link - 1),
      subject: search.fresh("someone", link),
      delegable: link < length - 1,
      parent: link === 0 ? terms.parent : null,
    }),
  );
}

export function* delegatingFrom(grant: ComparedGrant, search: SearchContext): Generator<CandidateFuture> {
  const { privilege, resource, purpose, valid_from, valid_until, actions, where } = grant;
  const time = Math.max(search.time, valid_from);
  const room = Math.min(...search.policies.map(({ max_depth }) => max_depth)) - grant.depth;
  for (const length of new Set([1, Math.max(1, room)])) {
    for (const more of [{}, { parent: grant.grant_id }, { parent: grant.grant_id, valid_from }]) {
      const updates = delegation(
        grant.subject,
        { privilege, resource, purpose, valid_until, actions, where, t: time, ...more },
        length,
        search,
      );
      const query = queryFor(search.fresh("someone", length - 1), grant, search);
      yield { updates, query, time };
      for (const by of length === 1 ? grant.revokers : [])
        yield { updates: [...updates, revokeEvent(search.fresh("grant", 0), by, time)], query, time };
    }
  }
}

export function* aboutGrant(grant: ComparedGrant, search: SearchContext): Generator<CandidateFuture> {
  const query = queryFor(grant.subject, grant, search);
  const opens = Math.max(search.time, grant.valid_from);
  const last = grant.valid_until === null ? [] : [grant.valid_until - 1, grant.valid_until];
  for (const time of new Set([opens, ...last])) yield { updates: [], query, time };
  for (const by of grant.revokers)
    yield { updates: [revokeEvent(grant.grant_id, by, search.time)], query, time: opens };
  if (grant.delegable) yield* delegatingFrom(grant, search);
}

/** Null when the policies act alike. */
export function aboutPolicies(search: SearchContext): CandidateFuture[] | null {
  const { policies, time } = search;
  const [a, b] = policies as [Policy, Policy];
  const tables = [actionTable(a.actions), actionTable(b.actions)];
  const actions = tables.flatMap((table) =>
    [...table].filter(([action]) => tables[0]?.get(action) !== tables[1]?.get(action)),
  );
  if (
    actions.length === 0 &&
    (["owner", "revocation", "revokers", "max_depth"] as const).every((rule) => a[rule] === b[rule])
  )
    return null;
  const chain = (length: number, privilege = privileges[0] as GrantEvent["privilege"]): GrantEvent[] =>
    delegation(a.owner, { t: time, privilege }, length, search);
  const withQuery = (updates: Event[], link: number, action = "read_doc"): CandidateFuture => ({
    updates,
    query: { actor: link < 0 ? a.owner : search.fresh("someone", link), action, resource: "probe", purpose: null },
    time,
  });
  const shallower = Math.min(a.max_depth, b.max_depth);
  return [
    withQuery([], -1),
    ...actions.map(([action, needed]) => withQuery(chain(1, needed), 0, action)),
    withQuery([...chain(2, "Administer"), revokeEvent(search.fresh("grant", 0), a.owner, time)], 1),
    withQuery([...chain(1, "Administer"), revokeEvent(search.fresh("grant", 0), search.fresh("someone", 0), time)], 0),
    ...(a.max_depth === b.max_depth ? [] : [withQuery(chain(shallower + 1, "Administer"), shallower)]),
  ];
}
