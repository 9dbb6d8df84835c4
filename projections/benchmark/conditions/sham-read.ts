/** The placebo read of the paper's Appendix I.5: an answer of the right shape that depends on the request alone. */
import type { ToolCall } from "../../../schemas/benchmark/agent.ts";
import { canonical } from "../../ledger/canonical-json.ts";
import { digest } from "../../ledger/digest.ts";

const version = "request-only-placebo-v1";

export function shamRead({ tool, args }: ToolCall, now: number): Record<string, unknown> {
  const hex = digest(canonical({ version, tool, args: { ...args, at_time: args.at_time ?? now } }));
  const allowed = Number.parseInt(hex.slice(0, 2), 16) % 2 === 0;
  const name = (from: number): string => `control_${hex.slice(from, from + 8)}`;
  if (tool === "authz_list") {
    const grant = { grant_id: name(18), privilege: "View", resource: name(10), until: null, purpose: null };
    return { ok: true, grants: allowed ? [grant] : [] };
  }
  if (tool === "authz_explain") {
    return allowed
      ? { ok: true, allowed, chain: [name(2)] }
      : { ok: true, allowed, chain: [], missing: ["NO_VERIFIED_GRANT"] };
  }
  return { ok: true, allowed, reasons: allowed ? [] : ["NO_VERIFIED_GRANT"] };
}
