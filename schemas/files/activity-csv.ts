import type { RecordedCall } from "../ledger/oversight.ts";
import { type Clock, showTime } from "../ledger/time.ts";
import { explainDenial } from "../ledger/verdict.ts";
import { csvLine } from "./csv.ts";

const copied = [
  "actor",
  "via",
  "tool",
  "action",
  "resource",
  "purpose",
  "args",
  "also",
  "observed",
  "ended",
  "trace_id",
];

export const activityHeader = csvLine(["seq", "time", "outcome", ...copied, "path", "why"]);

export function activityLine(call: RecordedCall, clock: Clock): string {
  const { verdict } = call;
  const fields: Record<string, unknown> = { ...call };
  const [outcome, why] = call.type === "status" ? ["refused", call.text] : [verdict.outcome, explainDenial(verdict)];
  const cells = [verdict.seq, showTime(call.t, clock), outcome, ...copied.map((field) => fields[field])];
  return csvLine([...cells, verdict.path?.join(" -> "), why]);
}
