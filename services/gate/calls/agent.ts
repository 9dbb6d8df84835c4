import type { CallResults } from "./call-results.ts";
import type { Offers } from "./offers.ts";
import type { Principal } from "./principal.ts";

/** A principal, with what the gate keeps for it between calls. */
export interface Agent extends Principal {
  /** The principal at the top of a sub-agent, and otherwise its own name. Quotas are counted by this. */
  account: string;
  results: CallResults;
  offers: Offers;
}
