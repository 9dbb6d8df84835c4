/**
 * Seeded runs that interleave approvals, path locks, revokes, expiry, cancellation, input and tasks, through the real
 * gate and ledger on a simulated clock. The test is the client, the server and the administrator.
 */
import { afterEach, beforeEach, expect, test, vi } from "vitest";
import { Random } from "../../../projections/benchmark/random.ts";
import { GatedCall } from "../../../services/gate/calls/gated-call.ts";
import { connect } from "../../../services/library/connect.ts";
import { writeTree } from "../../support/gate.ts";
import { gateRig, turns } from "../../support/gate-rig.ts";
import { scratch } from "../../support/processes.ts";
import { grant, revoke } from "../../support/streams.ts";

const folder = scratch();
writeTree(folder, { "a/x": "", "b/x": "" });
// Each call has a resource of its own, so that one grant or one approval is all its authority.
const entry = { action: "Operate", resource: "calls/{n}", arguments: { n: "name", path: "path" } };
const map = { version: 2, root: ".", tools: { plain: entry, asking: { ...entry, approval: true } } };
const stream = "acme";
const runs = Number(process.env.SEEDS ?? 2_000);

beforeEach(() => vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout", "Date", "performance"] }));
afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

/** The ledger at a distance. Only the answer to a read of authority is not delayed: no gate could know of a revoke behind it. */
function distant(backend, random, onAsked) {
  const delayed = (ask, isAuthority) => {
    return async (...args) => {
      onAsked();
      await turns(random.between(0, 2));
      const answer = await ask(...args);
      if (!isAuthority) await turns(random.between(0, 4));
      return answer;
    };
  };
  return {
    append: delayed(backend.append.bind(backend), true),
    checks: delayed(backend.checks.bind(backend), true),
    ask: delayed(backend.ask.bind(backend)),
    subscribe: backend.subscribe.bind(backend),
    requests: {
      ask: delayed(backend.requests.ask.bind(backend.requests)),
      get: delayed(backend.requests.get.bind(backend.requests)),
    },
  };
}

class World {
  faults = [];
  calls = [];
  /** The requests that the server has yet to answer. */
  atServer = [];
  tasks = new Map();
  background = [];
  /** How often the gate has turned to the ledger. */
  asked = 0;

  constructor(seed, backend, seen) {
    this.random = new Random("gate", seed);
    this.backend = backend;
    this.see = (what) => seen.set(what, (seen.get(what) ?? 0) + 1);
    const onSent = (message) => this.receive(message);
    this.rig = gateRig({
      backend: distant(backend, this.random, () => this.asked++),
      stream,
      folder,
      map,
      approvalMs: 8_000,
      onSent,
    });
    this.isModern = this.random.chance(0.3);
  }

  receive(message) {
    const { id, method, params } = message;
    if (method === "tasks/cancel") this.tasks.delete(params.taskId);
    if (method === "server/discover") this.atServer.push(message);
    if (!["tools/call", "tasks/update"].includes(method)) return;
    const call = this.calls[params.arguments?.n ?? Number(params.taskId)];
    if (call.isRevoked) this.faults.push("sent after its revoke");
    if (Date.now() >= call.validUntil) this.faults.push("sent after its expiry");
    if (call.grant === undefined) this.faults.push("sent with no authority");
    if (call.cancelled === id) this.faults.push("sent after it was cancelled");
    this.see(method === "tasks/update" ? "task input" : params.requestState ? "resend" : `sent ${call.name}`);
    call.wasSent = true;
    this.atServer.push(message);
  }

  pick(holds) {
    const fitting = this.calls.filter(holds);
    return fitting.length === 0 ? undefined : this.random.pick(fitting);
  }

  ask(call, more) {
    const params = { name: call.name, arguments: { n: call.n, path: call.path }, ...more };
    call.id = this.rig.ask("tools/call", params, this.isModern);
    call.ids.push(call.id);
  }

  answerTo(call) {
    const result = this.rig.answers.get(call.id)?.[0].result;
    return result?.task ?? result;
  }

  async start() {
    const { random } = this;
    const [n, name] = [this.calls.length, random.pick(["plain", "asking"])];
    const call = { n, name, path: random.pick(["a", "a", "a/x", "a/new", "b"]), ids: [], validUntil: Infinity };
    this.calls.push(call);
    if (name === "plain") {
      call.grant = `g${n}`;
      const expiry = random.chance(0.3) && { valid_until: Date.now() + random.pick([300, 2_000]) };
      call.validUntil = expiry ? expiry.valid_until : Infinity;
      const terms = { resource: `calls/${n}`, budget: { calls: 1 }, ...expiry };
      await this.backend.append(stream, [grant(call.grant, "org", "bot", terms)]);
    }
    this.ask(call);
  }

  async answerRequest() {
    const [request] = (await this.backend.requests.list(stream, {})).requests;
    if (request === undefined) return;
    const call = this.calls[Number(request.resource.slice("calls/".length))];
    const answering = this.random.chance(0.9) ? "approve" : "decline";
    if (answering === "approve") call.grant = null;
    await this.backend.requests.answer(stream, request.request, answering, {});
    const { events } = await this.backend.events(stream);
    const approval = events.find(({ type, resource }) => type === "grant" && resource === request.resource);
    Object.assign(call, approval && { grant: approval.grant_id, validUntil: approval.valid_until ?? Infinity });
  }

  /** It runs beside the steps that follow, and its acknowledgement takes one turn to reach the administrator. */
  revoke() {
    const call = this.pick(({ grant, isRevoking }) => grant && !isRevoking);
    if (call === undefined) return;
    call.isRevoking = true;
    const revoking = async () => {
      await turns(this.random.between(0, 8));
      const [{ outcome }] = await this.backend.append(stream, [revoke(call.grant)]);
      await turns();
      call.isRevoked = outcome === "accepted";
      if (!call.wasSent) this.see("revoked before it was sent");
    };
    this.background.push(revoking());
  }

  cancel() {
    const call = this.pick(({ id }) => !this.rig.answers.has(id));
    if (call === undefined) return;
    call.cancelled = call.id;
    this.rig.cancel(call.id);
  }

  /** The server answers even what was cancelled. */
  serve(kind = this.random.pick(["done", "input", "task"])) {
    const [{ id, method, params } = {}] = this.atServer.splice(this.random.between(0, 1) % this.atServer.length, 1);
    if (id === undefined) return;
    const taskId = String(params.arguments?.n);
    const task = { taskId, status: "working" };
    const results = {
      done: {},
      input: { resultType: "input_required", requestState: `s${id}` },
      task: this.isModern ? { resultType: "task", ...task } : { task },
    };
    const given = method === "tools/call" ? kind : "done";
    if (given === "task") this.tasks.set(taskId, true);
    this.rig.serverSays({ id, result: results[given] });
  }

  bringInput(call = this.pick((one) => this.answerTo(one)?.requestState || this.answerTo(one)?.taskId)) {
    const { requestState, taskId } = (call && this.answerTo(call)) ?? {};
    if (requestState) this.ask(call, { requestState, inputResponses: {} });
    else if (taskId) call.ids.push(this.rig.ask("tasks/update", { taskId, inputResponses: {} }, this.isModern));
  }

  endTask([taskId] = this.tasks.keys()) {
    if (!this.tasks.delete(taskId)) return;
    this.rig.serverSays({ method: "notifications/tasks", params: { taskId, status: "completed" } });
  }

  async wait(ms = this.random.pick([30, 600, 1_100, 3_000])) {
    // Time moves only once the work under way has had its turns, or a check would seem to take seconds.
    for (let left = ms; left > 0; left -= 600) {
      await turns(8);
      vi.advanceTimersByTime(Math.min(left, 600));
    }
    await turns();
  }

  async play() {
    const steps = [
      ...["start", "start", "start", "answerRequest", "answerRequest", "answerRequest", "serve", "serve", "serve"],
      ...["bringInput", "bringInput", "revoke", "revoke", "cancel", "endTask", "wait"],
    ];
    for (let step = 0; step < 20; step++) {
      await this[step < 2 ? "start" : this.random.pick(steps)]();
      await turns(this.random.pick([0, 1, 4, 12]));
    }
    await Promise.all(this.background);
  }

  /** Either the connection closes on whatever is under way, or the server and the client finish all of it. */
  async finish() {
    const { rig } = this;
    if (this.random.chance(0.7)) {
      for (let round = 0; round < 60 && rig.gate.load > 0; round++) {
        this.serve("done");
        this.endTask();
        for (const call of this.calls) if (this.answerTo(call)?.requestState) this.bringInput(call);
        await this.wait(1_100);
      }
      if (rig.gate.load > 0) this.faults.push("a call never ended");
    }
    await rig.close();
    while (this.atServer.length > 0) this.serve("done");
    await this.wait(1_100);
    const { asked } = this;
    await this.wait(1_100);
    if (this.asked > asked) this.faults.push("a call was still watched");
    if (rig.isLocked()) this.faults.push("a path was left locked");
    if (this.tasks.size > 0) this.faults.push("a task was left running");
    if (rig.gate.load > 0) this.faults.push("a request was left open");
    if ([...rig.answers.values()].some(({ length }) => length > 1)) this.faults.push("a request was answered twice");
    this.faults.push(...rig.warnings);
    for (const result of rig.counts) this.see(result);
    await this.checkRecord();
  }

  async checkRecord() {
    const { events } = await this.backend.events(stream);
    const endings = events.filter(({ attempt }) => attempt !== undefined);
    for (const { n, wasSent } of this.calls) {
      const charges = events.filter(
        ({ resource, verdict }) => resource === `calls/${n}` && verdict.outcome === "allow",
      );
      if (charges.length > 1 || (wasSent && charges.length === 0)) this.faults.push("a call was not charged once");
      const ends = endings.filter(({ attempt }) => attempt === charges[0]?.verdict.seq);
      if (ends.length !== charges.length) this.faults.push("a charge has no single ending");
    }
  }
}

async function simulate(seed, seen = new Map()) {
  const { backend } = await connect(":memory:");
  await backend.create(stream, { owner: "org", clock: "wall" });
  const world = new World(seed, backend, seen);
  await world.play();
  await world.finish();
  await backend.close();
  await turns(4);
  vi.advanceTimersByTime(10_000);
  if (vi.getTimerCount() > 0) world.faults.push("a timer was left running");
  vi.clearAllTimers();
  return world.faults;
}

test(`in ${runs} runs no call is sent without its authority, and nothing is left held`, async () => {
  const seen = new Map();
  for (let seed = 0; seed < runs; seed++) expect([seed, await simulate(seed, seen)]).toEqual([seed, []]);
  const reached = ["sent plain", "sent asking", "resend", "task input", "revoked before it was sent"];
  const rare = [...reached, "done", "denied", "revoked", "cancelled"].filter((what) => !(seen.get(what) > runs / 20));
  expect(rare).toEqual([]);
}, 300_000);

async function finds(fault) {
  for (let seed = 0; seed < 500; seed++) if ((await simulate(seed)).includes(fault)) return true;
  return false;
}

/** Replaces one step of a call. The replacement is given the real one. */
function plant(step, faulty) {
  const real = GatedCall.prototype[step];
  vi.spyOn(GatedCall.prototype, step).mockImplementation(function (...args) {
    return faulty(this, (...others) => real.apply(this, others), ...args);
  });
}

/** As release 0.2.0 did, an approved call is decided first, and waits for its paths afterwards. */
function plantLateLock(lockAndGoOn) {
  plant("queue", async (call, queue) => {
    if (call.state !== "awaitingApproval") return queue();
    call.enter("queued");
    return call.map();
  });
  plant("send", async (call, send, mapped) => {
    const { locks } = call.context.settings;
    if (call.unlock === undefined) await lockAndGoOn(call, locks, mapped.paths);
    return send(mapped);
  });
}

test("a gate that reads an approved call's authority before it waits for a path is caught", async () => {
  plantLateLock(async (call, locks, paths) => {
    const { signal } = call.request.closed;
    while (locks.conflicts(paths) && !signal.aborted) await locks.released.next(signal);
    call.unlock = locks.lock(paths);
    // It listened for the end of its authority only from here on.
    if (!signal.aborted) call.stopped = new AbortController();
  });
  expect(await finds("sent after its revoke")).toBe(true);
});

test("a gate whose abandoned call goes on to take its lock is caught", async () => {
  plantLateLock(async (call, locks, paths) => {
    const locking = async () => {
      while (locks.conflicts(paths)) await locks.released.next();
      call.unlock = locks.lock(paths);
    };
    await Promise.race([locking(), call.until(call.stopped.signal)]);
  });
  expect(await finds("a path was left locked")).toBe(true);
});

test("a gate that sends a retry without reading its authority again is caught", async () => {
  plant("confirm", async (call, confirm) => (call.state === "queued" ? call.enter("confirming") : confirm()));
  expect(await finds("sent after its revoke")).toBe(true);
});
