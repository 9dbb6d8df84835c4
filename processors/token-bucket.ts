/** Credit that fills at a steady rate, up to a burst. It follows the steady clock, so setting the time changes nothing. */
export class TokenBucket {
  private readonly perSecond: number;
  private readonly burst: number;
  private credit: number;
  private filledAtMs = performance.now();

  constructor(perSecond: number, burst = perSecond) {
    this.perSecond = perSecond;
    this.burst = burst;
    this.credit = burst;
  }

  /** Takes the cost and gives 0, or takes nothing and gives the seconds to wait. A cost above 1 may leave a debt. */
  take(cost = 1): number {
    const nowMs = performance.now();
    this.credit = Math.min(this.burst, this.credit + ((nowMs - this.filledAtMs) * this.perSecond) / 1000);
    this.filledAtMs = nowMs;
    const lacking = Math.min(cost, 1) - this.credit;
    if (lacking > 0) return lacking / this.perSecond;
    this.credit -= cost;
    return 0;
  }

  /** Takes a cost that was known only afterwards. The credit may go below zero. */
  charge(cost: number): void {
    this.credit -= cost;
  }
}
