/** The one way in: an attempt is recorded at the moment of commit, and only an allow lets the effect happen. */

import { badInput, must } from "../../../schemas/errors.ts";
import type { Verdict } from "../../../schemas/ledger/verdict.ts";
import { inSpan, isTracing } from "../../tracing.ts";
import type { Backend } from "../backend.ts";
import { approved, type Waiting } from "./approval.ts";
import { recordAttempts } from "./attempts.ts";
import { AuthorityWatch } from "./authority-watch.ts";
import { type Claim, DeniedError, type GuardContext, recheckOf } from "./claim.ts";
import { guardOngoing } from "./guarded-result.ts";
import { mergeClaims } from "./needs.ts";

/** How long a tool that took the signal has, once it fires, to give an answer of its own. */
const windDownMs = 1_000;

/** The claims as they were allowed, and their verdicts. With `waiting`, a denial is put to a person first. */
async function admit(
  backend: Backend,
  stream: string,
  claims: readonly Claim[],
  waiting?: Waiting,
): Promise<[readonly Claim[], Verdict[]]> {
  if (waiting === undefined) return [claims, await recordAttempts(backend, stream, claims)];
  const claim = must(claims[0]);
  if (claims.length > 1) {
    const rule = `the needs of a call must have the same "actor" and "via", and agree on each of their "args"`;
    throw badInput(`A person approves a call whole, so with "approval" ${rule}.`, "approval");
  }
  try {
    return await admit(backend, stream, [claim]);
  } catch (error) {
    if (!(error instanceof DeniedError)) throw error;
    return admit(backend, stream, [await approved(backend, stream, claim, waiting, error)]);
  }
}

/** Settles as the tool's promise does, unless the signal fires and the grace runs out first. */
function outcomeOf<T>(pending: PromiseLike<T>, signal: AbortSignal, graceMs: () => number): Promise<T> {
  return new Promise((resolve, reject) => {
    let timer: NodeJS.Timeout | undefined;
    const onAbort = (): void => {
      if (graceMs() === 0) reject(signal.reason);
      else timer = setTimeout(reject, graceMs(), signal.reason);
    };
    signal.addEventListener("abort", onAbort, { once: true });
    Promise.resolve(pending)
      .then(resolve, reject)
      .finally(() => {
        clearTimeout(timer);
        signal.removeEventListener("abort", onAbort);
      });
  });
}

const isThenable = (value: unknown): value is PromiseLike<unknown> =>
  typeof (value as PromiseLike<unknown> | null | undefined)?.then === "function";

/** Records the call's attempt and, only if it is allowed, runs the work and watches it to its end. */
export function runGuarded<R>(...call: Parameters<typeof recordAndRun<R>>): Promise<Awaited<R>> {
  if (!isTracing()) return recordAndRun(...call);
  const [, stream, [claim]] = call;
  const attributes = { "gen_ai.tool.name": claim?.tool, "residualauth.stream": stream };
  return inSpan(`guard ${claim?.tool ?? claim?.action}`, "INTERNAL", attributes, () => recordAndRun(...call));
}

async function recordAndRun<R>(
  backend: Backend,
  stream: string,
  asked: readonly Claim[],
  work: (context: GuardContext) => R,
  waiting?: Waiting,
): Promise<Awaited<R>> {
  const [claims, verdicts] = await admit(backend, stream, mergeClaims(asked), waiting);
  const verdict = must(verdicts.at(-1));
  const rechecks = claims.map((claim, index) => recheckOf(claim, must(verdicts[index])));
  const watch = new AuthorityWatch(backend, stream, rechecks, verdicts);
  let tookSignal = false;
  const context: GuardContext = {
    verdict,
    get signal(): AbortSignal {
      tookSignal = true;
      return watch.signal;
    },
  };
  let release: (() => void) | undefined;
  try {
    let result: unknown = work(context);
    if (isThenable(result)) {
      release = watch.hold();
      result = await outcomeOf(result, watch.signal, () => (tookSignal ? windDownMs : 0));
    }
    const ongoing = guardOngoing(result, { watch, context });
    if (ongoing === null) return result as Awaited<R>;
    watch.signal.throwIfAborted();
    return ongoing as Awaited<R>;
  } finally {
    release?.();
  }
}
