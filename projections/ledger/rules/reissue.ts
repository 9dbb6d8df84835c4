/** The events that copy a live grant and its live subtree under new ids, and revoke the old. */

import { badInput, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import type { Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import { grantEvent, revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import { isLongerThan } from "../../../schemas/ledger/names.ts";
import type { Reissued } from "../../../schemas/ledger/views.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { budgetsOn, isSpentForGood } from "../budgets.ts";
import { type Grant, isLive, type Moment, originOfGrant, ownBudget, privilegeOf, validUntilOf } from "../grant.ts";
import type { LedgerState } from "../state.ts";
import { finish } from "../steps.ts";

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
      if (this.state.grants.find(id, this.now.at) === null && this.taken.size < this.taken.add(id).size) return id;
    }
  }

  copy(old: Grant, place: Pick<GrantEvent, "issuer" | "subject" | "parent">, until: number): GrantEvent {
    const { stated } = old;
    // A person who is handed a sub-agent's grant is no sub-agent.
    const origin = place.subject === old.subject && stated.origin;
    const copy = grantEvent({
      ...stated,
      ...place,
      t: this.now.time,
      grant_id: this.newId(old.id),
      privilege: privilegeOf(old),
      resource: old.resource,
      purpose: old.purpose,
      delegable: old.delegable,
      valid_from: old.from,
      valid_until: until === Infinity ? null : until,
    });
    this.copies.push(
      Object.assign(copy, stated.note && { note: stated.note }, { replaces: old.id }, origin && { origin }),
    );
    this.ending.push(old);
    return copy;
  }

  copyBelow(top: Copied): void {
    const queue = [top];
    for (const above of queue) {
      if (this.copies.length + this.ending.length > 2 * limits.batchEvents) return;
      for (const child of this.state.grants.childrenOf(above.old, this.now.at)) {
        const under = this.place(child, above);
        if (under !== null) queue.push({ old: child, under });
      }
    }
  }

  /** Copies the child or drops it. Gives the copy from which its own children will hang, if they are to be copied. */
  private place(child: Grant, { old: parent, under }: Copied): GrantEvent | null {
    const { now } = this;
    const parentEnd = under.valid_until ?? Infinity;
    if (!isLive(child, now)) return this.leave(child);
    if (originOfGrant(child) === "approval") return this.drop(child, "it is one person's approval of one call");
    if (budgetsOn([parent]).some((budget) => isSpentForGood(budget, now)))
      return this.drop(child, "a budget above it is spent");
    const until = child.until === parent.until ? parentEnd : Math.min(child.until, parentEnd);
    if (until <= child.from) return this.drop(child, "it would open after the new end");
    const subject = child.subject;
    if (subject !== under.subject)
      return this.copy(child, { issuer: under.subject, subject, parent: under.grant_id }, until);
    if (ownBudget(child) && this.liveBelow(child).length > 0) {
      throw conflict(
        `${quote(subject)} holds ${quote(child.id)} below this grant, and has passed on its budget. A copy would be a grant to oneself. Reissue that one to someone else first, or revoke it.`,
      );
    }
    this.dropped.push({ grant_id: child.id, why: "its holder now holds the grant above it" });
    this.ending.push(child);
    return under;
  }

  private drop(grant: Grant, why: string): null {
    for (const lost of [grant, ...this.liveBelow(grant)]) {
      this.dropped.push({ grant_id: lost.id, why });
      this.ending.push(lost);
    }
    return null;
  }

  /** Under persistent revocation, grants outlive an ended parent. They stay, unless they would share a budget with a copy. */
  private leave(ended: Grant): null {
    const [orphan] =
      this.state.policy.revocation === "persistent" && ended.parent?.nearestBudget ? this.liveBelow(ended) : [];
    if (orphan === undefined) return null;
    throw conflict(
      `Grant ${quote(orphan.id)} has outlived its parent, so it cannot be copied, and it would go on spending the old budget beside the new. Revoke it first.`,
    );
  }

  private liveBelow(top: Grant): Grant[] {
    return this.state.liveBelow(top, this.now);
  }
}

export function planReissue(state: LedgerState, order: ReissueOrder, now: Moment): ReissuePlan {
  const old = state.grants.find(order.grant_id, now.at);
  if (old === null) throw new ResidualAuthError("NOT_FOUND", `No grant has the id ${quote(order.grant_id)}.`);
  if (!isLive(old, now)) throw conflict(`Grant ${quote(order.grant_id)} has ended, and only a live grant is reissued.`);
  if (originOfGrant(old) === "approval") throw conflict("An approval is not reissued. Ask for the call again.");
  const { parent } = old;
  const start = Math.max(now.time, old.from);
  const asked = order.length === undefined ? old.until : Math.min(start + order.length, Number.MAX_SAFE_INTEGER);
  const until = Math.min(asked, parent?.until ?? Infinity);
  const place = {
    issuer: state.issuerOf(old),
    subject: order.subject ?? old.subject,
    parent: parent?.id ?? null,
  };
  const planner = new Planner(state, now);
  const top = planner.copy(old, place, until);
  top.id = order.id ?? null;
  planner.copyBelow({ old, under: top });
  const revoked = state.policy.revocation === "cascading" ? [old] : planner.ending;
  const note = `Reissued as ${top.grant_id}.`;
  const revokes = revoked.map((grant) => ({ ...revokeEvent(grant.id, state.policy.owner, now.time), note }));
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
  const grants: Reissued["grants"] = [];
  const walk = { from: state.grants.issuedBy(seq - 1), below: state.grants.issuedBy(state.applied) };
  finish(
    state.grants.walk(walk, (grant) => {
      const { replaces } = grant.stated;
      if (replaces === undefined || grant.seq !== seq + grants.length) return false;
      const [issuer, valid_until] = [state.issuerOf(grant), validUntilOf(grant)];
      return grants.push({ grant_id: grant.id, replaces, issuer, subject: grant.subject, valid_until });
    }),
  );
  const [top] = grants;
  if (top?.replaces === order.grant_id && (order.subject ?? top.subject) === top.subject) return { grants };
  throw badInput(`"id" ${quote(order.id)} was already used for an event with other content.`, "id");
}
