/** The scenarios in this process. test/integration/scenarios-*.test.ts have the command line, the gate and the console. */
import { afterAll, beforeAll, describe, expect, test, vi } from "vitest";
import { Ledger, open } from "../../services/library/index.ts";
import { adminToken, workplace } from "../support/processes.ts";
import {
  calls,
  onConnection,
  overHttp,
  policy,
  runScenario,
  scenarios,
  stepCount,
  testScenarios,
} from "../support/scenarios/runner.ts";

let [service, local] = [];
beforeAll(async () => {
  const here = workplace();
  service = await here.serve();
  vi.stubEnv("RESIDUALAUTH_ADMIN_TOKEN", adminToken);
  local = await open(here.log);
});
afterAll(() => local?.close());

const everyCall = (row) => Object.fromEntries(calls.map((call) => [call, row]));
const needsNoToken = ({ about }) => about !== "token";

describe("over HTTP", () => {
  testScenarios(() => service, { rows: everyCall({ run: overHttp }), least: { did: stepCount } });

  test("a surface that drops a budget is caught", async () => {
    const grant = { run: (step, place) => overHttp({ ...step, args: { ...step.args, budget: undefined } }, place) };
    await expect(runScenario(service, { rows: { grant } }, scenarios[0])).rejects.toThrow(/"call":"check"/);
  });
});

describe("the library, on the service's own log file", () => {
  const row = { can: needsNoToken, run: (step, place) => onConnection(local, step, place) };
  testScenarios(() => service, { rows: everyCall(row), least: { did: 83 } });
});

/** A `Ledger` shares no log. So the service is kept in step with it, and it is given the events of what it cannot do. */
describe("the Ledger in memory", () => {
  async function catchUp({ ledger, owner, clock }) {
    const { events } = await owner.events({ after: ledger.head });
    clock.now = events.at(-1)?.t ?? clock.now;
    for (const { verdict, ...event } of events) expect(ledger.apply(event).outcome).toBe(verdict.outcome);
  }
  const asks = { can: needsNoToken, run: ({ call, args }, { ledger }) => ledger[call](args) };
  const writes = (write) => ({
    can: (step) => needsNoToken(step) && !(step.call === "grant" && step.args.ttl),
    async run(step, place) {
      if (!step.fails) await overHttp(step, place);
      place.clock.now = (await place.owner.info()).t;
      return write(place.ledger, step);
    },
  });
  const records = writes((ledger, { call, args }) => ledger.apply({ type: call, ...args }));
  testScenarios(() => service, {
    rows: {
      amend: records,
      grant: records,
      revoke: records,
      attempt: records,
      reissue: writes((ledger, { args }) => ledger.reissue(args)),
      check: asks,
      who: asks,
      what: asks,
      impact: asks,
    },
    async begin(owner) {
      const clock = { now: 0 };
      const scene = { clock, ledger: new Ledger(policy, { clock: () => clock.now }) };
      await catchUp({ ...scene, owner });
      return scene;
    },
    afterSetUp: catchUp,
    least: { did: 37 },
  });
});
