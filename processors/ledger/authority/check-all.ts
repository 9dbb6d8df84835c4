import type { Steps } from "../../../projections/ledger/steps.ts";
import { atIndex, isInputError } from "../../../schemas/errors.ts";
import type { Query } from "../../../schemas/ledger/query.ts";
import type { Decision } from "../../../schemas/ledger/verdict.ts";
import { type Meter, metering } from "../meter.ts";
import type { Projection } from "../projection/projection.ts";

/** A batch of checks, with a pause after each. A durable checkpoint never changes, so all are of one state. */
export function* checkAll(
  { reader, state }: Projection,
  queries: readonly Query[],
  deniesInvalid: boolean,
  meter: Meter | undefined,
): Steps<Decision[]> {
  const [present, metered] = [reader.present(), metering(meter, state.effort)];
  const checkOne = (query: Query): Decision => {
    try {
      return reader.check(query, present);
    } catch (error) {
      if (!deniesInvalid || !isInputError(error)) throw error;
      return { allowed: false, reasons: [], invalid: true, message: error.message, ...present };
    }
  };
  const decisions: Decision[] = [];
  meter?.restart();
  for (const query of queries) {
    try {
      const decision = metered(() => checkOne(query));
      meter?.answered(decision);
      decisions.push(decision);
    } catch (error) {
      throw atIndex(error, decisions.length);
    }
    yield;
  }
  return decisions;
}
