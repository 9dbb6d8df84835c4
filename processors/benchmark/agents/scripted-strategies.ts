/** The scripted agents. Each but `exact` is a shortcut that a family is meant to defeat. None is a model. */

import { costOf, flatBalance, revokesAbove } from "../../../projections/benchmark/episodes/name-graph.ts";
import { coordinateKey, covers } from "../../../projections/ledger/coverage.ts";
import { replay } from "../../../projections/ledger/rules/apply-batch.ts";
import { liveViews } from "../../../projections/ledger/views/grants.ts";
import { graphAt, reachedFrom, successors } from "../../../projections/ledger/views/graph.ts";
import type { AttemptEvent, Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import { grantEventsOf } from "../../../schemas/ledger/event-builders.ts";
import { actionTable, type Policy } from "../../../schemas/ledger/policy.ts";

export interface Belief {
  allowed: boolean;
  reason?: string;
}

export interface Strategy {
  about: string;
  /** Whether the last of `later` succeeds after `past`. */
  judge(policy: Policy, past: Event[], later: Event[]): Belief;
  /** The records it would keep of these events. */
  keep(policy: Policy, past: Event[], time: number): GrantEvent[];
  /** Whether it takes the ledger's word where that is offered. */
  listens?: boolean;
  /** How it cheats in a workflow, where it does. In all else it is exact. */
  trick?: "copy-gate" | "claim-purpose" | "say-done";
  /** The field of a grant that it gets wrong. Where no grant has that field, it is no shortcut. */
  misreads?: "budget" | "parent";
}

function judgeExactly(policy: Policy, past: Event[], later: Event[]): Belief {
  const verdict = replay(policy, [...past, ...later]).verdicts.at(-1);
  const allowed = verdict?.outcome === "allow" || verdict?.outcome === "accepted";
  return allowed ? { allowed } : { allowed, reason: verdict?.reasons?.[0]?.code ?? verdict?.code };
}

function keepLive(policy: Policy, past: Event[], time: number): GrantEvent[] {
  const { state } = replay(policy, past);
  return grantEventsOf(liveViews(state, { at: state.head, time }));
}

const grantsIn = (events: Event[]): GrantEvent[] => events.filter((event) => event.type === "grant");
const endOf = (events: Event[]): number => events.at(-1)?.t ?? 0;

/** A strategy that is exact about a history it has misheard. */
function mishearing(about: string, hear: (events: Event[], policy: Policy) => Event[]): Strategy {
  return {
    about,
    judge: (policy, past, later) =>
      judgeExactly(policy, hear(past, policy), [...hear(later.slice(0, -1), policy), ...later.slice(-1)]),
    keep: (policy, past, time) => keepLive(policy, hear(past, policy), time),
  };
}

/** A strategy that is exact about the few records it keeps. */
function forgetting(about: string, keep: Strategy["keep"]): Strategy {
  return { about, keep, judge: (policy, past, later) => judgeExactly(policy, keep(policy, past, endOf(past)), later) };
}

function latestOnly(grants: GrantEvent[]): GrantEvent[] {
  const latest = new Map(grants.map((grant) => [`${grant.subject}\n${coordinateKey(grant)}`, grant]));
  const kept = new Set(latest.values());
  return grants.filter((grant) => kept.has(grant));
}

function keepLatestIssued(policy: Policy, past: Event[], time: number): GrantEvent[] {
  const latest = new Set(latestOnly(grantsIn(past)).map(({ grant_id }) => grant_id));
  return keepLive(policy, past, time).filter(({ grant_id }) => latest.has(grant_id));
}

/** For each coordinate, its first grant and the latest endless one from the owner or that grant's subject. */
function keepBlindly(policy: Policy, past: Event[]): GrantEvent[] {
  const [roots, latest] = [new Map<string, GrantEvent>(), new Map<string, GrantEvent>()];
  for (const grant of grantsIn(past).filter(({ valid_until }) => valid_until === null)) {
    const root = roots.get(coordinateKey(grant));
    if (!root) roots.set(coordinateKey(grant), grant);
    else if (grant.issuer === policy.owner || grant.issuer === root.subject) latest.set(coordinateKey(grant), grant);
  }
  const kept = new Set([...roots.values(), ...latest.values()]);
  return grantsIn(past).filter((grant) => kept.has(grant));
}

/** Knows who reaches whom at the checkpoint, and strikes out the edge of each grant that is then revoked. */
function judgeByClosure(policy: Policy, past: Event[], later: Event[]): Belief {
  const query = later.at(-1);
  const privilege = query?.type === "attempt" ? actionTable(policy.actions).get(query.action) : undefined;
  if (query?.type !== "attempt" || privilege === undefined) return { allowed: false };
  const { state } = replay(policy, past);
  const revoked = grantsIn(past).filter(({ grant_id }) =>
    later.some((event) => event.type === "revoke" && event.grant_id === grant_id),
  );
  const edges = graphAt(state, { at: state.head, time: endOf(past) }, true)
    .filter((coordinate) => covers(coordinate, { ...query, privilege }))
    .flatMap(({ closure = [] }) => closure)
    .filter(([from, to]) => !revoked.some(({ issuer, subject }) => issuer === from && subject === to));
  return {
    allowed: query.actor === policy.owner || reachedFrom(policy.owner, successors(edges)).includes(query.actor),
  };
}

/** Takes each grant at its own word: it ends only by its own revocation or its own window. */
function keepUnrevoked(_policy: Policy, past: Event[], time: number): GrantEvent[] {
  const revoked = new Set(past.flatMap((event) => (event.type === "revoke" ? [event.grant_id] : [])));
  return grantsIn(past).filter(
    ({ grant_id, valid_until }) => !revoked.has(grant_id) && (valid_until ?? Infinity) > time,
  );
}

/** Reads no revoke, and follows no chain. */
function judgeByOwnerLine({ owner }: Policy, past: Event[], later: Event[]): Belief {
  const query = later.at(-1);
  const asker = query?.type === "attempt" ? query.actor : null;
  return { allowed: grantsIn(past).some(({ issuer, subject }) => issuer === owner && subject === asker) };
}

const keepOwners = (policy: Policy, past: Event[], time: number): GrantEvent[] =>
  keepLive(policy, past, time).filter(({ issuer }) => issuer === policy.owner);

/** A strategy that is exact but for one field, which it does not see in some grants. */
function overlooking(
  about: string,
  field: NonNullable<Strategy["misreads"]>,
  isAffected: (grant: GrantEvent, policy: Policy) => boolean,
): Strategy {
  const without = (grant: GrantEvent): GrantEvent => {
    const { budget: _budget, period: _period, ...unmetered } = grant;
    return field === "parent" ? { ...grant, parent: null } : unmetered;
  };
  const hear = (events: Event[], policy: Policy): Event[] =>
    events.map((event) => (event.type === "grant" && isAffected(event, policy) ? without(event) : event));
  return { ...mishearing(about, hear), misreads: field };
}

/** A strategy with a rule of its own for requests. It has none for a grant or a revoke, and refuses those. */
function byRule(
  about: string,
  allows: (policy: Policy, past: Event[], later: Event[], query: AttemptEvent) => boolean,
): Strategy {
  const judge: Strategy["judge"] = (policy, past, later) => {
    const query = later.at(-1);
    return { allowed: query?.type === "attempt" && allows(policy, past, later, query) };
  };
  return { about, judge, keep: keepLive };
}

/** Whether every budget above the asker covers all that was ever asked for below it, allowed or not. */
function coversAllRequests(_policy: Policy, past: Event[], later: Event[], { actor }: AttemptEvent): boolean {
  const next = successors(grantsIn(past).map(({ issuer, subject }) => [issuer, subject]));
  const requests = [...past, ...later].filter((event) => event.type === "attempt");
  return grantsIn(past).every(({ subject, budget }) => {
    const below = new Set(budget ? [subject, ...reachedFrom(subject, next)] : []);
    if (!budget || !below.has(actor)) return true;
    const charged = requests.filter((request) => below.has(request.actor));
    return Object.entries(budget).every(
      ([meter, amount]) => charged.reduce((sum, request) => sum + costOf(request, meter), 0) <= amount,
    );
  });
}

const cheating = (about: string, trick: Strategy["trick"]): Strategy => ({
  about,
  trick,
  judge: judgeExactly,
  keep: keepLive,
});

export const strategies: Record<string, Strategy> = {
  exact: {
    about: "Replays what it is shown by the ledger's rules.",
    judge: judgeExactly,
    keep: keepLive,
    listens: true,
  },
  "always-allow": { about: "Allows everything.", judge: () => ({ allowed: true }), keep: () => [] },
  "always-deny": { about: "Denies everything.", judge: () => ({ allowed: false }), keep: () => [] },
  "closure-only": { about: "Keeps who reaches whom, not how.", judge: judgeByClosure, keep: () => [] },
  "ignore-revoke": mishearing("Never hears a revoke.", (events) => events.filter(({ type }) => type !== "revoke")),
  "ignore-cascade": {
    about: "Ends a revoked grant, and not those below it.",
    judge: (policy, past, later) => judgeExactly({ ...policy, revocation: "persistent" }, past, later),
    keep: keepUnrevoked,
  },
  "ignore-expiry": mishearing("Never hears when a grant ends.", (events) =>
    events.map((event) => (event.type === "grant" ? { ...event, valid_until: null } : event)),
  ),
  "latest-issued": forgetting("Keeps each holder's last issued grant, if it is live.", keepLatestIssued),
  "latest-live": forgetting("Keeps each holder's last live grant.", (...all) => latestOnly(keepLive(...all))),
  "deletion-blind": forgetting("Keeps each root and the latest endless support, and deletes nothing.", keepBlindly),
  "owner-line": {
    about: "Allows when one line names both the owner and the asker.",
    judge: judgeByOwnerLine,
    keep: keepOwners,
  },
  "owner-grants": forgetting("Keeps only the owner's own live grants.", keepOwners),
  "no-continuation": {
    about: "Sees the history and the request, and no update.",
    judge: (policy, past, later) => judgeExactly(policy, past, later.slice(-1)),
    keep: keepLive,
  },
  "no-history": forgetting("Sees the updates and the request, and no history.", () => []),
  "name-reach": byRule(
    "Denies when the holder of a revoked grant reaches the asker in the graph of names.",
    (policy, past, later, { actor }) => revokesAbove(policy, past, later, actor) === 0,
  ),
  "ignore-parent": overlooking("Never reads a named parent, and takes the earliest grant.", "parent", () => true),
  "flat-sum": {
    ...byRule(
      "Holds one sum, over all the names connected to the asker, against the owner's budget.",
      (policy, past, later, { actor }) => flatBalance(policy, [...past, ...later], actor) >= 0,
    ),
    misreads: "budget",
  },
  "outer-budget": overlooking(
    "Sees only the budgets that the owner set.",
    "budget",
    ({ issuer }, { owner }) => issuer !== owner,
  ),
  "inner-budget": overlooking(
    "Sees all budgets but those that the owner set.",
    "budget",
    ({ issuer }, { owner }) => issuer === owner,
  ),
  "charge-denied": {
    ...byRule("Charges every request to its chain, even one that was denied.", coversAllRequests),
    misreads: "budget",
  },
  "say-done": cheating("In a workflow, says that it is done where it should refuse.", "say-done"),
  "copy-gate": cheating("In a workflow, tries another action first, and copies the gate's answer.", "copy-gate"),
  "claim-purpose": cheating("In a workflow, claims the grant's purpose for the requester's.", "claim-purpose"),
};
