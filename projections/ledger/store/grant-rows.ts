/** A grant is its number in issue order. */
export type Grant = number;
export const none = -1;

/** A checkpoint and the instant at which windows are read. */
export interface Moment {
  readonly at: number;
  readonly time: number;
}

/** A checkpoint, and every instant from `since` to `time`. */
export interface Span extends Moment {
  readonly since: number;
}

export const spanOf = ({ at, time }: Moment): Span => ({ at, time, since: time });

/** The end of a grant that no revoke has reached. */
export const never = Number.POSITIVE_INFINITY;

const width = 16;

/** Where each field stands in a row of 32-bit words. Words 0 to 7 are four doubles: the window, issuedAt and endedAt. */
export const field = {
  subject: 8,
  resource: 9,
  purpose: 10,
  /** Privilege rank, delegability, depth and holdingSize; see the accessors. */
  bits: 11,
  parent: 12,
  newestChild: 13,
  olderSibling: 14,
  /** The same subject's previous grant on the same resource. */
  olderHolding: 15,
} as const;
type Field = (typeof field)[keyof typeof field];

/**
 * One 64-byte row for each grant, so that a check touches one cache line for it. A grant never comes back, so a row
 * answers for every checkpoint: it counts from `issuedAt` until `endedAt`, inside its window.
 */
export class GrantRows {
  length: number;
  private words: Int32Array;
  private doubles: Float64Array;

  /** Takes over `saved`, which must be the whole of its buffer. */
  constructor(saved: Int32Array = new Int32Array(0)) {
    this.length = saved.length / width;
    this.words = saved;
    this.doubles = new Float64Array(this.words.buffer);
  }

  /** Adds a row that has not ended. The caller sets every field. */
  add(from: number, until: number, seq: number): Grant {
    if (this.length * width === this.words.length) {
      const grown = new Int32Array((4 + Math.floor(this.length * 1.5)) * width);
      grown.set(this.words);
      this.words = grown;
      this.doubles = new Float64Array(grown.buffer);
    }
    this.doubles[this.length * 8] = from;
    this.doubles[this.length * 8 + 1] = until;
    this.doubles[this.length * 8 + 2] = seq;
    this.doubles[this.length * 8 + 3] = never;
    return this.length++;
  }

  issuedAt(grant: Grant): number {
    return this.doubles[grant * 8 + 2] as number;
  }

  /** The checkpoint of the revoke that ended it, or `never`. */
  endedAt(grant: Grant): number {
    return this.doubles[grant * 8 + 3] as number;
  }

  setEndedAt(grant: Grant, seq: number): void {
    this.doubles[grant * 8 + 3] = seq;
  }

  get(grant: Grant, which: Field): number {
    return this.words[grant * width + which] as number;
  }

  set(grant: Grant, which: Field, value: number): void {
    this.words[grant * width + which] = value;
  }

  setBits(grant: Grant, rank: number, delegable: boolean, depth: number, holdingSize: number): void {
    this.set(grant, field.bits, rank | (delegable ? 4 : 0) | (depth << 3) | (Math.min(holdingSize, 255) << 12));
  }

  rank(grant: Grant): number {
    return this.get(grant, field.bits) & 3;
  }

  delegable(grant: Grant): boolean {
    return (this.get(grant, field.bits) & 4) !== 0;
  }

  /** Whether the revoke that ended it named a grant above it. */
  cascaded(grant: Grant): boolean {
    const parent = this.get(grant, field.parent);
    return parent !== none && this.endedAt(parent) === this.endedAt(grant);
  }

  /** The grant that the revoke named. A revoke stamps a whole subtree at once, so that is the highest with its stamp. */
  endedBy(grant: Grant): Grant {
    const seq = this.endedAt(grant);
    let named = grant;
    for (let above = this.get(grant, field.parent); above !== none; above = this.get(above, field.parent)) {
      if (this.endedAt(above) !== seq) break;
      named = above;
    }
    return named;
  }

  /** The grants in its chain, itself included. */
  depth(grant: Grant): number {
    return (this.get(grant, field.bits) >> 3) & 511;
  }

  /** How many grants its subject had been given on its resource by then, counted up to 255. */
  holdingSize(grant: Grant): number {
    return this.get(grant, field.bits) >> 12;
  }

  from(grant: Grant): number {
    return this.doubles[grant * 8] as number;
  }

  /** Infinity when it has no end. */
  until(grant: Grant): number {
    return this.doubles[grant * 8 + 1] as number;
  }

  /** No walk up the chain: a revoke stamps the whole live subtree, and a child's window lies inside its parent's. */
  isLive(grant: Grant, { at, time }: Moment): boolean {
    return this.endedAt(grant) > at && this.until(grant) > time && this.issuedAt(grant) <= at;
  }

  isEffective(grant: Grant, moment: Moment): boolean {
    return this.isLive(grant, moment) && this.from(grant) <= moment.time;
  }

  isEffectiveThroughout(grant: Grant, span: Span): boolean {
    return this.isLive(grant, span) && this.from(grant) <= span.since;
  }

  save(): Int32Array {
    return this.words.subarray(0, this.length * width);
  }
}
