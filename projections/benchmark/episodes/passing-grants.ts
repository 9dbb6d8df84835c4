/**
 * Makes a history longer without adding to its live state. The filler is grants among the same principals and over the
 * same resource as those that matter, so no name picks it out. All of it has ended by the checkpoint.
 */
import { must } from "../../../schemas/errors.ts";
import type { Event, GrantEvent } from "../../../schemas/ledger/event.ts";
import { revokeEvent } from "../../../schemas/ledger/event-builders.ts";
import type { Random } from "../random.ts";
import { heartbeats, type Site } from "./building-blocks.ts";

const maxBranches = 3;
const maxBranchLength = 3;
const longestWindow = 8;

/** The most that are live at once. */
export const maxPassingGrants = maxBranches * maxBranchLength + longestWindow;

export interface LastingGrants {
  site: Site;
  /** They come first, and expire at some time in the history. */
  lapsed: GrantEvent[];
  /** Rows of equal length, from the owner's down. Each row has one issuer, who holds all of the row above. */
  rows: GrantEvent[][];
  /**
   * Null where grants name their parents. Otherwise a time after the request and before any lasting grant ends. A
   * passing grant ends by then, so the ledger never chooses it as the parent of a lasting one.
   */
  horizon: number | null;
}

/** A passing grant that waits for its revoke, and the last that was issued below it. */
interface Branch {
  top: GrantEvent;
  tip: GrantEvent;
  row: number;
  length: number;
}

/** The whole history, of `events` events. Each lasting grant is given its `t`. */
export function amongPassingGrants(
  random: Random,
  { site, lapsed, rows, horizon }: LastingGrants,
  events: number,
): Event[] {
  const lasting = [...lapsed, ...rows.flat()];
  const branches: Branch[] = [];
  let [issued, fillerLeft] = [0, events - lasting.length];

  const grantIn = (row: number, parent: GrantEvent | undefined, valid_until: number | null): GrantEvent => {
    const { issuer, subject, delegable } = random.pick(must(rows[row]));
    return site.grant(issuer, subject, { delegable, valid_until, parent: horizon === null ? parent?.grant_id : null });
  };
  const endBranch = (): Event => {
    const { top } = must(branches.splice(random.between(0, branches.length - 1), 1)[0]);
    return revokeEvent(top.grant_id, random.pick([site.owner, top.issuer]));
  };

  function filler(t: number): Event {
    if (branches.length === fillerLeft || (branches.length > 0 && random.chance(0.3))) return endBranch();
    const growing = branches.find(({ row, length }) => length < maxBranchLength && row + 1 < rows.length);
    if (growing && horizon === null && random.chance(0.4)) {
      growing.tip = grantIn(++growing.row, growing.tip, null);
      growing.length++;
      return growing.tip;
    }
    if (t === events || random.chance(0.1)) return must(heartbeats(random, 1)[0]);
    const wholeRows = Math.floor(Math.max(0, issued - lapsed.length) / must(rows[0]).length);
    const row = random.between(0, Math.min(wholeRows, rows.length - 1));
    const parent = row === 0 ? undefined : random.pick(must(rows[row - 1]));
    const hasRoom = branches.length < maxBranches && branches.length + 1 < fillerLeft;
    if (!hasRoom || random.chance(0.2))
      return grantIn(row, parent, Math.min(events, t + random.between(2, longestWindow)));
    const top = grantIn(row, parent, horizon && random.between(events + 1, horizon));
    branches.push({ top, tip: top, row, length: 1 });
    return top;
  }

  const history: Event[] = [];
  for (let t = 1; t <= events; t++) {
    const isFiller = random.between(1, events - t + 1) <= fillerLeft;
    const event = isFiller ? filler(t) : must(lasting[issued++]);
    if (isFiller) fillerLeft--;
    event.t = t;
    history.push(event);
  }
  for (const grant of lapsed) grant.valid_until = random.between(must(grant.t) + 1, events);
  return history;
}
