/** The events that copy a live grant and its live subtree under new ids, and revoke the old. */

import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import { grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { isLongerThan } from "../../../schemas/ledger/names.ts";
import { requestOfGrant } from "../../../schemas/ledger/requests.ts";
import type { Reissued } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import type { LedgerState } from "../state.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { spentForGood } from "./requirements.ts";

export interface ReissueOrder {
  grant_id: string;
  subject?: string;
  /** From the moment on. */
  length?: number;
  id?: string;
}

export interface ReissuePlan extends Reissued {
  events: Event[];
}

/** A grant that is copied, and where its children's copies will hang. */
interface Copied {
  old: Grant;
  under: GrantEvent;
}

const conflict = (message: string): ResidualAuthError =>
  new ResidualAuthError("CONFLICT", `${message} Nothing was recorded.`);

function summary({ grant_id, replaces = "", issuer, subject, valid_until }: GrantEvent): Reissued["grants"][number] {
  return { grant_id, replaces, issuer, subject, valid_until };
}

class Planner {
  readonly copies: GrantEvent[] = [];
  readonly dropped: NonNullable<Reissued["dropped"]> = [];
  /** Every live grant that must end, from the top down. */
  readonly ending: Grant[] = [];
  private readonly taken = new Set<string>();
  private readonly state: LedgerState;
  private readonly now: Moment;

  constructor(state: LedgerState, now: Moment) {
    this.state = state;
    this.now = now;
  }

  /** `desk` becomes `desk~2`, and that `desk~3`. */
  private newId(old: string): string {
    const [, stem = old, number = "1"] = /^(.+)~(\d{1,9})$/s.exec(old) ?? [];
    const base = isLongerThan(stem, limits.identifierChars - 12)
      ? [...stem].slice(0, limits.identifierChars - 12).join("")
      : stem;
    for (let next = Number(number) + 1; ; next++) {
      const id = `${base}~${next}`;
      if (this.state.grants.ids.find(id) === none && this.taken.size < this.taken.add(id).size) return id;
    }
  }

  copy(old: Grant, place: Pick<GrantEvent, "issuer" | "subject" | "parent">, until: number): GrantEvent {
    const { state } = this;
    const { rows, ids, terms } = state.grants;
    const stated = terms.of(old)?.stated;
    const copy = grantEvent({
      ...stated,
      ...place,
      t: this.now.time,
      grant_id: this.newId(ids.get(old)),
      privilege: state.privilegeOf(old),
      resource: state.resourceOf(old),
      purpose: state.purposeOf(old),
      delegable: rows.delegable(old),
      valid_from: rows.from(old),
      valid_until: until === Infinity ? null : until,
    });
    this.copies.push(Object.assign(copy, stated?.note && { note: stated.note }, { replaces: ids.get(old) }));
    this.ending.push(old);
    return copy;
  }

  copyBelow(top: Copied): void {
    const queue = [top];
    for (const above of queue) {
      if (this.copies.length + this.ending.length > 2 * limits.batchEvents) return;
      for (const child of [...this.state.grants.childrenOf(above.old)].reverse()) {
        const under = this.place(child, above);
        if (under !== null) queue.push({ old: child, under });
      }
    }
  }

  /** Copies the child or drops it. Gives the copy from which its own children will hang, if they are to be copied. */
  private place(child: Grant, { old: parent, under }: Copied): GrantEvent | null {
    const { state, now } = this;
    const { rows, terms, ids } = state.grants;
    const parentEnd = under.valid_until ?? Infinity;
    if (!rows.isLive(child, now)) return this.leave(child);
    if (requestOfGrant(ids.get(child))) return this.drop(child, "it is one person's approval of one call");
    if (spentForGood(state, parent, now)) return this.drop(child, "a budget above it is spent");
    const until = rows.until(child) === rows.until(parent) ? parentEnd : Math.min(rows.until(child), parentEnd);
    if (until <= rows.from(child)) return this.drop(child, "it would open after the new end");
    const subject = state.subjectOf(child);
    if (subject !== under.subject)
      return this.copy(child, { issuer: under.subject, subject, parent: under.grant_id }, until);
    if (terms.ownBudget(child) && this.liveBelow(child).length > 0) {
      throw conflict(
        `${quote(subject)} holds ${quote(ids.get(child))} below this grant, and has passed on its budget. A copy would be a grant to oneself. Reissue that one to someone else first, or revoke it.`,
      );
    }
    this.dropped.push({ grant_id: ids.get(child), why: "its holder now holds the grant above it" });
    this.ending.push(child);
    return under;
  }

  private drop(grant: Grant, why: string): null {
    for (const lost of [grant, ...this.liveBelow(grant)]) {
      this.dropped.push({ grant_id: this.state.grants.ids.get(lost), why });
      this.ending.push(lost);
    }
    return null;
  }

  /** Under persistent revocation, grants outlive an ended parent. They stay, unless they would share a budget with a copy. */
  private leave(ended: Grant): null {
    const { policy, grants } = this.state;
    const bound = grants.terms.boundBy(grants.rows.get(ended, field.parent));
    const [orphan] = policy.revocation === "persistent" && bound !== null ? this.liveBelow(ended) : [];
    if (orphan === undefined) return null;
    throw conflict(
      `Grant ${quote(grants.ids.get(orphan))} has outlived its parent, so it cannot be copied, and it would go on spending the old budget beside the new. Revoke it first.`,
    );
  }

  private liveBelow(top: Grant): Grant[] {
    const all = [top];
    for (const grant of all) for (const child of this.state.grants.childrenOf(grant)) all.push(child);
    return all.slice(1).filter((grant) => this.state.grants.rows.isLive(grant, this.now));
  }
}

export function planReissue(state: LedgerState, order: ReissueOrder, now: Moment): ReissuePlan {
  const { rows, ids } = state.grants;
  const old = ids.find(order.grant_id);
  if (old === none) throw new ResidualAuthError("NOT_FOUND", `No grant has the id ${quote(order.grant_id)}.`);
  if (!rows.isLive(old, now))
    throw conflict(`Grant ${quote(order.grant_id)} has ended, and only a live grant is reissued.`);
  if (requestOfGrant(order.grant_id)) throw conflict("An approval is not reissued. Ask for the call again.");
  const parent = rows.get(old, field.parent);
  const start = Math.max(now.time, rows.from(old));
  const asked = order.length === undefined ? rows.until(old) : Math.min(start + order.length, Number.MAX_SAFE_INTEGER);
  const until = Math.min(asked, parent === none ? Infinity : rows.until(parent));
  const place = {
    issuer: state.issuerOf(old),
    subject: order.subject ?? state.subjectOf(old),
    parent: parent === none ? null : ids.get(parent),
  };
  const planner = new Planner(state, now);
  const top = planner.copy(old, place, until);
  top.id = order.id ?? null;
  planner.copyBelow({ old, under: top });
  const revoked = state.policy.revocation === "cascading" ? [old] : planner.ending;
  const note = `Reissued as ${top.grant_id}.`;
  const revokes = revoked.map((grant) => ({ ...revokeEvent(ids.get(grant), state.policy.owner, now.time), note }));
  const events = [...planner.copies, ...revokes];
  if (events.length > limits.batchEvents) {
    const message = `A reissue is one batch of at most ${count(limits.batchEvents)} events, and this subtree needs more. Reissue its branches one by one.`;
    throw new ResidualAuthError("TOO_LARGE", message, { field: "grant_id" });
  }
  return {
    events,
    grants: planner.copies.map(summary),
    ...(planner.dropped.length > 0 && { dropped: planner.dropped }),
    ...(until < asked && { cut_short: true }),
  };
}

/** What the reissue that began at this `seq` made. Its copies were issued one after another, and a revoke follows them. */
export function recordedReissue(state: LedgerState, order: ReissueOrder, seq: number): Reissued {
  const { rows, ids, terms } = state.grants;
  const grants: Reissued["grants"] = [];
  for (let grant = state.grants.issuedBy(seq - 1); grant < rows.length; grant++) {
    const replaces = terms.of(grant)?.stated.replaces;
    if (replaces === undefined || rows.issuedAt(grant) !== seq + grants.length) break;
    const [issuer, subject] = [state.issuerOf(grant), state.subjectOf(grant)];
    const valid_until = rows.until(grant) === Infinity ? null : rows.until(grant);
    grants.push({ grant_id: ids.get(grant), replaces, issuer, subject, valid_until });
  }
  const [top] = grants;
  if (top?.replaces === order.grant_id && (order.subject ?? top.subject) === top.subject) return { grants };
  throw badInput(`"id" ${quote(order.id)} was already used for an event with other content.`, "id");
}
