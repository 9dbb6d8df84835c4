/** Futures that could bring a difference in terms or in spending to light. Each is a guess until it has been replayed. */
import { attemptEvent } from "../../../schemas/ledger/event-builders.ts";
import { privileges } from "../../../schemas/ledger/fields.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import type { Call } from "../../../schemas/ledger/query.ts";
import { callsMeter, ownValue, type Scalar } from "../../../schemas/ledger/terms.ts";
import { limits } from "../../../schemas/limits.ts";
import { type CandidateFuture, queryFor, type SearchContext } from "./candidate-futures.ts";
import type { ComparedGrant } from "./differences.ts";
import { costsWithin, edgeValues } from "./fitting-args.ts";

/** A witness that needs more attempts than this is not short. */
const maxRepeats = 100;

const withArg = (query: Call, name: string, value: Scalar): Call => ({
  ...query,
  args: { ...query.args, [name]: value },
});

/** With no `actions` it covers more than any list can hold, so one of these is missing from the other side's. */
function actionsToTry(grant: ComparedGrant, search: SearchContext): string[] {
  const reached = [...actionTable(search.policies[0]?.actions)]
    .filter(([, needs]) => privileges.indexOf(needs) <= privileges.indexOf(grant.privilege))
    .map(([action]) => action);
  return grant.actions ?? reached.slice(0, limits.grantActions + 1);
}

/** Spends what a meter has left in the largest steps that its rule admits. The last step is the question. */
function draining(grant: ComparedGrant, query: Call, name: string, left: number): Call[] {
  const calls: Call[] = [];
  for (let rest = left; rest > 0 && calls.length <= maxRepeats; ) {
    const cost = name === callsMeter ? 1 : (costsWithin(ownValue(grant.where, name), rest)[1] ?? 0);
    if (cost === 0) break;
    calls.push(name === callsMeter ? query : withArg(query, name, cost));
    rest -= cost;
  }
  return calls.length > maxRepeats ? [] : calls;
}

export function* aboutTerms(grant: ComparedGrant, search: SearchContext): Generator<CandidateFuture> {
  const query = queryFor(grant.subject, grant, search);
  const time = Math.max(search.time, grant.valid_from);
  const after = (calls: Call[], t: number): CandidateFuture["updates"] =>
    calls.map((call) => attemptEvent({ ...call, t }));
  const asking = (call: Call): CandidateFuture => ({ updates: [], query: call, time });
  for (const action of actionsToTry(grant, search)) yield asking({ ...query, action });
  for (const [name, rule] of Object.entries(grant.where ?? {})) {
    for (const value of edgeValues(rule)) yield asking(withArg(query, name, value));
  }
  for (const via of grant.through) yield asking({ ...query, via });
  for (const { name, left, amount, renews } of grant.meters) {
    const [now, afresh] = [draining(grant, query, name, left), draining(grant, query, name, amount)];
    for (const [done, call] of now.entries()) yield { updates: after(now.slice(0, done), time), query: call, time };
    yield { updates: after(now, time), query: afresh[0] ?? query, time };
    for (const [done, call] of renews === undefined ? [] : afresh.entries()) {
      const updates = [...after(now, time), ...after(afresh.slice(0, done), renews as number)];
      yield { updates, query: call, time: renews as number };
    }
  }
}
