/** A stream's "now", which never moves back and never stands still, whatever the machine's clock does. */

/** Where time stood at one reading of the machine's steady clock. */
export interface ClockAnchor {
  time: number;
  steadyMs: number;
}

/** Keeps an anchor for the next process on this machine. Otherwise time would stand still between two commands. */
export interface AnchorStore {
  load(): ClockAnchor | null;
  save(anchor: ClockAnchor): void;
}

/** While it is ahead of the machine's clock, time runs a thousandth slow, so that small leads fade and none can grow. */
const rateWhenAhead = 0.999;
/** Synchronised clocks differ by far less. */
const leadWorthKeepingMs = 250;

/** Milliseconds since the machine started, the same in all its processes. */
const steadyMs = (): number => Number(process.hrtime.bigint()) / 1e6;

export class StreamClock {
  private readonly wall: () => number;
  /** A clock that the caller gave may be a simulated one, so only its own steps count as time passing. */
  private readonly isGiven: boolean;
  private readonly anchors: AnchorStore | undefined;
  private time = 0;
  private readAt = 0;
  private lastWall = 0;
  private hasLoaded = false;
  private keptLeadMs = 0;

  /** `wall` gives Unix milliseconds. */
  constructor(wall?: () => number, anchors?: AnchorStore) {
    this.wall = wall ?? (() => Date.now());
    this.isGiven = wall !== undefined;
    this.anchors = this.isGiven ? undefined : anchors;
  }

  readonly now = (): number => {
    const wall = Math.floor(this.wall());
    const reading = this.isGiven ? wall : performance.now();
    const passed = Math.max(0, reading - this.readAt);
    if (!this.isGiven) this.time = Math.max(wall, this.time + (this.time === 0 ? 0 : passed * rateWhenAhead));
    else this.time = wall >= this.time ? wall : this.time + passed;
    this.readAt = reading;
    this.lastWall = wall;
    return Math.floor(this.time);
  };

  /** How far the stream's time is ahead of the machine's clock. */
  get leadMs(): number {
    return this.now() - this.lastWall;
  }

  /** The log holds this time, so now is no earlier, and runs on from there. */
  saw(time: number): void {
    this.time = Math.max(this.now(), this.time, time);
    const leadMs = this.time - this.lastWall;
    if (this.anchors === undefined || leadMs < this.keptLeadMs + leadWorthKeepingMs) return;
    const earlier = this.hasLoaded ? null : this.anchors.load();
    this.hasLoaded = true;
    // After a restart of the machine, the steady clock gives less time than has passed, never more.
    const passed = earlier === null ? -1 : steadyMs() - earlier.steadyMs;
    if (earlier !== null && passed >= 0) this.time = Math.max(this.time, earlier.time + passed * rateWhenAhead);
    this.keptLeadMs = this.time - this.lastWall;
    this.anchors.save({ time: this.time, steadyMs: steadyMs() });
  }
}
