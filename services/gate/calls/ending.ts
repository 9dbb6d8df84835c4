import type { CallResult } from "../../../schemas/ledger/optional-fields.ts";
import { limits } from "../../../schemas/limits.ts";
import type { OpenRequest } from "./open-requests.ts";

/** How a call ended, as it is recorded. */
export type Ending = [result: CallResult, text: string];

/** Of a request that has closed. A server's own words may hold anything, and stay out of the log unless the map asks. */
export function endingOf({ answer, failure }: OpenRequest, withResult: boolean): Ending {
  if (answer === undefined) return failure === undefined ? ["cancelled", ""] : ["failed", failure];
  const result = answer.member("result");
  const told = result ?? answer.member("error");
  const text =
    withResult && told
      ? told.bytes.toString("utf8", told.start, Math.min(told.end, told.start + 4 * limits.noteChars))
      : "";
  return [result === undefined || result.member("isError")?.source === "true" ? "failed" : "done", text];
}
