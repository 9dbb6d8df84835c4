/** The common check: a plain need, at the head. These give `undefined` wherever only the whole rule can answer. */

import { arePlainArgs } from "../../../schemas/ledger/parse-terms.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import type { LedgerState } from "../state.ts";
import { type Grant, type Moment, none } from "../store/grant-rows.ts";
import { HeadTable } from "../store/head-table.ts";
import { leastLeft } from "./check.ts";
import { whyNotEffective } from "./reasons.ts";

/** Any other field, or a field of a class, is for the parser to read or refuse. */
function isPlainNeed(query: Query): boolean {
  if (typeof query !== "object" || query === null) return false;
  for (const field in query) {
    if (field === "actor" || field === "action" || field === "resource") continue;
    if (field !== "purpose" && field !== "args" && field !== "at" && field !== "time") return false;
  }
  const { purpose, args, also, via, charged, at, time } = query;
  if ((purpose ?? also ?? via ?? charged ?? at ?? time ?? null) !== null) return false;
  if (args != null && !arePlainArgs(args)) return false;
  return typeof query.actor === "string" && typeof query.resource === "string";
}

export class QuickCheck {
  private readonly state: LedgerState;
  private readonly now: () => number;
  private table: HeadTable | null = null;

  constructor(state: LedgerState, now: () => number) {
    this.state = state;
    this.now = now;
  }

  allows(query: Query): boolean | undefined {
    const { state } = this;
    const table = isPlainNeed(query) ? this.tableAtHead() : null;
    if (table === null) return undefined;
    const slot = table.find(query.actor, query.resource);
    const rank = state.actions.rankOf(query.action, state.head);
    if (slot === none || rank === undefined || !table.isOpen(slot) || table.hasTerms(slot)) return undefined;
    const until = table.untilIn(slot);
    if (!table.isRevoked(slot) && table.rankIn(slot) >= rank && (until === Infinity || until > this.time()))
      return true;
    return table.isAlone(slot) ? false : undefined;
  }

  /** An earlier grant on the same resource or on a folder above could be the one to name, so there must be none. */
  check(query: Query): Decision | undefined {
    const { state } = this;
    const table = isPlainNeed(query) ? this.tableAtHead() : null;
    if (table === null) return undefined;
    const slot = table.find(query.actor, query.resource);
    const at = state.head;
    const rank = state.actions.rankOf(query.action, at);
    if (slot === none || rank === undefined || !table.isOpen(slot) || !table.isAlone(slot)) return undefined;
    if (table.rankIn(slot) < rank) return undefined;
    const grant = table.grantIn(slot);
    const time = this.time();
    const isLive = !table.isRevoked(slot) && table.untilIn(slot) > time;
    if (table.hasTerms(slot)) return isLive ? this.allowWithinTerms(grant, query, { at, time }) : undefined;
    if (isLive) return { allowed: true, path: state.pathOf(grant), at, time };
    return { allowed: false, reasons: [whyNotEffective(state, grant, { at, time })], at, time };
  }

  private allowWithinTerms(grant: Grant, { action, args }: Query, moment: Moment): Decision | undefined {
    const { state } = this;
    const { cover = null, bound = null } = state.grants.terms.of(grant) ?? {};
    if (cover !== null && (!cover.hasAction(action) || cover.refusing(args) !== null)) return undefined;
    for (let budget = bound; budget !== null; budget = budget.above) {
      if (budget.lacking(args, moment) >= 0) return undefined;
    }
    const { at, time } = moment;
    const path = state.pathOf(grant);
    if (bound === null) return { allowed: true, path, at, time };
    return { allowed: true, path, remaining: leastLeft(bound, moment, null), at, time };
  }

  private tableAtHead(): HeadTable | null {
    const { state } = this;
    this.table ??= new HeadTable(state.grants, state.seed);
    return this.table.reaches(state.head, state) ? this.table : null;
  }

  private time(): number {
    return Math.max(this.now(), this.state.timeAt(this.state.head));
  }
}
