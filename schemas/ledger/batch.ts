import { atIndex, badInput, quote, ResidualAuthError } from "../errors.ts";
import { count, limits } from "../limits.ts";
import { type Event, parseEvent } from "./event.ts";
import type { Clock } from "./time.ts";

export function parseBatch(inputs: unknown, clock: Clock): Event[] {
  if (!Array.isArray(inputs)) throw badInput(`"events" must be a list, not ${quote(inputs)}.`, "events");
  if (inputs.length > limits.batchEvents) {
    const message = `A batch holds at most ${count(limits.batchEvents)} events, and this one has ${count(inputs.length)}.`;
    throw new ResidualAuthError("TOO_LARGE", message, { field: "events" });
  }
  return Array.from(inputs, (input, index) => {
    try {
      return parseEvent(input, clock);
    } catch (error) {
      throw atIndex(error, index);
    }
  });
}
