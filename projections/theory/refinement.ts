/** Whether a stream keeps the selected-lineage contract (Appendix F.2), and the machine then follows it step by step. */

import { badInput, must, quote, ResidualAuthError } from "../../schemas/errors.ts";
import type { AttemptEvent, Event, GrantEvent } from "../../schemas/ledger/event.ts";
import { privileges } from "../../schemas/ledger/fields.ts";
import type { Policy } from "../../schemas/ledger/policy.ts";
import type { Verdict } from "../../schemas/ledger/verdict.ts";
import type { Coordinate } from "../../schemas/ledger/views.ts";
import { count } from "../../schemas/limits.ts";
import { coordinateKey, covers } from "../ledger/coverage.ts";
import { type Grant, isEffective, type Moment } from "../ledger/grant.ts";
import { decide, evolve } from "../ledger/rules/events.ts";
import { LedgerState } from "../ledger/state.ts";
import { coordinateOf } from "../ledger/views/graph.ts";
import { authorized, edge, type Graph, type Operation, step } from "./machine.ts";

/** Each event looks at all the grants of its coordinate. */
const maxGrantsPerCoordinate = 2_000;

export interface Breach {
  seq: number;
  /** 1 to 5, or `machine` when the contract holds and the two still part. */
  condition: number | "machine";
  message: string;
}

interface Right {
  coordinate: Coordinate;
  grants: Grant[];
  numbers: Map<string, number>;
  graph: Graph;
}

type Note = (condition: Breach["condition"], broken: unknown, message: string) => void;

/** The machine has rights and nothing else, so it cannot speak for an event that a term decides. */
function refuseTerms(event: Event, seq: number): void {
  const term =
    event.type === "amend" ? undefined : ["actions", "where", "budget", "also", "via"].find((name) => name in event);
  if (term)
    throw badInput(
      `Event ${seq} has "${term}", which the paper's machine has no notion of. It cannot be audited.`,
      term,
    );
}

export class RefinementAudit {
  private readonly state: LedgerState;
  private readonly rights = new Map<string, Right>();
  /** By resource; wildcards under "*". */
  private readonly nearby = new Map<string, Coordinate[]>();
  private readonly revoked = new Set<Grant>();
  private bounded: Grant[] = [];
  private soonestEnd = Infinity;

  constructor(policy: Policy) {
    this.state = new LedgerState(policy);
  }

  /** Takes the next event. Gives every condition that it breaks, lowest first; after any, the audit is over. */
  next(event: Event & { t: number }): Breach[] {
    const { state } = this;
    const before = { at: state.applied, time: event.t };
    refuseTerms(event, before.at + 1);
    const breaches: Breach[] = [];
    const note: Note = (condition, broken, message) => {
      if (broken) breaches.push({ seq: before.at + 1, condition, message });
    };
    note(1, state.policy.revocation !== "cascading", "The contract covers cascading revocation only.");
    note(5, event.t <= state.timeAt(before.at), `Its "t", ${event.t}, is not after the one before.`);
    this.windows(event.t, note);
    const verdict = decide(state, event, event.t);
    const mutates = event.type === "grant" || event.type === "revoke";
    note(
      2,
      mutates && verdict.outcome !== "accepted",
      `It is ${verdict.outcome}${verdict.code ? ` with ${verdict.code}` : ""}.`,
    );
    let moved: [Right, Operation] | null = null;
    if (event.type === "attempt") this.attempt(event, verdict, note);
    if (event.type === "grant" && verdict.outcome === "accepted") moved = this.grant(event, before, note);
    if (event.type === "revoke" && verdict.outcome === "accepted")
      moved = this.revoke(must(state.grants.find(event.grant_id, before.at)), before, note);
    evolve(state, event, verdict);
    if (moved && event.type === "grant") this.keep(moved[0], must(state.grants.find(event.grant_id, state.applied)));
    state.commit();
    if (moved) this.compare(...moved, { at: state.head, time: event.t }, note);
    const contract = breaches.filter(({ condition }) => condition !== "machine");
    return contract.length > 0 ? contract.sort((a, b) => Number(a.condition) - Number(b.condition)) : breaches;
  }

  private windows(t: number, note: Note): void {
    if (t < this.soonestEnd) return;
    this.bounded = this.bounded.filter((grant) => !this.revoked.has(grant));
    this.soonestEnd = this.bounded.reduce((soonest, grant) => Math.min(soonest, grant.until), Infinity);
    const expired = this.bounded.find((grant) => grant.until <= t);
    if (expired !== undefined)
      note(1, true, `Grant ${quote(expired.id)} expires, which no operation of the machine stands for.`);
  }

  private rightOf({ resource, privilege, purpose }: Coordinate, note: Note): Right {
    const coordinate = { resource, privilege, purpose };
    const known = this.rights.get(coordinateKey(coordinate));
    if (known) return known;
    const bucket = resource.endsWith("*") ? "*" : resource;
    const others =
      bucket === "*" ? [...this.nearby.values()].flat() : [bucket, "*"].flatMap((name) => this.nearby.get(name) ?? []);
    const overlap = others.find((other) => covers(other, coordinate) || covers(coordinate, other));
    note(
      1,
      overlap,
      `Its coordinate is not exact: ${privilege} on ${quote(resource)} overlaps ${overlap?.privilege} on ${quote(overlap?.resource)}.`,
    );
    const right = {
      coordinate,
      grants: [],
      numbers: new Map([[this.state.policy.owner, 0]]),
      graph: new Set<number>(),
    };
    this.nearby.set(bucket, [...(this.nearby.get(bucket) ?? []), coordinate]);
    this.rights.set(coordinateKey(coordinate), right);
    return right;
  }

  private attempt(event: AttemptEvent, verdict: Verdict, note: Note): void {
    const privilege = privileges[this.state.actions.rankOf(event.action, this.state.applied) ?? -1];
    note(
      1,
      event.actor === this.state.policy.owner || !privilege,
      "An attempt must be of a known action, by someone other than the owner.",
    );
    if (!privilege) return;
    const { graph, numbers } = this.rightOf({ ...event, privilege }, note);
    note(
      "machine",
      authorized(graph).has(numbers.get(event.actor) ?? -1) !== (verdict.outcome === "allow"),
      "The machine answers the attempt otherwise.",
    );
  }

  private grant(event: GrantEvent, now: Moment, note: Note): [Right, Operation] {
    const right = this.rightOf(event, note);
    const [from, until] = [event.valid_from ?? now.time, event.valid_until ?? Infinity];
    const eligible = (held: Grant): boolean =>
      held.subject === event.issuer &&
      isEffective(held, now) &&
      held.delegable &&
      held.from <= from &&
      until <= held.until;
    note(1, from > now.time, "Its window is not open when it is issued.");
    note(2, right.grants.filter(eligible).length > 1, "Its issuer holds more than one eligible parent.");
    if (right.grants.length >= maxGrantsPerCoordinate) {
      throw new ResidualAuthError(
        "TOO_LARGE",
        `The audit takes at most ${count(maxGrantsPerCoordinate)} grants at one coordinate.`,
      );
    }
    for (const name of [event.issuer, event.subject])
      if (!right.numbers.has(name)) right.numbers.set(name, right.numbers.size);
    return [
      right,
      { op: "grant", from: right.numbers.get(event.issuer) ?? 0, to: right.numbers.get(event.subject) ?? 0, right: 1 },
    ];
  }

  private keep(right: Right, grant: Grant): void {
    right.grants.push(grant);
    if (grant.until !== Infinity) this.bounded.push(grant);
    this.soonestEnd = Math.min(this.soonestEnd, grant.until);
  }

  private revoke(target: Grant, now: Moment, note: Note): [Right, Operation] {
    const right = this.rightOf(coordinateOf(target), note);
    const [from, to] = this.ends(right, target);
    const standing = right.grants.filter(
      (grant) => isEffective(grant, now) && edge(...this.ends(right, grant)) === edge(from, to),
    );
    note(2, this.revoked.has(target), "Its grant has been revoked before.");
    note(
      4,
      standing.length !== 1 || standing[0] !== target,
      "Its grant is not the only effective one from its issuer to its subject.",
    );
    this.revoked.add(target);
    return [right, { op: "revoke", from, to, right: 1 }];
  }

  private ends({ numbers }: Right, grant: Grant): [number, number] {
    return [numbers.get(this.state.issuerOf(grant)) ?? 0, numbers.get(grant.subject) ?? 0];
  }

  private compare(right: Right, operation: Operation, now: Moment, note: Note): void {
    const { state } = this;
    const effective = right.grants.filter((grant) => isEffective(grant, now));
    const holders = new Set(effective.map((grant) => grant.subject));
    const orphan = right.grants.find((grant) => {
      const { parent } = grant;
      return (
        parent !== null && !this.revoked.has(grant) && !isEffective(parent, now) && holders.has(state.issuerOf(grant))
      );
    });
    if (orphan !== undefined)
      note(
        3,
        true,
        `${quote(state.issuerOf(orphan))} is authorized, though the parent of their grant ${quote(orphan.id)} has ended.`,
      );
    const graph = step({ regime: "cascading", strict: false }, right.graph, operation);
    const projected = new Set(effective.map((grant) => edge(...this.ends(right, grant))));
    note(
      "machine",
      graph?.size !== projected.size || [...projected].some((code) => !graph.has(code)),
      "The machine's graph is not the ledger's.",
    );
    right.graph = graph ?? right.graph;
  }
}
