/** A token with `act` speaks for an agent that works for one person, so all that it does is confined by `via`. */
import { quote } from "../../schemas/errors.ts";
import { isObject } from "../../schemas/parse.ts";
import { type Caller, forbidden } from "../identity/caller.ts";

/** A query or an event's fields, with the token's `via`. What is no object is left for the parser to refuse. */
export function withVia<T>({ onBehalfOf }: Caller, input: T): T {
  if (onBehalfOf === undefined || !isObject(input)) return input;
  const { via } = input;
  if (via == null || (typeof via === "string" && via.normalize("NFC") === onBehalfOf))
    return { ...input, via: onBehalfOf };
  throw forbidden(`This token acts for ${quote(onBehalfOf)}, so "via" cannot be ${quote(via)}.`);
}
