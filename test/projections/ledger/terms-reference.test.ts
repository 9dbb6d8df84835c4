import { join } from "node:path";
import { expect, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Connection } from "../../../processors/ledger/stream/connection.ts";
import { openLog } from "../../../processors/log/open.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { Ledger } from "../../../services/library/index.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scratch } from "../../support/processes.ts";
import { withoutMessage } from "../../support/streams.ts";
import { randomCall, randomTermsStream } from "../../support/terms-streams.ts";

const bare = ({ grants }) =>
  grants.map(({ t: _t, ended_at: _at, ended_by: _by, renews_at: _renews, ...grant }) => grant);

async function agreesEverywhere(real, naive, world, projections = true) {
  const random = new Random("calls");
  for (let at = 0; at <= naive.head; at++) {
    for (const when of [{ at }, { at, time: naive.times[at] + random.between(0, 12) }]) {
      const query = { ...randomCall(random, world), ...when };
      expect(withoutMessage(await real.check(query))).toEqual(naive.check(query));
      if (!projections || at % 4 !== 0) continue;
      expect(bare(await real.ledger(when))).toEqual(naive.ledger(when));
      expect(bare(await real.residual(when))).toEqual(naive.residual(when));
      const { actor: _actor, also: _also, ...need } = query;
      const allowed = ["ann", "bob", "cy", "dee", "org"].filter((actor) => naive.check({ ...need, actor }).allowed);
      expect((await real.who(need)).actors.sort()).toEqual(allowed);
    }
  }
}

/** Segments this small put most of the history in the index. */
async function connect(path, index) {
  const options = { index: { path: `${path}-${index}`, segmentEvents: 8, keptEvents: 16 } };
  return new Connection(new Authority(await openLog(path), options));
}

test.each([...Array(8).keys()])(
  "terms agree with the reference at every checkpoint, after reopening, and with the index lost (seed %i)",
  async (seed) => {
    const { policy, events } = randomTermsStream(seed, 120);
    const [naive, path] = [new ReferenceLedger(policy), join(scratch(), "log.db")];
    const first = await connect(path, "a");
    const stream = await first.create("s", policy);
    for (let start = 0; start < events.length; start += 7) {
      const batch = events.slice(start, start + 7);
      expect((await stream.append(batch)).map(withoutMessage)).toEqual(batch.map((event) => naive.apply(event)));
    }
    await agreesEverywhere(stream, naive, "wide");
    await first.close();
    const again = await connect(path, seed % 2 ? "a" : "b");
    await agreesEverywhere(again.stream("s"), naive, "wide");
    await again.close();
  },
);

test.each([0, 1, 2, 3])("one holder has many small budgets, and refused batches are undone (seed %i)", async (seed) => {
  const { policy, events } = randomTermsStream(seed, 400, "crowded");
  const [naive, ledger] = [new ReferenceLedger(policy), new Ledger(policy)];
  for (const [index, event] of events.entries()) {
    if (index % 53 === 20) {
      const doomed = [...events.slice(index, index + 30), { type: "status", text: "", t: 0 }];
      expect(() => ledger.append(doomed)).toThrow(/goes back/);
    }
    expect(withoutMessage(ledger.apply(event))).toEqual(naive.apply(event));
  }
  await agreesEverywhere(ledger, naive, "crowded", false);
});

test("the streams reach every new code", () => {
  const seen = new Set();
  for (let seed = 0; seed < 8; seed++) {
    const { policy, events } = randomTermsStream(seed, 120);
    for (const { code, reasons = [], ...verdict } of new Ledger(policy).append(events))
      for (const each of [code, ...reasons.map((reason) => reason.code), ...Object.keys(verdict)]) seen.add(each);
  }
  const codes = "INVALID_ACTION NOT_OWNER ACTION_EXISTS BUDGET_SPENT ARGUMENT_REFUSED ACTION_NOT_GRANTED";
  expect([...seen]).toEqual(expect.arrayContaining([...codes.split(" "), "also_paths", "remaining", "need"]));
});

test("a ledger that charged only the last grant of a path is caught", () => {
  const differs = (seed) => {
    const { policy, events } = randomTermsStream(seed, 120);
    const [faulty, ledger] = [new ReferenceLedger(policy), new Ledger(policy)];
    return events.some((event) => {
      const verdict = faulty.apply(event);
      if (verdict.outcome === "allow") faulty.charges.at(-1).ids = verdict.path.slice(-1);
      return JSON.stringify(verdict.remaining) !== JSON.stringify(ledger.apply(event).remaining);
    });
  };
  expect([0, 1, 2, 3, 4, 5, 6, 7].some(differs)).toBe(true);
});

test("diff never calls two states the same that some call tells apart, and its witnesses are true", () => {
  const results = new Set();
  for (let seed = 0; seed < 40; seed++) {
    const { policy, events, random } = randomTermsStream(seed, 30);
    const dropped = random.between(0, events.length - 1);
    const [left, right] = [new Ledger(policy), new Ledger(policy)];
    left.append(events);
    right.append(events.with(dropped, { type: "status", text: "", t: events[dropped].t }));
    const comparison = left.diff(right);
    results.add(comparison.result);
    if (comparison.result === "different") {
      const outcomes = [left, right].map((ledger) => ledger.append(comparison.witness).at(-1).outcome);
      expect(outcomes[0]).not.toBe(outcomes[1]);
    }
    for (let step = 0; comparison.result === "same" && step < 100; step++) {
      const { via: _via, ...call } = randomCall(random);
      const event = { type: "attempt", ...call };
      expect(left.apply(event).outcome).toBe(right.apply(event).outcome);
    }
  }
  expect([...results]).toEqual(expect.arrayContaining(["same", "different"]));
});

test("a holder keeps access only by a grant that covers its calls", () => {
  let kept = 0;
  for (let seed = 0; seed < 60; seed++) {
    const { policy, events, random } = randomTermsStream(seed, 50, "crowded");
    const ledger = new Ledger(policy);
    ledger.append(events.filter(({ type }) => type !== "attempt").map(({ budget: _b, period: _p, ...event }) => event));
    const { grants, at, time } = ledger.residual();
    const { grant_id } = random.pick(grants) ?? {};
    if (!grant_id) continue;
    const { keeps } = ledger.impact({ grant_id });
    ledger.apply({ type: "revoke", grant_id, by: "org", t: time });
    for (const access of keeps) {
      for (let asked = 0; asked < 20; asked++) {
        const { action, args } = randomCall(random);
        const call = { actor: access.actor, action, resource: access.resource, args };
        if (ledger.check({ ...call, at }).path?.at(-1) !== access.grant_id) continue;
        expect(ledger.check(call).allowed).toBe(true);
        kept++;
      }
    }
  }
  expect(kept).toBeGreaterThan(10);
});
