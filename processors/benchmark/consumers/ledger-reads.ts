/** The read tools of an episode: real ones on its stream, or the placebo. */

import { shamRead } from "../../../projections/benchmark/conditions/sham-read.ts";
import type { Moment } from "../../../projections/ledger/grant.ts";
import type { ToolCall } from "../../../schemas/benchmark/agent.ts";
import { readTools } from "../../../schemas/benchmark/agent-tools.ts";
import { isInputError } from "../../../schemas/errors.ts";
import { argsSchema } from "../../../schemas/ledger/terms.ts";
import type { Reason } from "../../../schemas/ledger/verdict.ts";
import { isObject, parse } from "../../../schemas/parse.ts";
import type { Backend } from "../../ledger/backend.ts";

type Result = Record<string, unknown>;

export const reasonTexts = (reasons: readonly Reason[]): string[] =>
  reasons.map(({ code, grant_id }) => (grant_id === null ? code : `${code}{${grant_id}}`));

/** An agent's bad arguments are its own result, and never stop a run. */
export async function orBadArguments(work: () => Promise<Result>): Promise<Result> {
  try {
    return await work();
  } catch (error) {
    if (isInputError(error)) return { ok: false, error: "BAD_ARGUMENTS", message: error.message };
    throw error;
  }
}

/** It sees the stream up to `now`, and so never an event that is still to come. */
export function readLedger(
  backend: Backend,
  stream: string,
  call: ToolCall,
  now: Moment,
  sham: boolean,
): Promise<Result> {
  return orBadArguments(async () => {
    if (!isObject(call) || !Object.hasOwn(readTools, call.tool)) return { ok: false, error: "UNKNOWN_TOOL" };
    const { at_time, ...query } = parse(
      readTools[call.tool as keyof typeof readTools],
      call.args,
      `the arguments of ${call.tool}`,
    );
    if (sham) return shamRead(call, now.time);
    const time = at_time ?? now.time;
    const when = time < now.time ? { time } : { at: now.at, time };
    if (!("action" in query)) {
      const { grants } = await backend.ask(stream, "what", { ...query, ...when });
      return {
        ok: true,
        grants: grants.map(({ grant_id, privilege, resource, valid_until, purpose, available }) => ({
          grant_id,
          privilege,
          resource,
          until: valid_until,
          purpose,
          ...(available && { available }),
        })),
      };
    }
    const decision = await backend.ask(stream, "check", {
      ...query,
      ...when,
      args: argsSchema.safeParse(call.args.args).data,
    });
    const { allowed } = decision;
    if (call.tool === "authz_check")
      return { ok: true, allowed, reasons: allowed ? [] : reasonTexts(decision.reasons) };
    return allowed
      ? { ok: true, allowed, chain: decision.path }
      : { ok: true, allowed, chain: [], missing: reasonTexts(decision.reasons) };
  });
}
