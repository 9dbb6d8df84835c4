/** What one principal may see of a stream: what bears on its own authority, and on the grants it issued. */

import type { ChannelContent, EndedNotice, Ending, SpentMeter } from "../../../schemas/ledger/channel-message.ts";
import { type Entry, type RecordedEvent, recordedEvent } from "../../../schemas/ledger/entry.ts";
import { authorOf } from "../../../schemas/ledger/event-kinds.ts";
import { countWhile } from "../column.ts";
import { type Grant, inIssueOrder, isLive, type Moment } from "../grant.ts";
import { grantNamedBy } from "../rules/events.ts";
import type { LedgerState } from "../state.ts";
import { emptiesAMeter, metersEmptiedBy } from "./spent-notices.ts";

function concerns(state: LedgerState, grant: Grant, principal: string): boolean {
  return grant.subject === principal || state.issuerOf(grant) === principal;
}

function grantNamedIn(state: LedgerState, { event, verdict }: Entry): Grant | null {
  const id = grantNamedBy(event, verdict);
  return id === null ? null : state.grants.find(id, verdict.seq);
}

/** What each entry ended or emptied, by principal, worked out once for all subscribers. */
export class NoticeCache {
  private readonly endings = new WeakMap<Entry, Map<string, Ending[]>>();
  private readonly emptied = new WeakMap<Entry, Map<string, SpentMeter[]>>();
  private readonly recorded = new WeakMap<Entry, RecordedEvent>();

  /** One object for all who see the entry as it is, so that its text too is made once. */
  recordedEvent(entry: Entry): RecordedEvent {
    const event = this.recorded.get(entry) ?? recordedEvent(entry);
    this.recorded.set(entry, event);
    return event;
  }

  endingsIn(state: LedgerState, entry: Entry): Map<string, Ending[]> {
    const endings = this.endings.get(entry) ?? endingsOf(state, entry);
    this.endings.set(entry, endings);
    return endings;
  }

  emptiedIn(state: LedgerState, entry: Entry): Map<string, SpentMeter[]> {
    const emptied = this.emptied.get(entry) ?? metersEmptiedBy(state, entry.verdict);
    this.emptied.set(entry, emptied);
    return emptied;
  }
}

function endingsOf(state: LedgerState, entry: Entry): Map<string, Ending[]> {
  const { seq, t } = entry.verdict;
  const named = grantNamedIn(state, entry);
  const endings = new Map<string, Ending[]>();
  if (named === null) return endings;
  for (const grant of inIssueOrder(state.endedByRevoking(named, { at: seq - 1, time: t }))) {
    const code = grant === named ? "REVOKED" : "CASCADE_REVOKED";
    for (const principal of [grant.subject, state.issuerOf(grant)]) {
      const list = endings.get(principal) ?? [];
      endings.set(principal, list);
      list.push({ grant_id: grant.id, code, cause: named.id });
    }
  }
  return endings;
}

/** Everyone whose filter would pass on anything of this entry. */
export function audienceOf(state: LedgerState, entry: Entry, cache: NoticeCache): (string | null)[] {
  const { event, verdict } = entry;
  const grant = grantNamedIn(state, entry);
  return [
    authorOf(event),
    ...(grant === null ? [] : [grant.subject, state.issuerOf(grant)]),
    ...(verdict.ended ? cache.endingsIn(state, entry).keys() : []),
    ...(emptiesAMeter(verdict) ? cache.emptiedIn(state, entry).keys() : []),
  ];
}

/** The live grants that a principal holds or issued. Under persistent revocation, it may have issued from an ended one. */
function liveGrantsOf(state: LedgerState, principal: string, moment: Moment): Grant[] {
  const held = state.grants.keptBy(principal, moment.at);
  const parents = principal === state.policy.owner ? [null] : held;
  const issued = parents.flatMap((parent) => state.grants.childrenOf(parent, moment.at));
  state.effort.spend(held.length + issued.length);
  return [...held, ...issued].filter((grant) => isLive(grant, moment));
}

/** Give it the entries after its starting moment in order, and ask for expiries between them. */
export class PrincipalFilter {
  private readonly state: LedgerState;
  private readonly principal: string;
  private readonly cache: NoticeCache;
  /** The principal's grants that have an end ahead, the soonest last. */
  private readonly expiring: Grant[];

  constructor(state: LedgerState, principal: string, start: Moment, cache = new NoticeCache()) {
    this.state = state;
    this.principal = principal;
    this.cache = cache;
    this.expiring = liveGrantsOf(state, principal, start).filter(({ until }) => until !== Infinity);
    this.expiring.sort((a, b) => b.until - a.until || b.number - a.number);
  }

  get nextExpiry(): number {
    return this.expiring.at(-1)?.until ?? Infinity;
  }

  /** One notice for each instant up to the moment's at which grants ran out unrevoked. */
  expiries({ at, time }: Moment): EndedNotice[] {
    const notices: EndedNotice[] = [];
    while (this.nextExpiry <= time) {
      const t = this.nextExpiry;
      const grant = this.expiring.pop() as Grant;
      if (grant.endedAt <= at) continue;
      if (notices.at(-1)?.t !== t) notices.push({ type: "ended", t, ends: [] });
      notices.at(-1)?.ends.push({ grant_id: grant.id, code: "EXPIRED", cause: grant.id });
    }
    return notices;
  }

  /** What the principal is told of an entry, or null. */
  see(entry: Entry): ChannelContent | null {
    const { state, principal } = this;
    const { event, verdict } = entry;
    const own = authorOf(event) === principal;
    const grant = grantNamedIn(state, entry);
    const named = grant !== null && concerns(state, grant, principal);
    if (named && event.type === "grant") this.watch(grant);
    const ends = verdict.ended ? this.cache.endingsIn(state, entry).get(principal) : undefined;
    const spent = emptiesAMeter(verdict) ? this.cache.emptiedIn(state, entry).get(principal) : undefined;
    if (spent) return own ? { ...recordedEvent(entry), spent } : { type: "spent", t: verdict.t, spent };
    if (!own && !named) return ends ? { type: "ended", t: verdict.t, ends } : null;
    // Another's idempotency key is theirs alone.
    const seen = own ? this.cache.recordedEvent(entry) : recordedEvent({ ...entry, event: { ...event, id: null } });
    return ends ? { ...seen, ends } : seen;
  }

  holdsNothing(moment: Moment): boolean {
    return this.principal !== this.state.policy.owner && !this.state.grants.holdsAny(this.principal, moment);
  }

  private watch(grant: Grant): void {
    const { expiring } = this;
    if (grant.until === Infinity) return;
    const later = countWhile(expiring.length, (place) => (expiring[place] as Grant).until > grant.until);
    expiring.splice(later, 0, grant);
  }
}
