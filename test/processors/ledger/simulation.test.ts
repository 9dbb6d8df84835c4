/** Authorities, subscribers and workers over a log that misbehaves, in simulated time. SEEDS=0-500 runs more; SEEDS=7 replays one. */
import { isDeepStrictEqual } from "node:util";
import { afterEach, expect, test, vi } from "vitest";
import { AgentRegistry } from "../../../processors/benchmark/agents/agent-registry.ts";
import { generated } from "../../../processors/benchmark/runs/episode-sources.ts";
import { Run } from "../../../processors/benchmark/runs/run.ts";
import { work } from "../../../processors/benchmark/runs/work.ts";
import { sleep } from "../../../processors/concurrency.ts";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { Log } from "../../../processors/log/port.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { studySchema } from "../../../schemas/benchmark/plan.ts";
import { ResidualAuthError } from "../../../schemas/errors.ts";
import { planOf } from "../../../services/benchmark/load-plan.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { violations } from "../../support/history.ts";
import { randomQuery, randomStream, withoutMessage } from "../../support/streams.ts";
import { randomCall, randomTermsStream } from "../../support/terms-streams.ts";

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** One process's way to the log. It may crash before or after any step, and is then gone for good. */
class FlakyLog extends Log {
  name = "flaky";
  crashed = false;

  constructor(world) {
    super();
    this.world = world;
  }

  async hazard() {
    const { random, calm } = this.world;
    await sleep(random.between(0, 8));
    this.crashed ||= !calm && random.chance(0.004);
    if (this.crashed || (!calm && random.chance(0.02))) throw new ResidualAuthError("UNAVAILABLE", "simulated");
  }

  async append(stream, expected, records) {
    const { truth, random, planted } = this.world;
    await this.hazard();
    if (random.chance(0.1)) sleep(random.between(0, 60)).then(() => truth.append(stream, expected, records));
    const won = await truth.append(stream, expected, records);
    await this.hazard();
    return won || (planted === "a false acknowledgement" && stream === "s");
  }

  async head(stream) {
    await this.hazard();
    const head = await this.world.truth.head(stream);
    await this.hazard();
    const stale =
      this.world.planted === "a stale head" && stream === "s" && this.lastHead >= 0 && this.world.random.chance(0.5);
    this.lastHead = stale ? this.lastHead : head;
    return this.lastHead;
  }

  async *read(stream, from) {
    await this.hazard();
    for await (const batch of this.world.truth.read(stream, from)) {
      if (this.world.random.chance(0.1)) await this.hazard();
      const hides = this.world.planted === "a lost revoke";
      yield {
        ...batch,
        records: batch.records.map((record) =>
          hides && record.verdict?.ended ? { ...record, verdict: { ...record.verdict, outcome: "ignored" } } : record,
        ),
      };
    }
  }

  async waitFor(stream, seq, signal) {
    await this.world.truth.waitFor(stream, seq, signal);
    await this.hazard();
  }

  async close() {}
}

async function scenario(seed, planted) {
  const random = new Random("simulation", seed);
  vi.spyOn(Math, "random").mockImplementation(() => random.between(0, 999) / 1000);
  const world = { truth: new MemoryLog(), random, planted, calm: false };
  const [streamOf, queryOf] = seed % 4 < 2 ? [randomTermsStream, randomCall] : [randomStream, randomQuery];
  const { policy, events } = streamOf(seed, 90);
  const steady = new Authority(world.truth);
  await steady.create("s", { ...policy, clock: "wall" });
  const nodes = [];
  const node = (index) => {
    const clock = () => Date.now() + (random.chance(0.02) ? random.between(-400, 150) : 0);
    if (nodes[index]?.log.crashed !== false) nodes[index] = new Authority(new FlakyLog(world), { clock });
    return nodes[index];
  };
  const expected = (error) =>
    ["UNAVAILABLE", "BAD_INPUT"].includes(error.code) || planted ? sleep(5) : Promise.reject(error);

  const operations = [];
  let step = 0;
  async function client() {
    while (events.length > 0) {
      const { t: _t, valid_from: _from, valid_until: until, ...fields } = events.shift();
      const event = { ...fields, ...(until && { valid_until: Date.now() + 30 * until }), id: `e${events.length}` };
      for (const operation of [{ event }, { query: queryOf(random) }]) {
        for (let tries = 0, result; !result && tries < 4; tries++) {
          const [at, began] = [node(random.between(0, 2)), step++];
          result = await (operation.event
            ? at.append("s", [event]).then(([verdict]) => verdict)
            : at.ask("s", "check", operation.query)
          ).catch(expected);
          operations.push({ ...operation, began, ended: step++, result });
        }
      }
    }
  }
  const [heard, stop] = [[[], []], new AbortController()];
  const subscribers = heard.map(async (messages, index) => {
    const listen = async () => {
      const options = { after: messages.at(-1)?.cursor, signal: stop.signal, ...(index === 1 && { principal: "ann" }) };
      for await (const message of node(random.between(0, 2)).subscribe("s", options)) messages.push(message);
    };
    while (!stop.signal.aborted) await listen().catch(expected);
  });
  const agentRegistry = new AgentRegistry({ concurrency: 2, retries: 0, timeoutMs: 0 });
  const plan = planOf(
    studySchema.parse({ name: "s", cells: [{ family: "controlled", pairs: 3, coordinates: 1, events: 5 }] }),
    true,
    [await agentRegistry.describe("exact")],
  );
  const run = await Run.create(world.truth, "r", plan);
  async function worker(index) {
    for (const at = () => node(3 + index); !(await run.sync()).finished; ) {
      const here = at();
      await Run.open(here.log, "r")
        .then((own) => own.sync())
        .then((own) => work(own, here, agentRegistry, { concurrency: 1, source: generated(plan) }))
        .catch(expected);
    }
  }
  await Promise.all([client(), client(), client(), worker(0), worker(1)]);
  world.calm = true;
  await sleep(12_000);
  stop.abort();
  await Promise.all(subscribers);

  const { events: log, message } = await steady.events("s", { limit: 1_000 }).catch((error) => error);
  if (!log) return { found: [message] };
  const found = violations(operations, [log]).filter((violation) => !violation.includes("allowed after"));
  const differs = (a, b) => !isDeepStrictEqual(a, b);
  const naive = new ReferenceLedger(policy);
  for (const { verdict, ...event } of log)
    if (differs(naive.apply(event), withoutMessage(verdict))) found.push(`verdict ${verdict.seq} is wrong`);
  for (const { query, result } of operations.filter((operation) => operation.query && operation.result)) {
    if (
      result.at > naive.head ||
      differs(naive.check({ ...query, at: result.at, time: result.time }), withoutMessage(result))
    )
      found.push(`a check at ${result.at} is wrong`);
  }
  if (
    differs(
      heard[0].map(({ seq }) => seq),
      log.map(({ verdict }) => verdict.seq),
    )
  )
    found.push("the auditor missed or repeated an event");
  const ended = naive
    .ledger({ time: Date.now() })
    .filter((grant) => [grant.issuer, grant.subject].includes("ann") && grant.state !== "effective");
  const told = heard[1].flatMap(({ ends = [] }) => ends.map(({ grant_id }) => grant_id));
  if (differs([...new Set(told)].sort(), ended.map(({ grant_id }) => grant_id).sort()))
    found.push("the principal was not told of an end");
  let outcomes = 0;
  for await (const { records } of world.truth.read("run/r", 0))
    outcomes += records.filter(({ kind, correct }) => kind === "outcome" && correct).length;
  if (outcomes !== 6) found.push(`${outcomes} outcomes are recorded for 6 episodes`);
  return {
    found,
    trace: JSON.stringify(operations),
    answered: operations.filter(({ result }) => result).length,
    failed: operations.filter(({ result }) => !result).length,
  };
}

async function simulate(seed, planted) {
  vi.useFakeTimers({ now: 1_000_000 });
  let ended = false;
  const result = scenario(seed, planted).finally(() => (ended = true));
  result.catch(() => {});
  for (let steps = 0; !ended; steps++) {
    if (steps === 500_000) throw new Error(`seed ${seed} does not end`);
    await vi.advanceTimersToNextTimerAsync();
  }
  vi.clearAllTimers();
  return result;
}

const [first, last = first] = (process.env.SEEDS ?? "0-19").split("-").map(Number);

test.each(Array.from({ length: last - first + 1 }, (_, index) => first + index))(
  "seed %i breaks no promise",
  async (seed) => {
    const { found, answered, failed } = await simulate(seed);
    expect([found, answered > 150, failed > 0]).toEqual([[], true, true]);
  },
);

test("a seed replays exactly", async () => expect((await simulate(3)).trace).toBe((await simulate(3)).trace));

test.each([
  ["a stale head", /was stale/],
  ["a false acknowledgement", /was lost|damaged/],
  ["a lost revoke", /is wrong/],
])("%s, planted, is found", async (planted, finding) =>
  expect((await simulate(2, planted)).found.join()).toMatch(finding),
);
