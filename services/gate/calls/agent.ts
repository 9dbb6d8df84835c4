import type { CallResults } from "./call-results.ts";
import type { Offers } from "./offers.ts";
import type { Principal } from "./principal.ts";

/** A principal, with what the gate keeps for it between calls. */
export interface Agent extends Principal {
  results: CallResults;
  offers: Offers;
}
