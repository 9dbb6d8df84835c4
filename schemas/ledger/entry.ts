/** What a ledger stream holds: a policy, and then entries. */

import { limits } from "../limits.ts";
import { hidesDotSegment } from "./dot-segments.ts";
import { type Event, type EventInput, plainEvent } from "./event.ts";
import { eventKinds } from "./event-kinds.ts";
import { isLongerThan } from "./names.ts";
import { optionalFieldsOf } from "./optional-fields.ts";
import type { Policy } from "./policy.ts";
import type { Verdict } from "./verdict.ts";
import type { Progress } from "./views.ts";

export interface PolicyRecord {
  kind: "policy";
  policy: Policy;
}

/** An event and its verdict, decided once and stored together. */
export interface Entry {
  kind: "entry";
  event: Event;
  verdict: Verdict;
  progress: Progress | null;
  /** The credential that changed authority in another's name. It decides nothing, and is not in the hash chain. */
  writtenBy?: string;
  /** Set on an entry read from format 1 that today's rules might judge differently. */
  format?: 1;
}

/** Whether formats 1 and 2 have different rules for this event. */
export function rulesDiffer(event: Event): boolean {
  return (event.type === "attempt" || event.type === "grant") && hidesDotSegment(event.resource);
}

/** Whether a node of format 1 could have been given this event. */
export function fitsFormat1(event: Event): boolean {
  if (eventKinds[event.type].format > 1 || optionalFieldsOf(event) !== null) return false;
  return !("resource" in event && isLongerThan(event.resource, limits.identifierChars));
}

/** An attempt that has no terms of its own may still meet a grant's. */
function speaksOfTerms({ outcome, remaining, message }: Verdict): boolean {
  return remaining !== undefined || (outcome === "deny" && message !== undefined);
}

/** The oldest format that can hold the entry, so that older nodes read all that means the same to them. */
export function formatOf(entry: Entry): 1 | 2 {
  const { event, verdict, format } = entry;
  if (entry.writtenBy !== undefined) return 2;
  return format ?? (rulesDiffer(event) || !fitsFormat1(event) || speaksOfTerms(verdict) ? 2 : 1);
}

/** An entry as readers get it. */
export type RecordedEvent = EventInput & { t: number; verdict: Verdict };

export function recordedEvent({ event, verdict, writtenBy }: Entry): RecordedEvent {
  // Released clients parse all beside the verdict as an event, and would refuse a field that they do not know.
  const shown = writtenBy === undefined ? verdict : { ...verdict, written_by: writtenBy };
  return Object.assign(plainEvent(event, verdict.t), { t: verdict.t, verdict: shown });
}
