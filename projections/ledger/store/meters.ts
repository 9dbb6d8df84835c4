import { type Amounts, type Args, callsMeter, sortedEntries } from "../../../schemas/ledger/terms.ts";
import { costOf } from "../budgets.ts";
import { countWhile } from "../column.ts";
import { type Budget, type Grant, type Moment, never } from "../grant.ts";
import type { History } from "./history.ts";

/** A row is the `seq` from which it holds, the number of its period, and then what is spent on each meter. */
const firstMeter = 2;

export interface SavedMeters {
  anchor: number;
  current: number[];
  earlier: number[];
}

/** What one budget has spent, at every checkpoint. */
export class Meters implements Budget {
  readonly grant: Grant;
  readonly above: Meters | null;
  readonly meters: readonly string[];
  readonly amounts: readonly number[];
  readonly period: number;
  /** Where its periods begin. */
  readonly anchor: number;
  /** These three repeat `current`. Reading the arrays took most of the time of a check four budgets deep. */
  private firstLeft = 0;
  private lastCharge = 0;
  private lastPeriod = 0;
  private current: number[];
  /** The rows that charges have replaced, end to end, but for those that are archived. */
  private readonly earlier: number[];
  private readonly history: History;

  constructor(
    place: { grant: Grant; above: Meters | null; history: History },
    terms: { budget: Amounts; period?: number },
    saved: SavedMeters,
  ) {
    const entries = sortedEntries(terms.budget);
    this.grant = place.grant;
    this.above = place.above;
    this.meters = entries.map(([meter]) => meter);
    this.amounts = entries.map(([, amount]) => amount);
    this.period = terms.period ?? 0;
    this.anchor = saved.anchor;
    this.current = saved.current;
    this.earlier = saved.earlier;
    this.history = place.history;
    this.summarise();
  }

  /** The first row of a grant issued at this moment. It takes over what `replaced` has spent. */
  static opening(
    terms: { budget: Amounts; period?: number },
    anchor: number,
    issued: Moment,
    replaced: Meters | null,
  ): SavedMeters {
    const spent = sortedEntries(terms.budget).map(([meter]) => {
      const index = replaced?.meters.indexOf(meter) ?? -1;
      return replaced === null || index < 0 ? 0 : replaced.spent(index, issued);
    });
    const period = terms.period ? Math.floor((issued.time - anchor) / terms.period) : 0;
    return { anchor, current: [issued.at, period, ...spent], earlier: [] };
  }

  save(): SavedMeters {
    return { anchor: this.anchor, current: this.current.slice(), earlier: this.earlier.slice() };
  }

  /** For a copy that begins at a checkpoint, and is never asked about one before it. */
  saveAt(at: number): SavedMeters {
    return { anchor: this.anchor, current: Array.from(this.rowAt(at)), earlier: [] };
  }

  spent(meter: number, { at, time }: Moment): number {
    const row = this.rowAt(at);
    return this.period === 0 || row[1] === this.periodAt(time) ? (row[firstMeter + meter] as number) : 0;
  }

  left(meter: number, moment: Moment): number {
    const isCurrent =
      this.lastCharge <= moment.at && (this.period === 0 || this.lastPeriod === this.periodAt(moment.time));
    if (meter === 0 && isCurrent) return this.firstLeft;
    return Math.max(0, (this.amounts[meter] as number) - this.spent(meter, moment));
  }

  renewsAt(time: number): number | undefined {
    if (this.period === 0) return undefined;
    return Math.min(this.anchor + (this.periodAt(time) + 1) * this.period, Number.MAX_SAFE_INTEGER);
  }

  /** The checkpoint from which no call has room any more, or `never`. No charge can follow that one. */
  get closedAt(): number {
    const meter = this.period === 0 ? this.meters.indexOf(callsMeter) : -1;
    const isClosed = meter >= 0 && (this.current[firstMeter + meter] as number) >= (this.amounts[meter] as number);
    return isClosed ? (this.current[0] as number) : never;
  }

  get chargedAt(): number {
    return this.current[0] as number;
  }

  charge(seq: number, t: number, args: Args | undefined): void {
    const { current, meters } = this;
    const period = this.period === 0 ? 0 : this.periodAt(t);
    for (let index = 0; index < current.length; index++) this.earlier.push(current[index] as number);
    if (current[1] !== period) current.fill(0);
    current[0] = seq;
    current[1] = period;
    for (let meter = 0; meter < meters.length; meter++) {
      (current[firstMeter + meter] as number) += Math.max(0, costOf(meters[meter] as string, args));
    }
    this.summarise();
  }

  undoCharge(): void {
    this.current = this.earlier.splice(-this.current.length);
    this.summarise();
  }

  private summarise(): void {
    const { current } = this;
    this.lastCharge = current[0] as number;
    this.lastPeriod = current[1] as number;
    this.firstLeft = Math.max(0, (this.amounts[0] as number) - (current[firstMeter] as number));
  }

  get hasEarlierRows(): boolean {
    return this.earlier.length > 0;
  }

  /** The rows that charges up to a checkpoint replaced, and the `seq` of the last of those charges. */
  replacedBy(at: number): { until: number; rows: Float64Array } {
    const width = this.current.length;
    const replacedAt = (row: number): number => this.earlier[(row + 1) * width] ?? this.chargedAt;
    const rows = countWhile(this.earlier.length / width, (row) => replacedAt(row) <= at);
    return { until: replacedAt(rows - 1), rows: Float64Array.from(this.earlier.slice(0, rows * width)) };
  }

  forgetOldest(numbers: number): void {
    this.earlier.splice(0, numbers);
  }

  private periodAt(time: number): number {
    return Math.floor((time - this.anchor) / this.period);
  }

  private rowAt(at: number): ArrayLike<number> {
    return (this.current[0] as number) <= at ? this.current : this.earlierRowAt(at);
  }

  private earlierRowAt(at: number): number[] {
    const width = this.current.length;
    const rows = (this.earlier[0] ?? never) <= at ? this.earlier : this.history.spending(this.grant.number, at);
    const row = countWhile(rows.length / width, (index) => (rows[index * width] as number) <= at) - 1;
    if (row < 0) throw new Error("a budget is asked about a checkpoint before its grant");
    return Array.from(rows.slice(row * width, (row + 1) * width));
  }
}
