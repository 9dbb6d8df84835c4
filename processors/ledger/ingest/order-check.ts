import { hash } from "node:crypto";
import { Column } from "../../../projections/ledger/column.ts";
import { LargeMap } from "../../../projections/ledger/large-map.ts";
import { keyConflict, timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { isInputError, located, must } from "../../../schemas/errors.ts";
import { contentOf, type Event, plainEvent } from "../../../schemas/ledger/event.ts";
import { keyOf } from "../../../schemas/ledger/event-kinds.ts";
import type { Clock } from "../../../schemas/ledger/time.ts";
import type { StreamInfo } from "../../../schemas/ledger/views.ts";
import type { Backend } from "../backend.ts";
import type { Part } from "./spool.ts";

const fingerprint = (event: Event, t: number): number => hash("sha256", contentOf(event, t), "buffer").readUIntLE(0, 6);

/** Finds, before anything is recorded, what only the order of events shows: a `t` that goes back, an `id` reused. */
export class OrderCheck {
  private readonly backend: Backend;
  private readonly info: StreamInfo | null;
  private readonly clock: Clock;
  private readonly file: string;
  private last: number;
  /** For each idempotency key, its place in `firsts`. */
  private readonly keys = new LargeMap<number>();
  /** For each key, the `t` and the fingerprint of its first event. */
  private readonly firsts = new Column(new Float64Array(0));

  /** `info` is null for a stream that does not exist yet. */
  constructor(backend: Backend, info: StreamInfo | null, clock: Clock, file: string) {
    this.backend = backend;
    this.info = info;
    this.clock = clock;
    this.file = file;
    this.last = info?.t ?? 0;
  }

  async feed(part: Part): Promise<void> {
    const recorded = await this.alreadyRecorded(part);
    const now = Math.max(Date.now(), this.info?.time ?? 0);
    part.events.forEach((event, index) => {
      try {
        if (!recorded.has(index)) this.follow(event, now);
      } catch (error) {
        throw located(error, `${this.file} line ${part.lines[index]}`);
      }
    });
  }

  private follow(event: Event, now: number): void {
    const key = keyOf(event);
    const place = key === null ? undefined : this.keys.get(key);
    if (place !== undefined) {
      if (fingerprint(event, this.firsts.get(place)) !== this.firsts.get(place + 1)) throw keyConflict(must(event.id));
      return;
    }
    this.last = timeOfNext(event.t, this.last, this.clock, now);
    if (key !== null) this.remember(event, this.last);
  }

  private remember(event: Event, t: number): void {
    this.keys.set(must(keyOf(event)), this.firsts.length);
    this.firsts.push(t);
    this.firsts.push(fingerprint(event, t));
  }

  /** Asks the stream about the events with an `id`: a repeat gets a verdict from the past, and a conflict throws. */
  private async alreadyRecorded({ events, lines }: Part): Promise<Set<number>> {
    const { info } = this;
    if (info === null || info.head === 0) return new Set();
    const seen = new Set<string>();
    const isNew = (key: string | null): boolean =>
      key !== null && this.keys.get(key) === undefined && seen.size < seen.add(key).size;
    const asked = events.flatMap((event, index) => (isNew(keyOf(event)) ? [index] : []));
    if (asked.length === 0) return new Set();
    try {
      const verdicts = await this.backend.simulate(
        info.stream,
        asked.map((index) => plainEvent(events[index] as Event)),
      );
      const repeats = new Set<number>();
      verdicts.forEach(({ seq, t }, place) => {
        if (seq > info.head) return;
        const event = events[asked[place] as number] as Event;
        repeats.add(asked[place] as number);
        this.remember(event, t);
      });
      return repeats;
    } catch (error) {
      if (!isInputError(error) || error.index === undefined) throw error;
      throw located(error, `${this.file} line ${lines[asked[error.index] as number]}`);
    }
  }
}
