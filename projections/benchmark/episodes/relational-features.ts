/** What can be counted of an episode near its asker and its revokes, without following any chain to its end. */
import type { Episode } from "../../../schemas/benchmark/episode.ts";
import { type AttemptEvent, authorityChannel, type Event, type GrantEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import { covers } from "../../ledger/coverage.ts";

/** The part of an episode that a rule may not see. The continuation is the updates and the request. */
export type Hidden = "nothing" | "updates" | "continuation" | "history";

/** Two steps from a principal, and the grant that is counted, reach three hops. */
const roles = [
  "anyone",
  "the owner",
  "the asker",
  "an issuer to the asker",
  "someone two steps above the asker",
  "the subject of a revoked grant",
  "someone one step below a revoked grant",
  "someone two steps below a revoked grant",
  "the issuer of a revoked grant",
] as const;

const kinds = [
  "grants",
  "grants not revoked in the history",
  "grants never revoked",
  "unexpired grants",
  "unrevoked, unexpired grants",
  "grants that are the last to their subject",
  "grants that are the first to their subject",
  "delegable grants",
  "unrevoked grants that fit the request",
] as const;

const totals = [
  "revokes in the history",
  "revokes in the updates",
  "events on another channel",
  "attempts in the history",
  "attempts by the asker",
  "attempts by those who share an issuer with the asker",
  "requests with a purpose",
  "steps of privilege that the request needs",
] as const;

export const featureNames: readonly string[] = [
  ...kinds.flatMap((kind) => roles.flatMap((from) => roles.map((to) => `${kind} from ${from} to ${to}`))),
  ...totals,
];

const revokedIn = (events: readonly Event[]): Set<string> =>
  new Set(
    events.flatMap((event) => (event.type === "revoke" && event.channel === authorityChannel ? event.grant_id : [])),
  );

/** The places of the flags that are set. */
function holding(flags: readonly boolean[]): number[] {
  const places: number[] = [];
  for (let place = 0; place < flags.length; place++) if (flags[place]) places.push(place);
  return places;
}

/** One count for each of `featureNames`. */
export function featuresOf(episode: Episode, hidden: Hidden): Uint8ClampedArray {
  const history = hidden === "history" ? [] : episode.history;
  const updates = hidden === "updates" || hidden === "continuation" ? [] : episode.continuation.slice(0, -1);
  const query = hidden === "continuation" ? null : (episode.continuation.at(-1) as AttemptEvent);
  const time = query?.t ?? history.at(-1)?.t ?? 0;
  const privilege = query ? actionTable(episode.policy.actions).get(query.action) : undefined;
  const grants = history.filter(
    (event): event is GrantEvent => event.type === "grant" && event.channel === authorityChannel,
  );
  const [revokedBefore, revokedNow] = [revokedIn(history), revokedIn(updates)];

  const above = (names: Set<string>): Set<string> =>
    new Set(grants.filter(({ subject }) => names.has(subject)).map(({ issuer }) => issuer));
  const below = (names: Set<string>): Set<string> =>
    new Set(grants.filter(({ issuer }) => names.has(issuer)).map(({ subject }) => subject));
  const ended = grants.filter(({ grant_id }) => revokedNow.has(grant_id));
  const [asker, losers] = [new Set(query ? [query.actor] : []), new Set(ended.map(({ subject }) => subject))];
  const members = [
    new Set([episode.policy.owner]),
    ...[asker, above(asker), above(above(asker))],
    ...[losers, below(losers), below(below(losers))],
    new Set(ended.map(({ issuer }) => issuer)),
  ];
  const held = new Map<string, number[]>();
  for (const [place, names] of members.entries())
    for (const name of names) held.set(name, [...(held.get(name) ?? [0]), place + 1]);
  const rolesOf = (name: string): number[] => held.get(name) ?? [0];
  const last = new Map(grants.map((grant) => [grant.subject, grant]));
  const first = new Map(grants.toReversed().map((grant) => [grant.subject, grant]));

  const counts = new Uint8ClampedArray(featureNames.length);
  for (const grant of grants) {
    const kept = !revokedBefore.has(grant.grant_id);
    const [unrevoked, unexpired] = [kept && !revokedNow.has(grant.grant_id), (grant.valid_until ?? Infinity) > time];
    const fits =
      query !== null &&
      privilege !== undefined &&
      covers(grant, { resource: query.resource, purpose: query.purpose, privilege });
    // In the order of `kinds`.
    const is = holding([
      true,
      kept,
      unrevoked,
      unexpired,
      unrevoked && unexpired,
      last.get(grant.subject) === grant,
      first.get(grant.subject) === grant,
      grant.delegable,
      unrevoked && unexpired && fits && (grant.valid_from ?? 0) <= time,
    ]);
    const [issuers, subjects] = [rolesOf(grant.issuer), rolesOf(grant.subject)];
    for (const kind of is) {
      for (const from of issuers)
        for (const to of subjects) (counts[(kind * roles.length + from) * roles.length + to] as number)++;
    }
  }
  const attempts = history.filter((event) => event.type === "attempt");
  const siblings = below(above(asker));
  counts.set(
    [
      revokedBefore.size,
      revokedNow.size,
      history.filter(({ channel }) => channel !== authorityChannel).length,
      attempts.length,
      attempts.filter(({ actor }) => asker.has(actor)).length,
      attempts.filter(({ actor }) => siblings.has(actor)).length,
      Number(Boolean(query?.purpose)),
      privilege === undefined ? 0 : privileges.indexOf(privilege),
    ],
    featureNames.length - totals.length,
  );
  return counts;
}
