import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { Random } from "../../../projections/benchmark/random.ts";
import { Ledger, open } from "../../../services/library/index.ts";
import { ReferenceLedger } from "../../reference/ledger.ts";
import { scratch } from "../../support/processes.ts";
import { sortedGraph } from "../../support/sorted-graph.ts";
import { grant, randomQuery, randomStream, revoke, withoutMessage } from "../../support/streams.ts";

const bare = ({ grants }) => grants.map(({ t: _t, ended_at: _at, ended_by: _by, ...grant }) => grant);

/** Works on a Ledger and on a Stream alike. */
async function agreesEverywhere(real, naive, world, projections = true) {
  const random = new Random("queries");
  for (let at = 0; at <= naive.head; at++) {
    const later = naive.times[at] + random.between(0, 12);
    for (const when of [{ at }, { at, time: later }, { time: later }]) {
      for (let asked = 0; asked < 3; asked++) {
        const query = { ...randomQuery(random, world), ...when };
        expect(await real.check(query)).toEqual(naive.check(query));
      }
      if (!projections || (when.time !== undefined && at % 5 !== 0)) continue;
      expect(bare(await real.ledger(when))).toEqual(naive.ledger(when));
      expect(bare(await real.residual(when))).toEqual(naive.residual(when));
      expect(sortedGraph(await real.graph({ ...when, closure: true }))).toEqual(naive.graph(when));
      const { actor: _actor, ...need } = { ...randomQuery(random, world), ...when };
      const everyone = [...new Set(["org", ...naive.grants.map(({ subject }) => subject)])];
      expect((await real.who(need)).actors.sort()).toEqual(
        everyone.filter((actor) => naive.check({ ...need, actor }).allowed).sort(),
      );
      expect(bare(await real.what({ actor: "ann", ...when }))).toEqual(
        naive.ledger(when).filter((g) => g.subject === "ann" && g.state === "effective"),
      );
    }
  }
}

describe("the ledger agrees with the naive reference", () => {
  test.each([...Array(12).keys()])(
    "on every verdict, check and projection, before and after reopening (seed %i)",
    async (seed) => {
      const { policy, events } = randomStream(seed, 90);
      const [naive, path] = [new ReferenceLedger(policy), join(scratch(), "log.db")];
      let log = await open(path);
      const stream = await log.create("s", policy);
      for (let start = 0; start < events.length; start += 7) {
        const batch = events.slice(start, start + 7);
        expect((await stream.append(batch)).map(withoutMessage)).toEqual(batch.map((event) => naive.apply(event)));
      }
      await agreesEverywhere(stream, naive, "wide");
      await log.close();
      log = await open(path);
      await agreesEverywhere(log.stream("s"), naive, "wide");
      await log.close();
    },
  );

  test.each([0, 1])("where resources hide dot segments (seed %i)", async (seed) => {
    const { policy, events } = randomStream(seed, 90, "dotted");
    const [naive, ledger] = [new ReferenceLedger(policy), new Ledger(policy)];
    expect(ledger.append(events).map(withoutMessage)).toEqual(events.map((event) => naive.apply(event)));
    await agreesEverywhere(ledger, naive, "dotted");
  });

  test.each([...Array(6).keys()])(
    "where one holder has hundreds of grants, and refused batches are undone (seed %i)",
    async (seed) => {
      const { policy, events } = randomStream(seed, 700, "crowded");
      const [naive, ledger] = [new ReferenceLedger(policy), new Ledger(policy)];
      for (const [index, event] of events.entries()) {
        if (index % 97 === 50) {
          const doomed = [...events.slice(index, index + 30), { type: "status", text: "", t: 0 }];
          expect(() => ledger.append(doomed)).toThrow(/goes back/);
        }
        expect(withoutMessage(ledger.apply(event))).toEqual(naive.apply(event));
      }
      await agreesEverywhere(ledger, naive, "crowded", false);
    },
  );

  test.each([...Array(6).keys()])(
    "where most of a holder's grants stand, with windows of every kind (seed %i)",
    async (seed) => {
      const random = new Random("windows", seed);
      const policy = { owner: "org", revocation: seed % 2 ? "persistent" : "cascading" };
      const [naive, ledger] = [new ReferenceLedger(policy), new Ledger(policy)];
      for (let t = 1; t <= 500; t++) {
        const opens = Math.max(0, t + random.pick([-20, 0, 15, 15, 300, 300, 300]));
        const valid_until = random.chance(0.02)
          ? random.pick([null, Number.MAX_SAFE_INTEGER])
          : opens + random.between(1, seed < 3 ? 12 : 200);
        const [issuer, subject] = random.chance(0.7) ? ["org", "ann"] : ["ann", "bob"];
        const terms = { resource: "docs/a", valid_from: opens, valid_until, delegable: random.chance(0.5) };
        const event = random.chance(0.04) ? revoke(`g${random.between(0, t)}`) : grant(`g${t}`, issuer, subject, terms);
        expect(withoutMessage(ledger.apply(event))).toEqual(naive.apply(event));
      }
      await agreesEverywhere(ledger, naive, "crowded", false);
    },
  );

  test("impact foretells what a revoke then does", () => {
    let [lost, kept] = [0, 0];
    for (let seed = 0; seed < 60; seed++) {
      const { policy, events, random } = randomStream(seed, 60, seed % 3 ? "wide" : "crowded");
      const ledger = new Ledger(policy);
      ledger.append(events);
      const { grants, time } = ledger.residual();
      const { grant_id } = random.pick(grants) ?? {};
      if (!grant_id) continue;
      const { ended, loses, keeps } = ledger.impact({ grant_id });
      expect(ledger.apply({ type: "revoke", grant_id, by: "org", t: time }).ended).toBe(ended.length);
      for (const access of [...loses, ...keeps]) {
        const from = Math.max(time, grants.find((grant) => grant.grant_id === access.grant_id).valid_from);
        const { actor, privilege: action, resource, purpose } = access;
        expect(ledger.check({ actor, action, resource, purpose, time: from }).allowed).toBe("by" in access);
      }
      [lost, kept] = [lost + loses.length, kept + keeps.length];
    }
    expect(Math.min(lost, kept)).toBeGreaterThan(5);
  });

  test("the random streams reach every code, so the agreement means something", () => {
    const seen = new Set();
    for (let seed = 0; seed < 12; seed++) {
      const { policy, events } = randomStream(seed, 90);
      const naive = new ReferenceLedger(policy);
      for (const verdict of events.map((event) => naive.apply(event))) seen.add(verdict.code ?? verdict.outcome);
      const random = new Random(seed);
      for (let asked = 0; asked < 200; asked++)
        for (const { code } of naive.check(randomQuery(random)).reasons ?? []) seen.add(code);
    }
    expect(seen.size).toBe(7 + 8 + 4);
  });

  test("a ledger that forgot to cascade is caught", async () => {
    const { policy, events } = randomStream(0, 90);
    const [naive, faulty] = [new ReferenceLedger(policy), new Ledger({ ...policy, revocation: "persistent" })];
    for (const event of events) naive.apply(event);
    faulty.append(events);
    await expect(agreesEverywhere(faulty, naive, "wide")).rejects.toThrow(/expected/);
  });
});
