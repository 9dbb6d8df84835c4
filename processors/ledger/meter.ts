import { type Effort, TooCostly } from "../../projections/ledger/effort.ts";
import type { Decision, Verdict } from "../../schemas/ledger/verdict.ts";
import { overQuota, type Quotas } from "../../schemas/quotas.ts";
import type { Semaphore } from "../concurrency.ts";

/** Whom a request is charged to. */
export interface Payer {
  /** Its channels read old events one at a time, so that each account gets a turn. */
  readonly catchingUp: Semaphore;
  readonly quotas: Quotas;
  /** Refuses while it is in debt for earlier work. */
  requireSteps(): void;
  chargeSteps(steps: number): void;
}

function charsOf(texts: readonly string[] | undefined): number {
  let chars = 0;
  for (const text of texts ?? []) chars += text.length + 3;
  return chars;
}

/** Bounds one request's work and its answer, and charges for the work as it is done. */
export class Meter {
  readonly payer: Payer;
  private steps = 0;
  private answerChars = 0;
  private hasBegun = false;

  constructor(payer: Payer) {
    this.payer = payer;
  }

  /** Runs one decision, or another piece of work that does not pause. */
  run<T>(effort: Effort, work: () => T): T {
    const { payer } = this;
    const { quotas } = payer;
    // Many requests may have been admitted together, before the cost of the first was known.
    if (!this.hasBegun) payer.requireSteps();
    this.hasBegun = true;
    const [before, left] = [effort.steps, quotas["request-steps"] - this.steps];
    try {
      return effort.bounded(Math.min(quotas["decision-steps"], left), work);
    } catch (error) {
      if (!(error instanceof TooCostly)) throw error;
      if (left < quotas["decision-steps"])
        throw overQuota(quotas, "request-steps", "This batch meets too many grants. Send smaller ones.", false);
      throw overQuota(quotas, "decision-steps", "This meets too many grants, for its needs and arguments.", false);
    } finally {
      this.steps += effort.steps - before;
      payer.chargeSteps(effort.steps - before);
    }
  }

  /** Counts what a decision or a verdict adds to the answer. */
  answered(answer: Decision | Verdict): void {
    const { path, also_paths, reasons, message } = answer as Partial<Verdict>;
    let chars = charsOf(path) + (message?.length ?? 0);
    for (const more of also_paths ?? []) chars += charsOf(more);
    for (const { grant_id, term } of reasons ?? []) chars += 40 + (grant_id?.length ?? 0) + (term?.length ?? 0);
    this.answerChars += chars;
    this.payer.chargeSteps(chars >> 3);
    if (this.answerChars > this.payer.quotas["answer-bytes"])
      throw overQuota(this.payer.quotas, "answer-bytes", "The answer would be too large. Ask for less at once.", false);
  }

  /** Whether the request as a whole has run out, and not just one decision. */
  get isSpent(): boolean {
    const { quotas } = this.payer;
    return this.steps > quotas["request-steps"] || this.answerChars > quotas["answer-bytes"];
  }

  /** The request is decided anew, as after a version conflict. */
  restart(): void {
    this.steps = 0;
    this.answerChars = 0;
  }
}

/** Runs a piece of work under a request's meter, if it has one. */
export type Metered = <T>(work: () => T) => T;

export const metering =
  (meter: Meter | undefined, effort: Effort): Metered =>
  (work) =>
    meter === undefined ? work() : meter.run(effort, work);
