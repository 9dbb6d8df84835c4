/** A guarded call that is denied asks a person, waits for the answer, and is then attempted once more. */

import { canonical } from "../../../projections/ledger/canonical-json.ts";
import { badInput, hasCode, must, quote } from "../../../schemas/errors.ts";
import { requestNamedBy } from "../../../schemas/ledger/origin.ts";
import { onlyFields } from "../../../schemas/ledger/query.ts";
import { type RequestView, sealArgument } from "../../../schemas/ledger/requests.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { limits } from "../../../schemas/limits.ts";
import { isObject } from "../../../schemas/parse.ts";
import type { Backend } from "../backend.ts";
import { type Claim, DeniedError } from "./claim.ts";

const progressMs = 2_000;

export interface ApprovalOptions {
  /** How long to wait for the answer, as `"90s"` or in milliseconds. By default 5 minutes. */
  timeout?: string | number;
  /** Why, for the approver. */
  note?: string;
  /** Called when the request is made, and every two seconds while it is open. */
  onWaiting?(request: RequestView): void;
  /** Ends the wait. */
  signal?: AbortSignal;
}

export interface GuardOptions {
  /** When a call is denied, ask a person for it and wait. */
  approval?: boolean | ApprovalOptions;
}

export type Waiting = Omit<ApprovalOptions, "timeout"> & { timeoutMs: number };

export function parseGuardOptions(options: GuardOptions = {}): Waiting | undefined {
  const { approval = false } = onlyFields(options, ["approval"]) as GuardOptions;
  if (approval === false) return undefined;
  if (approval !== true && !isObject(approval))
    throw badInput(`"approval" must be true, false or an object, not ${quote(approval)}.`, "approval");
  const given = approval === true ? {} : onlyFields(approval, ["timeout", "note", "onWaiting", "signal"]);
  const { timeout = limits.approvalWaitMs, ...rest } = given as ApprovalOptions;
  return { ...rest, timeoutMs: parseDuration(timeout, "timeout", "wall") };
}

const requestEndings = new WeakMap<object, string>();

/** One denial told in place of another keeps the sentence on what became of the request. */
export function inPlaceOf(error: object, denial: DeniedError): DeniedError {
  const ending = requestEndings.get(error);
  return ending === undefined ? denial : refused(denial, ending);
}

function refused(denial: DeniedError, why: string): DeniedError {
  denial.message += ` ${why}`;
  requestEndings.set(denial, why);
  return denial;
}

function endText({ request, state, answered_by, answer_note }: RequestView): string {
  const by = quote(answered_by);
  if (state === "open") return `Request ${request} has no answer yet. If it is approved, the same call will pass.`;
  if (state === "lapsed") return `Request ${request} lapsed with no answer.`;
  if (state === "declined")
    return `Request ${request} was declined by ${by}${answer_note ? `: ${quote(answer_note)}` : ""}.`;
  return `Request ${request} was approved by ${by}, but that approval ${state === "used" ? "has been used" : "is void"}.`;
}

/** The claim with its seal, once a person has approved it. Otherwise the denial, which then says what became of the request. */
export async function approved(
  backend: Backend,
  stream: string,
  claim: Claim,
  waiting: Waiting,
  denial: DeniedError,
): Promise<Claim> {
  const { timeoutMs, note, onWaiting, signal } = waiting;
  const { observed: _observed, trace_id: _trace, ...call } = claim;
  const endMs = performance.now() + timeoutMs;
  const ttl = Math.min(Math.max(timeoutMs, limits.requestMs), limits.longestRequestMs);
  signal?.throwIfAborted();
  let request = await backend.requests.ask(stream, { ...call, note, ttl, sealed: true }).catch((error: unknown) => {
    const isRefusal = hasCode(error, "CONFLICT", "BAD_INPUT", "TOO_LARGE", "UNAUTHENTICATED");
    throw isRefusal ? refused(denial, `No approval could be asked for: ${error.message}`) : error;
  });
  while (request.state === "open" && performance.now() < endMs) {
    onWaiting?.(request);
    const waitMs = Math.ceil(Math.min(progressMs, endMs - performance.now()));
    request = await backend.requests
      .get(stream, request.request, Math.max(0, waitMs), signal)
      .finally(() => signal?.throwIfAborted());
  }
  signal?.throwIfAborted();
  if (request.state !== "approved") throw refused(denial, endText(request));
  return sealed(claim, must(request.seal));
}

const sealed = (claim: Claim, seal: string): Claim => ({ ...claim, args: { ...claim.args, [sealArgument]: seal } });

/** The grants of an allowed call that look like approvals, which have one call and name their request. */
export function possibleApprovals({
  path = [],
  also_paths = [],
  remaining,
}: Verdict): [grant: string, request: string][] {
  return (remaining?.calls === 0 ? [path, ...also_paths] : []).flatMap((chain): [string, string][] => {
    const request = requestNamedBy(chain.at(-1) ?? "");
    return request === undefined ? [] : [[must(chain.at(-1)), request]];
  });
}

/** The requests whose approvals it did use: each says which grants are its own. One that is no longer kept is `undefined`. */
async function requestsBehind(
  backend: Backend,
  stream: string,
  verdict: Verdict,
): Promise<Map<string, RequestView | undefined>> {
  const requests = new Map<string, RequestView | undefined>();
  for (const [grant, id] of possibleApprovals(verdict)) {
    if (requests.has(id)) continue;
    const request = await backend.requests.get(stream, id).catch((error: unknown) => {
      if (!hasCode(error, "NOT_FOUND")) throw error;
      return undefined;
    });
    if (request === undefined || request.grants?.includes(grant)) requests.set(id, request);
  }
  return requests;
}

/**
 * The ledger leaves free any argument that a grant has no rule for, and an approval without a seal has rules only for
 * those that were shown. So a call that such an approval allows is held against the request itself.
 */
export async function requireAsApproved(
  backend: Backend,
  stream: string,
  claim: Claim,
  verdict: Verdict,
): Promise<void> {
  for (const [id, asked] of await requestsBehind(backend, stream, verdict)) {
    const isSame = asked && canonical(asked.args ?? {}) === canonical(claim.args ?? {});
    if (asked?.seal !== undefined || (isSame && claim.also === undefined && claim.input === undefined)) continue;
    throw new DeniedError(claim, {
      message: `Request ${id} showed its approver less than this call holds, and is now spent`,
    });
  }
}
