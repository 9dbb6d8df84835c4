/** Requests, their answers, and guarded calls. */
import { sleep } from "../../../processors/concurrency.ts";
import { callToAskFor, callUnder, maybe, someGrant, someHolder, someRequest } from "./draws.ts";
import { differs, grantsUsedBy } from "./record.ts";
import { between, recording } from "./writes.ts";

/** A guard checks again every second, and this log answers or fails well within another. */
const stopsWithinMs = 2_000;

/** A request's view names no checkpoint, so its state must have been true at some point while it was asked for. */
function* judgeState(view, { before, after, instants }, { naive, requests }) {
  const request = requests.get(view.request);
  if (request === undefined) return yield `${view.request} was lost`;
  const answers = [before, after].map((seen) => (request.answer?.at <= seen.requestRecords ? request.answer : null));
  const holdsAt = (at, time) =>
    answers.some((answer) =>
      [instants.firstMs, instants.lastMs].some(
        (nowMs) => naive.requestState({ ...request, answer }, { at, time }, nowMs) === view.state,
      ),
    );
  const holds = (at) =>
    between(naive.times[at], Math.max(naive.times[at], instants.last))
      .reverse()
      .some((time) => holdsAt(at, time));
  if (!between(before.head, after.head).some(holds)) yield `says that ${view.request} is ${view.state}`;
}
const judgeResult = (operation, record) => judgeState(operation.result, operation, record);

const answering = (name, weight) => ({
  weight,
  refusals: ["FORBIDDEN", "CONFLICT"],
  draw(world) {
    const request = someRequest(world, ({ answer }) => !answer);
    const mayServe = ({ delegable, resource }) => delegable && request.call.resource.startsWith(resource.slice(0, -1));
    return request && { id: request.id, by: world.random.chance(0.4) ? "org" : someGrant(world, mayServe).subject };
  },
  run: (stream, { id, by }) => stream[name](id, { by }),
  *judge(operation, record) {
    const { call, answer } = record.requests.get(operation.input.id);
    if (answer?.by !== operation.input.by || answer.grants.length > 0 !== (name === "approve")) yield "was lost";
    if (answer?.by === call.actor) yield "was by the asker";
    yield* judgeResult(operation, record);
  },
});

/** It runs beside its client's next operations. The effect begins as the tool does, and lasts for `ms`. */
const guarded = (weight, draw) => ({
  weight,
  isLong: true,
  draw: (world) => ({ ...draw(world), ms: world.random.pick([0, 50, 600, 4_000]) }),
  async run(stream, { call, approval, ms }, _node, world) {
    const effects = [];
    const tool = async ({ verdict, signal }) => {
      const effect = { verdict };
      effects.push(effect);
      let longAgo = verdict.seq;
      if (ms > stopsWithinMs) sleep(ms - stopsWithinMs).then(() => (longAgo = world.record.naive.head));
      await sleep(ms, signal);
      if (!signal.aborted) effect.outlasted = longAgo;
      signal.throwIfAborted();
    };
    const ending = await stream
      .guard(tool, call, { approval })()
      .then(
        () => "done",
        (error) => (["DENIED", "UNAVAILABLE"].includes(error.code) ? error.code : Promise.reject(error)),
      );
    return { ending, effects };
  },
  *judge({ input: { call }, result: { ending, effects }, before, after, instants }, { naive, events }) {
    if (effects.length > 1 || (ending === "done" && effects.length === 0)) yield `ran ${effects.length} times`;
    for (const { verdict, outlasted } of effects) {
      const stored = events[verdict.seq - 1];
      const used = [verdict.path, ...(verdict.also_paths ?? [])].flatMap((path) => naive.find(path?.at(-1)) ?? []);
      const stands = (now) => used.every((grant) => naive.effective(grant, now));
      if (differs(stored?.verdict, verdict) || stored.actor !== call.actor || verdict.outcome !== "allow")
        return yield "ran with no allow on record";
      if (verdict.seq <= before.head || !stands({ at: verdict.seq, time: verdict.t }))
        yield "began after its revoke was acknowledged";
      if (ending === "DENIED" && stands({ at: after.head, time: instants.last })) yield "was stopped for no reason";
      if (outlasted === undefined) continue;
      // Another grant may keep it going, from any point of the time in which it could have been stopped.
      const unmetered = naive.upTo(after.head);
      unmetered.charges = [];
      const isCovered = (at) => unmetered.check({ ...stored, at, time: naive.times[at] }).allowed;
      if (!between(outlasted, after.head).some(isCovered)) yield "ran on after its revoke";
    }
  },
});

export const approvals = {
  request: {
    weight: 7,
    refusals: ["CONFLICT", "BAD_INPUT"],
    draw: (world) => ({
      ...callToAskFor(world),
      ...maybe(world.random, 0.4, { tool: "pay" }),
      ...maybe(world.random, 0.15, { ttl: 300 }),
    }),
    run: (stream, input) => stream.request(input),
    judge: judgeResult,
  },
  approve: answering("approve", 7),
  decline: answering("decline", 1),
  getRequest: {
    weight: 4,
    draw: (world) => someRequest(world)?.id,
    run: (stream, id) => stream.getRequest(id),
    judge: judgeResult,
  },
  requests: {
    weight: 1,
    draw: () => ({}),
    run: (stream) => stream.requests(),
    *judge(operation, record) {
      const { result, before, after, instants } = operation;
      for (const view of result.requests) yield* judgeState(view, operation, record);
      for (const { id, openedAt, answer, expires } of record.requests.values()) {
        const stayedOpen = !(answer?.at <= after.requestRecords) && expires > instants.lastMs;
        if (openedAt <= before.requestRecords && stayedOpen && !result.requests.some(({ request }) => request === id))
          yield `left out ${id}`;
      }
    },
  },
  /** An approved call, often for the second time, and now and then as another tool's call under the same seal. */
  approvedAttempt: recording(
    6,
    (world) => {
      const call = someRequest(world, ({ answer }) => answer?.grants.length)?.call ?? callToAskFor(world);
      return { type: "attempt", ...call, ...maybe(world.random, 0.15, { tool: "other" }) };
    },
    ["BAD_INPUT"],
  ),
  guard: guarded(9, (world) => ({ call: callUnder(someHolder(world), world.random) })),
  guardWithApproval: guarded(4, (world) => ({ call: callToAskFor(world), approval: { timeout: 1_500 } })),
};

/** Each grant of an approval serves one call at most, and if it is sealed, the very call that was asked for. */
export function* misusedApprovals({ requests, events }) {
  const callOf = ({ actor, action, resource, args, also, tool }) =>
    JSON.stringify([actor, action, resource, tool, also?.length, Object.entries(args ?? {}).sort()]);
  for (const { id, call, sealed, answer } of requests.values()) {
    for (const grant of answer?.grants ?? []) {
      const uses = events.filter(({ verdict }) => grantsUsedBy(verdict).includes(grant));
      if (uses.length > 1) yield `the approval of ${id} was used ${uses.length} times`;
      if (sealed && uses.some((use) => callOf(use) !== callOf(call)))
        yield `the approval of ${id} allowed another call`;
    }
  }
}
