/**
 * One run: clients, subscribers and benchmark workers on several nodes, over a log that misbehaves.
 *
 * An operation is a row. It has a `weight`, `draw`s an input, `run`s it on a node, and may meet its `refusals`. Once all
 * is over, `judge` yields what is wrong with an answer, given where the true record stood `before` and `after` it.
 */
import { join } from "node:path";
import { AgentRegistry } from "../../../processors/benchmark/agents/agent-registry.ts";
import { generated } from "../../../processors/benchmark/runs/episode-sources.ts";
import { Run } from "../../../processors/benchmark/runs/run.ts";
import { work } from "../../../processors/benchmark/runs/work.ts";
import { sleep } from "../../../processors/concurrency.ts";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Oversight } from "../../../processors/ledger/oversight/oversight.ts";
import { Stream } from "../../../processors/ledger/stream/stream.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { studySchema } from "../../../schemas/benchmark/plan.ts";
import { planOf } from "../../../services/benchmark/load-plan.ts";
import { scratch } from "../processes.ts";
import { grant, randomQuery, randomStream } from "../streams.ts";
import { randomCall, randomTermsStream } from "../terms-streams.ts";
import { approvals, misusedApprovals } from "./approvals.ts";
import { FlakyLog } from "./flaky-log.ts";
import { differs, TrueRecord } from "./record.ts";
import { reviews } from "./review.ts";
import { views } from "./views.ts";
import { writes } from "./writes.ts";

export const operations = { ...writes, ...views, ...approvals, ...reviews };
const weighted = Object.entries(operations).flatMap(([name, { weight }]) => Array(weight).fill(name));
const operationsOfRun = 330;
const servingNodes = 3;

class World {
  truth = new MemoryLog();
  calm = false;
  /** The last event that a client has been told of. */
  acknowledged = 0;
  answered = [];
  failures = 0;
  nodes = [];
  started = [];
  folder = scratch();

  constructor(seed, random, planted) {
    const [streamOf, queryOf] = seed % 4 < 2 ? [randomTermsStream, randomCall] : [randomStream, randomQuery];
    const { policy, events } = streamOf(seed, operationsOfRun);
    Object.assign(this, { random, planted, policy, events, queryOf, record: new TrueRecord(this.truth, policy) });
  }

  /** A node that has crashed starts again. The first two keep next to nothing in memory, and their index outlives them. */
  node(place = this.random.between(0, servingNodes - 1)) {
    const { random, nodes } = this;
    if (nodes[place]?.log.crashed === false) return nodes[place];
    const clock = () => Date.now() + (random.chance(0.004) ? random.between(-400, 150) : 0);
    const index = place < 2 ? { path: join(this.folder, `${place}.db`), segmentEvents: 4, keptEvents: 0 } : undefined;
    const node = new Authority(new FlakyLog(this), { clock, index });
    // The node would import this on first use, which takes real time, and a seed would then not replay.
    node.oversight = Promise.resolve(new Oversight(":memory:", node.closing.signal));
    this.started.push(node);
    nodes[place] = node;
    return node;
  }

  /** Waits out a failure of the log. With a planted fault, anything may be thrown. */
  tolerate = (error) => (error.code === "UNAVAILABLE" || this.planted ? sleep(5) : Promise.reject(error));

  /** Tries again, under the same key and on any node, while the log fails. */
  async perform(name, input) {
    const { run, refusals = [] } = operations[name];
    for (let tries = 0; tries < 4; tries++) {
      const node = this.node();
      const began = { acknowledged: this.acknowledged, before: this.record.position, isRepeat: tries > 0 };
      const firstMs = Date.now() - 400;
      try {
        const result = await run(new Stream(node, "s"), input, node, this);
        const [ledger, book] = [node.streamCache.cached("s")?.projection, node.requests.books.get("s")];
        // The latest that the node's own clocks can have read: they run ahead after a jump.
        const [last, lastMs] = [ledger, book].map((part) => Math.max(part?.clock.now() ?? 0, Date.now()) + 1);
        const instants = { firstMs, last, lastMs };
        this.answered.push({ name, input, result, ...began, after: this.record.position, instants });
        for (const { seq = 0 } of name === "simulate" ? [] : [result].flat())
          this.acknowledged = Math.max(this.acknowledged, Math.min(seq, this.record.naive.head));
        return;
      } catch (error) {
        if (refusals.includes(error.code)) return;
        this.failures++;
        await this.tolerate(Object.assign(error, { operation: name, input }));
      }
    }
  }

  async runClients() {
    const long = [];
    let drawn = 0;
    const client = async () => {
      while (drawn < operationsOfRun) {
        const name = this.random.pick(weighted);
        const input = operations[name].draw(this, `e${drawn++}`);
        if (input === undefined) continue;
        const done = this.perform(name, input);
        if (operations[name].isLong) long.push(done);
        else await done;
      }
    };
    await Promise.all([client(), client(), client(), client()]);
    await Promise.all(long);
  }

  /** Hears the stream into `messages`, through one node after another. */
  async subscribe(messages, options) {
    const listen = async () => {
      const after = messages.at(-1)?.cursor;
      for await (const message of this.node().subscribe("s", { ...options, after })) messages.push(message);
    };
    while (!options.signal.aborted) await listen().catch(this.tolerate);
  }

  /** Gives how many right outcomes two workers recorded for six episodes. */
  async runWorkers() {
    const agents = new AgentRegistry({ concurrency: 2, retries: 0, timeoutMs: 0 });
    const study = { name: "s", cells: [{ family: "controlled", pairs: 3, coordinates: 1, events: 5 }] };
    const plan = planOf(studySchema.parse(study), true, [await agents.describe("exact")]);
    const run = await Run.create(this.truth, "r", plan);
    const worker = async (place) => {
      while (!(await run.sync()).finished) {
        const here = this.node(place);
        await Run.open(here.log, "r")
          .then((own) => own.sync())
          .then((own) => work(own, here, agents, { concurrency: 1, source: generated(plan) }))
          .catch(this.tolerate);
      }
    };
    await Promise.all([worker(servingNodes), worker(servingNodes + 1)]);
    let outcomes = 0;
    for await (const { records } of this.truth.read("run/r", 0))
      outcomes += records.filter(({ kind, correct }) => kind === "outcome" && correct).length;
    return outcomes;
  }
}

function* subscribersFaults([auditor, principal], { naive, events, present }) {
  if (
    differs(
      auditor.map(({ seq }) => seq),
      events.map(({ verdict }) => verdict.seq),
    )
  )
    yield "the auditor missed or repeated an event";
  const ofAnn = naive.grants.filter((grant) => [grant.issuer, grant.subject].includes("ann"));
  const told = new Set(principal.flatMap(({ ends = [] }) => ends.map(({ grant_id }) => grant_id)));
  const ended = ofAnn.filter((grant) => !naive.live(grant, present)).map(({ grant_id }) => grant_id);
  if (differs([...told].sort(), ended.sort())) yield "the principal was not told of an end";
}

/** Gives what was `found` wrong, and all that was `answered`. It needs simulated timers. */
export async function runWorld(seed, random, planted) {
  const world = new World(seed, random, planted);
  const { record, answered } = world;
  const steady = new Authority(world.truth);
  await steady.create("s", { ...world.policy, clock: "wall" });
  await steady.append("s", [grant("desk", "org", "dee", { resource: "desk/*" })]);
  const [heard, stop] = [[[], []], new AbortController()];
  const subscribers = [
    world.subscribe(heard[0], { signal: stop.signal }),
    world.subscribe(heard[1], { signal: stop.signal, principal: "ann" }),
  ];
  const [outcomes] = await Promise.all([world.runWorkers(), world.runClients()]);
  world.calm = true;
  // Subscribers catch up, and every short window closes, so that no grant is about to expire when they stop.
  await sleep(11_000);
  stop.abort();
  await Promise.all(subscribers);
  const onDisk =
    (await world
      .node(0)
      .fresh("s")
      .then(({ state }) => record.naive.grants.length - state.grants.inMemory, world.tolerate)) ?? 0;
  await Promise.all(world.started.map((node) => node.close()));

  const keys = record.events.flatMap(({ id }) => id ?? []);
  const found = [
    ...record.found,
    ...answered.flatMap((each) =>
      [...operations[each.name].judge(each, record)].map((fault) => `${each.name} ${fault}`),
    ),
    ...misusedApprovals(record),
    ...subscribersFaults(heard, record),
    ...(new Set(keys).size < keys.length ? ["an event was doubled"] : []),
    ...(outcomes === 6 ? [] : [`${outcomes} outcomes are recorded for 6 episodes`]),
  ];
  return { found, answered, failures: world.failures, onDisk };
}
