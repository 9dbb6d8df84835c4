import type { GrantEvent } from "../../../schemas/ledger/event.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { type Args, termsOf } from "../../../schemas/ledger/terms.ts";
import { budgetsOn } from "../budgets.ts";
import { type GrantNumber, type Moment, never, type StatedTerms } from "../grant.ts";
import type { ActionTable } from "./action-table.ts";
import type { Grants } from "./grants.ts";
import type { History } from "./history.ts";
import type { Journal } from "./journal.ts";
import { Meters, type SavedMeters } from "./meters.ts";
import type { ResidentGrants } from "./resident.ts";
import type { GrantRecord, StoredGrant } from "./stored-grant.ts";

export interface Totals {
  /** How many grants have been issued. */
  issued: number;
  /** The checkpoint of the first grant with terms that decide something, or `never`. */
  firstTermsAt: number;
}

interface Parts {
  resident: ResidentGrants;
  grants: Grants;
  actions: ActionTable;
  history: History;
  journal: Journal;
  totals: Totals;
}

/** A copy, so that a caller who changes the event afterwards changes no grant. */
function statedTerms(event: GrantEvent): StatedTerms | null {
  const { actions, where, budget, note, replaces, origin } = event;
  if (!(actions || where || budget || note || replaces || origin)) return null;
  return JSON.parse(JSON.stringify({ ...termsOf(event), note, replaces, origin }));
}

/** Every way in which an event changes the store. Each is journalled. `now.at` is the event's own checkpoint. */
export class Changes {
  private readonly parts: Parts;
  private readonly undoIssue = (): void => {
    const { resident, totals } = this.parts;
    if (totals.firstTermsAt === resident.all.at(-1)?.seq) totals.firstTermsAt = never;
    totals.issued--;
    resident.removeNewest();
  };

  constructor(parts: Parts) {
    this.parts = parts;
  }

  issue(event: GrantEvent, parentId: string | null, now: Moment): void {
    const { resident, totals, journal } = this.parts;
    if (resident.byId.get(event.grant_id) !== undefined) throw new Error("a grant is issued twice");
    const parent = parentId === null ? null : this.inUse(parentId);
    const from = event.valid_from ?? now.time;
    const record: GrantRecord = [
      totals.issued as GrantNumber,
      parent?.number ?? -1,
      event.grant_id,
      event.subject,
      event.resource,
      event.purpose,
      privileges.indexOf(event.privilege),
      event.delegable,
      from,
      event.valid_until,
      now.at,
      now.time,
      null,
      statedTerms(event),
      this.openingMeters(event, from, now),
    ];
    const grant = resident.insert(record, parent);
    totals.issued++;
    if (totals.firstTermsAt === never && (grant.filter || grant.nearestBudget)) totals.firstTermsAt = now.at;
    journal.record(now.at, this.undoIssue);
  }

  /** Ends a live grant, and with `cascade` the live grants below it. */
  end(id: string, cascade: boolean, now: Moment): void {
    const named = this.inUse(id);
    this.parts.resident.end(cascade ? (this.parts.grants.liveSubtree(named, now) as StoredGrant[]) : [named], now.at);
  }

  /** Charges an allowed attempt, once, to each budget on the chains of these grants. */
  charge(ids: readonly string[], args: Args | undefined, now: Moment): void {
    for (const budget of budgetsOn(ids.map((id) => this.inUse(id))))
      this.parts.resident.charge(budget as Meters, now.at, now.time, args);
  }

  addAction(name: string, rank: number, now: Moment): void {
    this.parts.actions.add(name, rank, now.at);
  }

  /** Closes an event: its checkpoint exists from here on. */
  append(t: number, key: string | null): void {
    this.parts.history.push(t, key);
  }

  private openingMeters({ budget, period, replaces }: GrantEvent, from: number, now: Moment): SavedMeters | null {
    if (!budget) return null;
    const old = replaces === undefined ? null : (this.parts.grants.find(replaces, now.at) as StoredGrant | null);
    const replaced = old?.ownMeters ?? null;
    return Meters.opening({ budget, period }, replaced?.anchor ?? from, now, replaced);
  }

  /** A grant that an event uses or ends is live, and so in memory. */
  private inUse(id: string): StoredGrant {
    const grant = this.parts.resident.byId.get(id);
    if (grant === undefined) throw new Error("a verdict names a grant that is not live");
    return grant;
  }
}
