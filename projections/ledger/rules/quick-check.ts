/** The common check: a plain need, at the head. These give `undefined` wherever only the whole rule can answer. */
import type { Query } from "../../../schemas/ledger/query.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import type { LedgerState } from "../state.ts";
import { none } from "../store/grant-rows.ts";
import { HeadTable } from "../store/head-table.ts";
import { whyNotEffective } from "./reasons.ts";

/** Any other field, or a field of a class, is for the parser to read or refuse. */
function isPlainNeed(query: Query): boolean {
  if (typeof query !== "object" || query === null) return false;
  for (const field in query) {
    if (field === "actor" || field === "action" || field === "resource") continue;
    if (field !== "purpose" && field !== "args" && field !== "at" && field !== "time") return false;
  }
  const { purpose, args, also, via, charged, at, time } = query;
  if ((purpose ?? args ?? also ?? via ?? charged ?? at ?? time ?? null) !== null) return false;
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
    if (slot === none || rank === undefined || !table.isPlain(slot)) return undefined;
    const until = table.untilIn(slot);
    if (!table.isRevoked(slot) && table.rankIn(slot) >= rank && (until === Infinity || until > this.time()))
      return true;
    return table.isAlone(slot) && state.grants.wildcards === 0 ? false : undefined;
  }

  /** An earlier grant on the same resource or on a folder above could be the one to name, so there must be none. */
  check(query: Query): Decision | undefined {
    const { state } = this;
    const table = state.grants.wildcards === 0 && isPlainNeed(query) ? this.tableAtHead() : null;
    if (table === null) return undefined;
    const slot = table.find(query.actor, query.resource);
    const at = state.head;
    const rank = state.actions.rankOf(query.action, at);
    if (slot === none || rank === undefined || !table.isPlain(slot) || !table.isAlone(slot)) return undefined;
    if (table.rankIn(slot) < rank) return undefined;
    const grant = table.grantIn(slot);
    const time = this.time();
    if (!table.isRevoked(slot) && table.untilIn(slot) > time)
      return { allowed: true, path: state.pathOf(grant), at, time };
    return { allowed: false, reasons: [whyNotEffective(state, grant, { at, time })], at, time };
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
