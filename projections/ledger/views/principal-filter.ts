/** What one principal may see of a stream: what bears on its own authority, and on the grants it issued. */
import type { ChannelContent, EndedNotice, Ending, SpentMeter } from "../../../schemas/ledger/channel-message.ts";
import { type Entry, recordedEvent } from "../../../schemas/ledger/entry.ts";
import type { LedgerState } from "../state.ts";
import { countWhile } from "../store/column.ts";
import { field, type Grant, type Moment, none } from "../store/grant-rows.ts";
import { emptiesAMeter, metersEmptiedBy } from "./spent-notices.ts";

const grantsSearched = 256;

export function concerns(state: LedgerState, grant: Grant, principal: string): boolean {
  return state.subjectOf(grant) === principal || state.issuerOf(grant) === principal;
}

/** Who spoke. A status is nobody's, unless it tells how a call ended. */
export function authorOf(event: Entry["event"]): string | null {
  if (event.type === "status") return event.actor ?? null;
  if (event.type === "grant") return event.issuer;
  return event.type === "attempt" ? event.actor : event.by;
}

/** What each entry ended or emptied, by principal, worked out once for all subscribers. */
export class NoticeCache {
  private readonly endings = new WeakMap<Entry, Map<string, Ending[]>>();
  private readonly emptied = new WeakMap<Entry, Map<string, SpentMeter[]>>();

  endingsIn(state: LedgerState, entry: Entry): Map<string, Ending[]> {
    const endings = this.endings.get(entry) ?? endingsOf(state, entry.verdict.seq);
    this.endings.set(entry, endings);
    return endings;
  }

  emptiedIn(state: LedgerState, entry: Entry): Map<string, SpentMeter[]> {
    const emptied = this.emptied.get(entry) ?? metersEmptiedBy(state, entry.verdict);
    this.emptied.set(entry, emptied);
    return emptied;
  }
}

function endingsOf(state: LedgerState, seq: number): Map<string, Ending[]> {
  const { rows, ids } = state.grants;
  const endings = new Map<string, Ending[]>();
  for (const grant of state.grants.endedAt(seq).sort()) {
    const named = rows.endedBy(grant);
    const code = named === grant ? "REVOKED" : "CASCADE_REVOKED";
    for (const principal of [state.subjectOf(grant), state.issuerOf(grant)]) {
      const list = endings.get(principal) ?? [];
      endings.set(principal, list);
      list.push({ grant_id: ids.get(grant), code, cause: ids.get(named) });
    }
  }
  return endings;
}

/** Everyone whose filter would pass on anything of this entry. */
export function audienceOf(state: LedgerState, entry: Entry, cache: NoticeCache): (string | null)[] {
  const { event, verdict } = entry;
  const changes = verdict.outcome === "accepted" && (event.type === "grant" || event.type === "revoke");
  const grant = changes ? state.grants.ids.find(event.grant_id) : none;
  return [
    authorOf(event),
    ...(grant === none ? [] : [state.subjectOf(grant), state.issuerOf(grant)]),
    ...(verdict.ended ? cache.endingsIn(state, entry).keys() : []),
    ...(emptiesAMeter(verdict) ? cache.emptiedIn(state, entry).keys() : []),
  ];
}

function* grantsOf(state: LedgerState, principal: string): Generator<Grant> {
  const { grants } = state;
  for (const held of grants.heldBy(principal)) {
    yield held;
    yield* grants.childrenOf(held);
  }
  for (let grant = 0; principal === state.policy.owner && grant < grants.rows.length; grant++) {
    if (grants.rows.get(grant, field.parent) === none) yield grant;
  }
}

/** Give it the entries after its starting moment in order, and ask for expiries between them. */
export class PrincipalFilter {
  private readonly state: LedgerState;
  private readonly principal: string;
  private readonly cache: NoticeCache;
  /** The principal's grants that have an end ahead, the soonest last. */
  private readonly expiring: Grant[] = [];

  constructor(state: LedgerState, principal: string, start: Moment, cache = new NoticeCache()) {
    this.state = state;
    this.principal = principal;
    this.cache = cache;
    const { rows } = state.grants;
    for (const grant of grantsOf(state, principal)) {
      if (rows.until(grant) !== Infinity && rows.isLive(grant, start)) this.expiring.push(grant);
    }
    this.expiring.sort((a, b) => rows.until(b) - rows.until(a) || b - a);
  }

  get nextExpiry(): number {
    const soonest = this.expiring.at(-1);
    return soonest === undefined ? Infinity : this.state.grants.rows.until(soonest);
  }

  /** One notice for each instant up to the moment's at which grants ran out unrevoked. */
  expiries({ at, time }: Moment): EndedNotice[] {
    const { rows, ids } = this.state.grants;
    const notices: EndedNotice[] = [];
    while (this.nextExpiry <= time) {
      const t = this.nextExpiry;
      const grant = this.expiring.pop() as Grant;
      if (rows.endedAt(grant) <= at) continue;
      if (notices.at(-1)?.t !== t) notices.push({ type: "ended", t, ends: [] });
      notices.at(-1)?.ends.push({ grant_id: ids.get(grant), code: "EXPIRED", cause: ids.get(grant) });
    }
    return notices;
  }

  /** What the principal is told of an entry, or null. */
  see(entry: Entry): ChannelContent | null {
    const { state, principal } = this;
    const { event, verdict } = entry;
    const own = authorOf(event) === principal;
    const changes = verdict.outcome === "accepted" && (event.type === "grant" || event.type === "revoke");
    const grant = changes ? state.grants.ids.find(event.grant_id) : none;
    const named = grant !== none && concerns(state, grant, principal);
    if (named && event.type === "grant") this.watch(grant);
    const ends = verdict.ended ? this.cache.endingsIn(state, entry).get(principal) : undefined;
    const spent = emptiesAMeter(verdict) ? this.cache.emptiedIn(state, entry).get(principal) : undefined;
    if (spent) return own ? { ...recordedEvent(entry), spent } : { type: "spent", t: verdict.t, spent };
    if (!own && !named) return ends ? { type: "ended", t: verdict.t, ends } : null;
    // Another's idempotency key is theirs alone.
    const seen = recordedEvent(own ? entry : { ...entry, event: { ...event, id: null } });
    return ends ? { ...seen, ends } : seen;
  }

  /** False too for a principal with so many grants that it is not quickly known. */
  holdsNothing(moment: Moment): boolean {
    let seen = 0;
    for (const grant of this.state.grants.heldBy(this.principal)) {
      if (++seen > grantsSearched || this.state.grants.rows.isLive(grant, moment)) return false;
    }
    return this.principal !== this.state.policy.owner;
  }

  private watch(grant: Grant): void {
    const { rows } = this.state.grants;
    const { expiring } = this;
    if (rows.until(grant) === Infinity) return;
    const later = countWhile(expiring.length, (place) => rows.until(expiring[place] as Grant) > rows.until(grant));
    expiring.splice(later, 0, grant);
  }
}
