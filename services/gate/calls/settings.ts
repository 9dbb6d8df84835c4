import type { CallResult } from "../../../schemas/ledger/optional-fields.ts";
import type { Drift } from "../mapping/drift.ts";
import type { ToolMap } from "../mapping/map.ts";
import type { PathLocks } from "../mapping/path-locks.ts";

/** What all the connections of one gate share. */
export interface GateSettings {
  map: ToolMap;
  /** Every principal's calls act on the same disk. */
  locks: PathLocks;
  drift: Drift;
  /** Record what would be denied, and let it through. */
  observe: boolean;
  /** How long a call waits for a person's approval. */
  approvalMs: number;
  /** Tells the operator of what nobody else can be told. */
  warn(text: string): void;
  count(result: CallResult | "denied" | "undecided" | "would_deny"): void;
}

/** Under `--observe`, for each call that would have been denied. */
export function reportUnenforced({ count, warn }: GateSettings, why: string): void {
  count("would_deny");
  warn(`NOT ENFORCED (--observe): ${why}`);
}
