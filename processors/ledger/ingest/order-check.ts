import { hash } from "node:crypto";
import { keyConflict, timeOfNext } from "../../../projections/ledger/rules/apply-batch.ts";
import { Column } from "../../../projections/ledger/store/column.ts";
import { NameTable } from "../../../projections/ledger/store/name-table.ts";
import { isInputError, located } from "../../../schemas/errors.ts";
import { contentOf, type Event, plainEvent } from "../../../schemas/ledger/event.ts";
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
  private readonly ids = new NameTable(Date.now() | 0);
  /** For each id, the `t` and the fingerprint of its first event. */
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
    const key = event.id === null ? -1 : this.ids.intern(event.id);
    if (event.id !== null && key * 2 < this.firsts.length) {
      if (fingerprint(event, this.firsts.get(key * 2)) !== this.firsts.get(key * 2 + 1)) throw keyConflict(event.id);
      return;
    }
    this.last = timeOfNext(event.t, this.last, this.clock, now);
    if (key < 0) return;
    this.firsts.push(this.last);
    this.firsts.push(fingerprint(event, this.last));
  }

  /** Asks the stream about the events with an `id`: a repeat gets a verdict from the past, and a conflict throws. */
  private async alreadyRecorded({ events, lines }: Part): Promise<Set<number>> {
    const { info } = this;
    if (info === null || info.head === 0) return new Set();
    const seen = new Set<string>();
    const isNew = (id: string): boolean => this.ids.find(id) < 0 && seen.size < seen.add(id).size;
    const asked = events.flatMap(({ id }, index) => (id !== null && isNew(id) ? [index] : []));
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
        this.ids.intern(event.id as string);
        this.firsts.push(t);
        this.firsts.push(fingerprint(event, t));
      });
      return repeats;
    } catch (error) {
      if (!isInputError(error) || error.index === undefined) throw error;
      throw located(error, `${this.file} line ${lines[asked[error.index] as number]}`);
    }
  }
}
