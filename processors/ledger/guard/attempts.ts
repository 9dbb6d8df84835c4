/** Records a guarded call, so that one which is denied is charged nothing. */
import { hash } from "node:crypto";
import { hasCode, must, quote } from "../../../schemas/errors.ts";
import { callsMeter, ownValue } from "../../../schemas/ledger/terms.ts";
import { type Decision, GrantEndedError, type Verdict } from "../../../schemas/ledger/verdict.ts";
import { activeTraceId } from "../../tracing.ts";
import type { AppendOptions, Backend } from "../backend.ts";
import { requireAsApproved } from "./approval.ts";
import { type Claim, DeniedError } from "./claim.ts";

/** After so many version conflicts the batch is appended regardless, so that a busy stream cannot starve a call. */
const conditionalAppends = 8;

/** The input is never recorded: its digest is. The key is never the caller's: a repeated one would bring back an old allow. */
const attemptOf = ({ input, ...claim }: Claim): object => ({
  trace_id: activeTraceId(),
  ...(input !== undefined && { args_digest: hash("sha256", input) }),
  ...claim,
  type: "attempt",
  id: undefined,
});

/** The verdicts, if all are allows. Otherwise it throws the first denial. */
export async function recordAttempts(backend: Backend, stream: string, claims: readonly Claim[]): Promise<Verdict[]> {
  const record = claims.length === 1 ? append : appendInTurn;
  const verdicts = await record(backend, stream, claims).catch((error: unknown) => {
    throw error instanceof GrantEndedError ? new DeniedError(must(claims[0]), error.reasons) : error;
  });
  for (const [index, claim] of claims.entries()) await requireAsApproved(backend, stream, claim, must(verdicts[index]));
  return verdicts;
}

async function append(
  backend: Backend,
  stream: string,
  claims: readonly Claim[],
  options?: AppendOptions,
): Promise<Verdict[]> {
  return requireAllows(claims, await backend.append(stream, claims.map(attemptOf), options));
}

function requireAllows(claims: readonly Claim[], verdicts: Verdict[]): Verdict[] {
  for (const [index, claim] of claims.entries()) {
    if (verdicts[index]?.outcome !== "allow") throw new DeniedError(claim, verdicts[index] ?? []);
  }
  return verdicts;
}

const lastBatchOf = new WeakMap<Backend, Promise<unknown>>();

/** A connection's batches go one at a time, since each would move the version that the others were checked at. */
function appendInTurn(backend: Backend, stream: string, claims: readonly Claim[]): Promise<Verdict[]> {
  const next = (): Promise<Verdict[]> => appendIfAllAllowed(backend, stream, claims);
  const verdicts = (lastBatchOf.get(backend) ?? Promise.resolve()).then(next, next);
  lastBatchOf.set(backend, verdicts);
  return verdicts;
}

/** Each attempt of a batch is charged by itself, so the batch is checked first, and appended at the checked version. */
async function appendIfAllAllowed(backend: Backend, stream: string, claims: readonly Claim[]): Promise<Verdict[]> {
  const queries = claims.map(({ actor, action, resource, purpose, args, also, via }) => {
    return { actor, action, resource, purpose, args, also, via };
  });
  for (let round = 0; ; round++) {
    const decisions = await backend.checks(stream, queries);
    const options = round < conditionalAppends ? { expected_seq: must(decisions[0]).at } : {};
    try {
      const denied = decisions.findIndex(({ allowed }) => !allowed);
      const decision = decisions[denied];
      if (decision?.allowed === false) {
        // The denial alone goes on record. Without the version it might be allowed by now, and charged.
        const claim = must(claims[denied]);
        if (round < conditionalAppends) await append(backend, stream, [claim], options);
        throw new DeniedError(claim, decision);
      }
      await requireRoomForAll(backend, stream, claims, decisions);
      return await append(backend, stream, claims, options);
    } catch (error) {
      if (!hasCode(error, "HEAD_MOVED") || round >= conditionalAppends) throw error;
    }
  }
}

/** Attempts that each fit a budget may not fit it together. */
async function requireRoomForAll(
  backend: Backend,
  stream: string,
  claims: readonly Claim[],
  decisions: readonly Decision[],
): Promise<void> {
  const allows = decisions.filter((decision) => decision.allowed);
  if (allows.every(({ remaining }) => remaining === undefined)) return;
  try {
    requireAllows(claims, await backend.simulate(stream, claims.map(attemptOf)));
    return;
  } catch (error) {
    if (!hasCode(error, "FORBIDDEN")) throw error;
  }
  // An agent's token may not simulate. What is left is then held against the attempts that use the same grant.
  for (const [index, { path, remaining = {} }] of allows.entries()) {
    const grant_id = path.at(-1) ?? null;
    const sharing = claims.filter((_, other) => allows[other]?.path.at(-1) === grant_id);
    for (const [term, left] of Object.entries(remaining)) {
      const cost = sharing.reduce((sum, { args }) => sum + (term === callsMeter ? 1 : Number(ownValue(args, term))), 0);
      if (!(cost > left)) continue;
      const message = `BUDGET_SPENT: the call's needs together cost ${cost} of ${quote(term)}, and ${left} is left`;
      throw new DeniedError(must(claims[index]), { reasons: [{ code: "BUDGET_SPENT", grant_id, term }], message });
    }
  }
}
