/** A grant as the rules read it. How grants are kept and found is private to `store/`. */

import type { GrantEvent } from "../../schemas/ledger/event.ts";
import { type Privilege, privileges } from "../../schemas/ledger/fields.ts";
import { type Origin, originOf } from "../../schemas/ledger/origin.ts";
import type { Terms } from "../../schemas/ledger/terms.ts";
import type { CallFilter } from "./call-filter.ts";

/** A grant's place in issue order, from 0. It never changes, whether the grant is in memory or on disk. */
export type GrantNumber = number & { readonly grantNumber: true };

/** A checkpoint and the instant at which windows are read. */
export interface Moment {
  readonly at: number;
  readonly time: number;
}

/** A checkpoint, and every instant from `since` to `time`. */
export interface Span extends Moment {
  readonly since: number;
}

/** The end of a window that has none, and of a grant that no revoke has reached. */
export const never = Number.POSITIVE_INFINITY;

/**
 * A grant never comes back, so one record answers for every checkpoint. An archived grant is read anew for each
 * lookup, so compare grants by `number`, never with `===`.
 */
export interface Grant {
  readonly number: GrantNumber;
  readonly id: string;
  readonly subject: string;
  readonly resource: string;
  readonly purpose: string | null;
  /** The place of its privilege, from 0 for View. */
  readonly rank: number;
  readonly delegable: boolean;
  readonly from: number;
  readonly until: number;
  /** The checkpoint and the `t` of the event that issued it. */
  readonly seq: number;
  readonly t: number;
  /** The checkpoint of the revoke that ended it, or `never`. */
  readonly endedAt: number;
  readonly parent: Grant | null;
  /** The grants in its chain, itself included. */
  readonly depth: number;
  readonly stated: StatedTerms;
  /** Null when it has no `actions` and no `where`. */
  readonly filter: CallFilter | null;
  /** Its own budget if it has one, or else the nearest one above it. */
  readonly nearestBudget: Budget | null;
}

/** The optional fields that its event gave. */
export type StatedTerms = Readonly<Terms & Pick<GrantEvent, "note" | "replaces" | "origin">>;

/** One grant's meters, at every checkpoint. A meter is named by its place in `meters`. */
export interface Budget {
  readonly grant: Grant;
  /** The nearest budget further up the chain. */
  readonly above: Budget | null;
  /** In code point order. */
  readonly meters: readonly string[];
  readonly amounts: readonly number[];
  /** 0 when it never starts afresh. */
  readonly period: number;
  spent(meter: number, moment: Moment): number;
  left(meter: number, moment: Moment): number;
  /** When it next starts afresh, if it does. */
  renewsAt(time: number): number | undefined;
}

/** No walk up the chain: a revoke stamps the whole live subtree, and a child's window lies inside its parent's. */
export function isLive(grant: Grant, { at, time }: Moment): boolean {
  return grant.endedAt > at && grant.until > time && grant.seq <= at;
}

export function isEffective(grant: Grant, moment: Moment): boolean {
  return isLive(grant, moment) && grant.from <= moment.time;
}

/** The grant that the revoke named. A revoke stamps a whole subtree at once, so that is the highest with its stamp. */
export function endedBy(grant: Grant): Grant {
  let named = grant;
  while (named.parent?.endedAt === grant.endedAt) named = named.parent;
  return named;
}

/** Whether a revoke of a grant above it ended it. */
export const wasCascaded = (grant: Grant): boolean =>
  grant.endedAt !== never && grant.parent?.endedAt === grant.endedAt;

/** Whether the principal is the subject of some grant on the chain. */
export function comesThrough(grant: Grant, principal: string): boolean {
  for (let link: Grant | null = grant; link !== null; link = link.parent) if (link.subject === principal) return true;
  return false;
}

/** From the grant itself up to the owner's. */
export function chainOf(grant: Grant | null): Grant[] {
  const chain: Grant[] = [];
  for (let link = grant; link !== null; link = link.parent) chain.push(link);
  return chain;
}

/** The chain of grant ids, from the owner's down. */
export function pathOf(grant: Grant): string[] {
  const path = new Array<string>(grant.depth);
  let index = path.length;
  for (let link: Grant | null = grant; link !== null; link = link.parent) path[--index] = link.id;
  return path;
}

export const privilegeOf = (grant: Grant): Privilege => privileges[grant.rank] as Privilege;

export const validUntilOf = (grant: Grant): number | null => (grant.until === never ? null : grant.until);

export const originOfGrant = ({ id, subject, stated }: Grant): Origin | undefined => originOf(id, subject, stated);

export const ownBudget = (grant: Grant): Budget | null => (grant.stated.budget ? grant.nearestBudget : null);

/** Sorted, and each grant once. */
export function inIssueOrder(grants: Iterable<Grant>): Grant[] {
  const sorted = [...grants].sort((a, b) => a.number - b.number);
  return sorted.filter((grant, place) => grant.number !== sorted[place - 1]?.number);
}
