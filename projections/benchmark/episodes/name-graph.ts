/** What the graph of names says of a request, with no parent read. Scripted agents and a classifier both go by it. */
import type { AttemptEvent, Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import type { Policy } from "../../../schemas/ledger/policy.ts";
import { replay } from "../../ledger/rules/apply-batch.ts";
import { type Edge, graphAt, reachedFrom, successors } from "../../ledger/views/graph.ts";

const grantsIn = (events: readonly Event[]): GrantEvent[] => events.filter((event) => event.type === "grant");

/** How many grants that `later` revokes are held by the asker, or by someone who reached the asker before it. */
export function revokesAbove(policy: Policy, past: readonly Event[], later: readonly Event[], asker: string): number {
  const { state } = replay(policy, past);
  const edges = graphAt(state, { at: state.head, time: past.at(-1)?.t ?? 0 }).flatMap((view) => view.edges);
  const above = new Set([asker, ...reachedFrom(asker, successors(edges.map(([from, to]): Edge => [to, from])))]);
  const revoked = new Set(later.flatMap((event) => (event.type === "revoke" ? event.grant_id : [])));
  return grantsIn(past).filter(({ grant_id, subject }) => revoked.has(grant_id) && above.has(subject)).length;
}

export const costOf = ({ args }: AttemptEvent, meter: string): number =>
  meter === "calls" ? 1 : Number(args?.[meter] ?? 0);

/**
 * The least that an owner's budget has left, if all the names that are connected to the asker below the owner draw on
 * it, in no order. A request that is larger than the whole budget is left out. Infinity where there is no such budget.
 */
export function flatBalance({ owner }: Policy, events: readonly Event[], asker: string): number {
  const grants = grantsIn(events);
  const links = grants.flatMap(({ issuer, subject }): Edge[] =>
    issuer === owner
      ? []
      : [
          [issuer, subject],
          [subject, issuer],
        ],
  );
  const connected = new Set([asker, ...reachedFrom(asker, successors(links))]);
  const requests = events.filter((event) => event.type === "attempt").filter(({ actor }) => connected.has(actor));
  const balances = grants
    .filter(({ issuer, subject }) => issuer === owner && connected.has(subject))
    .flatMap(({ budget = {} }) => Object.entries(budget))
    .map(([meter, amount]) =>
      requests
        .map((request) => costOf(request, meter))
        .reduce((left, cost) => (cost > amount ? left : left - cost), amount),
    );
  return Math.min(...balances);
}
