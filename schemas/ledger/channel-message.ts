/** What an authority channel delivers. */
import { badInput, quote } from "../errors.ts";
import type { RecordedEvent } from "./entry.ts";

/** The end of a grant that the subscriber holds or issued. */
export interface Ending {
  grant_id: string;
  code: "REVOKED" | "CASCADE_REVOKED" | "EXPIRED";
  /** The grant that the revoke named; for an expiry, the grant itself. */
  cause: string;
}

/** Grants ended, and no event that the subscriber may see names them. */
export interface EndedNotice {
  type: "ended";
  t: number;
  ends: Ending[];
}

/** A meter that has run out, on a grant that the subscriber holds, issued, or hangs from. */
export interface SpentMeter {
  grant_id: string;
  term: string;
  /** With a period: when it starts afresh. */
  renews_at?: number;
}

/** Another's attempt spent the last of a budget that binds the subscriber. */
export interface SpentNotice {
  type: "spent";
  t: number;
  spent: SpentMeter[];
  ends?: undefined;
}

export type ChannelContent = (RecordedEvent & { ends?: Ending[]; spent?: SpentMeter[] }) | EndedNotice | SpentNotice;

export type ChannelMessage = ChannelContent & {
  /** The event's `seq`; for an expiry, that of the last event before it. */
  seq: number;
  /** Pass it as `after` to go on from here. */
  cursor: string;
  /** With `mark_last`: after these `ends`, the principal holds no live grant. */
  last?: true;
};

export interface ChannelOptions {
  /** A `seq`, or a message's `cursor`. By default the channel starts with the first event. */
  after?: number | string;
  /** Only what bears on this principal. */
  principal?: string;
  /** @internal A guard asks for `last`, which lets it stop work without a further check. */
  mark_last?: boolean;
  signal?: AbortSignal;
}

/** A place in a channel. An expiry has no `seq` of its own, so a cursor past one also carries its time: `12@5000`. */
export interface Cursor {
  seq: number;
  time: number;
}

export function parseCursor(after: unknown): Cursor {
  const [, seq, time = "0"] = /^(\d{1,15})(?:@(\d{1,16}))?$/.exec(String(after ?? 0)) ?? [];
  if (seq === undefined) throw badInput(`"after" must be a seq or a message's cursor, not ${quote(after)}.`, "after");
  return { seq: Number(seq), time: Number(time) };
}
