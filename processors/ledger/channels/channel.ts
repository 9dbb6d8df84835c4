import { PrincipalFilter } from "../../../projections/ledger/views/principal-filter.ts";
import { badInput } from "../../../schemas/errors.ts";
import {
  type ChannelContent,
  type ChannelMessage,
  type ChannelOptions,
  parseCursor,
} from "../../../schemas/ledger/channel-message.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import { yieldToEventLoop } from "../../concurrency.ts";
import { type Meter, metering } from "../meter.ts";
import type { Projection } from "../projection/projection.ts";

const pageEntries = 1_000;
/** A channel that is further behind waits for its turn. */
const entriesAtOnce = 32;
/** A timer does not follow a clock that jumps, so a wait for an expiry is cut into pieces. */
const longestSleepMs = 5_000;

/**
 * Catches up, then follows. Nothing is read until the subscriber asks for more, so a slow one costs one page of memory.
 * The first page is empty, and comes as soon as the subscription is known to be good.
 */
export async function* channel(
  projection: Projection,
  options: ChannelOptions,
  meter?: Meter,
): AsyncGenerator<ChannelMessage[]> {
  const { state } = projection;
  const { now } = projection.clock;
  const { signal } = options;
  const { notices } = projection.waiters;
  let { seq, time } = parseCursor(options.after);
  if (seq > state.head) throw badInput(`"after" is ${seq}, which is past the head, ${state.head}.`, "after");
  let eventTime = await projection.withHistory(() => state.timeAt(seq));
  time = Math.max(time, eventTime);
  const principal = options.principal === undefined ? null : parseName(options.principal, "principal");
  const filter =
    principal === null
      ? null
      : await projection.withHistory(() =>
          metering(meter, state.effort)(() => new PrincipalFilter(state, principal, { at: seq, time }, notices)),
        );
  const message = (content: ChannelContent): ChannelMessage => {
    time = Math.max(time, content.t);
    const cursor = filter && time > eventTime ? `${seq}@${time}` : String(seq);
    const isLast = options.mark_last && content.ends && filter?.holdsNothing({ at: seq, time });
    if (isLast) return { seq, cursor, ...content, last: true };
    const shared = projection.messages.get(content);
    if (shared?.cursor === cursor) return shared;
    const made = { seq, cursor, ...content };
    projection.messages.set(content, made);
    return made;
  };
  const expiries = (instant: number): ChannelMessage[] =>
    filter?.expiries({ at: seq, time: instant }).map(message) ?? [];

  const turn = (): Promise<void> => projection.catchUpQueue.run(yieldToEventLoop);
  const following = projection.follower.follow();
  try {
    yield [];
    while (!signal?.aborted) {
      following.check();
      let messages: ChannelMessage[] = [];
      const dueInMs = filter && state.policy.clock === "wall" ? filter.nextExpiry - now() : Infinity;
      if (seq < state.head) {
        // Neither a local log nor a quick reader makes this loop wait, so it must give way to checks itself.
        if (state.head - seq > entriesAtOnce) await (meter ? meter.payer.catchingUp.run(turn) : turn());
        const entries = await projection.entriesAfter(seq, pageEntries);
        if (filter) await projection.indexFiller.fill();
        for (const entry of entries) {
          messages.push(...expiries(entry.verdict.t));
          [seq, eventTime] = [entry.verdict.seq, entry.verdict.t];
          const content = filter ? filter.see(entry) : notices.recordedEvent(entry);
          // A node whose clock is behind can issue a grant that ends before the cursor's time. A resumed subscription
          // would take that end as told, so the grant's own message tells it.
          const ends = filter?.expiries({ at: seq, time }).flatMap((notice) => notice.ends) ?? [];
          if (content)
            messages.push(message(content.type === "grant" && ends.length > 0 ? { ...content, ends } : content));
        }
      } else if (dueInMs <= 0) {
        // A revoke that another node has recorded comes first.
        const instant = now();
        await projection.refresh();
        if (seq === state.head) messages = expiries(instant);
      } else if (principal === null || filter === null) {
        await projection.headMoved.next(signal);
      } else {
        const timeoutMs = dueInMs === Infinity ? Infinity : Math.min(dueInMs, longestSleepMs);
        ({ seq, t: eventTime } = await projection.waiters.wait(principal, filter.nextExpiry, signal, timeoutMs));
      }
      if (messages.length > 0) yield messages;
    }
  } finally {
    following.stop();
  }
}
