import { atIndex, badInput, quote, ResidualAuthError } from "../errors.ts";
import { count, limits } from "../limits.ts";
import { type Event, parseEvent } from "./event.ts";
import type { Clock } from "./time.ts";

export function parseBatch(inputs: unknown, clock: Clock): Event[] {
  return Array.from(listOfEvents(inputs), (input, index) => parseAt(input, index, clock));
}

/** The same, with a pause after each event. */
export function* parseBatchInSteps(inputs: unknown, clock: Clock): Generator<void, Event[], void> {
  const events: Event[] = [];
  for (const input of listOfEvents(inputs)) {
    events.push(parseAt(input, events.length, clock));
    yield;
  }
  return events;
}

function listOfEvents(inputs: unknown): unknown[] {
  if (!Array.isArray(inputs)) throw badInput(`"events" must be a list, not ${quote(inputs)}.`, "events");
  if (inputs.length > limits.batchEvents) {
    const message = `A batch holds at most ${count(limits.batchEvents)} events, and this one has ${count(inputs.length)}.`;
    throw new ResidualAuthError("TOO_LARGE", message, { field: "events" });
  }
  return inputs;
}

function parseAt(input: unknown, index: number, clock: Clock): Event {
  try {
    return parseEvent(input, clock);
  } catch (error) {
    throw atIndex(error, index);
  }
}
