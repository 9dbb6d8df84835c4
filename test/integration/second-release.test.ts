/** Release 0.2.0, built from its commit, gives the same verdicts, answers, digests and hash chains. */
import { join } from "node:path";
import { beforeAll, describe, expect, test } from "vitest";
import { Ledger, open } from "../../services/library/index.ts";
import { launch, workplace } from "../support/processes.ts";
import { expectSameAnswers } from "../support/same-answers.ts";
import { attempt, grant, mayEdit, randomQuery, randomStream, revoke } from "../support/streams.ts";
import { randomCall, randomTermsStream } from "../support/terms-streams.ts";
import { noRelease, secondRelease } from "./release.mjs";

describe.skipIf(noRelease)(`release 0.2.0${noRelease ? ` (skipped: ${noRelease})` : ""}`, () => {
  let [command, old] = [];
  beforeAll(async () => {
    command = secondRelease();
    old = await import(join(command, "../../library/index.js"));
  });

  test.each([...Array(16).keys()])(
    "decides a seeded stream alike, to the letter of each message (seed %i)",
    async (seed) => {
      const [streamOf, ask] = seed % 4 < 2 ? [randomStream, randomQuery] : [randomTermsStream, randomCall];
      const world = seed % 8 < 4 ? "wide" : "crowded";
      const { policy, events } = streamOf(seed, 300, world);
      const [ours, theirs] = [new Ledger(policy), new old.Ledger(policy)];
      expect(JSON.stringify(ours.append(events))).toBe(JSON.stringify(theirs.append(events)));
      await expectSameAnswers(ours, theirs, { events, queryOf: (random) => ask(random, world) }, 30);
    },
  );

  test("its log, snapshot and index open, with its sub-agents and approvals, and it goes on sharing them", async () => {
    const here = workplace();
    const theirs = await old.open(here.log);
    const before = await theirs.create("s", { owner: "org" });
    await before.grant(grant("top", "org", "lead", { budget: { calls: 1e6 } }));
    const made = await before.delegate({ issuer: "lead", name: "helper", delegable: true });
    const { request } = await before.request(mayEdit("bot"));
    const [approval] = (await before.approve(request, { by: "lead" })).grants;
    for (let round = 0; round < 3; round++) {
      const ids = Array.from({ length: 2_500 }, (_, n) => `t${round}-${n}`);
      await before.append(ids.flatMap((id) => [grant(id, "lead", id), attempt(id, { id }), revoke(id)]));
    }
    await theirs.close();

    const [ours, again] = [await open(here.log), await old.open(here.log)];
    const [after, still] = [ours.stream("s"), again.stream("s")];
    for (const at of [3, 5, 4_000, 22_503]) {
      for (const [name, query] of [
        ["check", mayEdit("t0-0")],
        ["residual", {}],
        ["ledger", { after: 700, limit: 9 }],
      ])
        expect(await after[name]({ ...query, at })).toEqual(await still[name]({ ...query, at }));
    }
    expect((await after.apply(attempt("t0-0", { id: "t0-0" }))).seq).toBe(5);
    expect((await after.request(mayEdit("other"))).approvers, `${made.subject} is no person`).toEqual(["lead", "org"]);
    expect(await after.simulate([revoke(approval)], { at: 3 })).toMatchObject([{ ended: 1 }]);
    await Promise.all([ours.close(), again.close()]);
    const service = await here.serve();
    const places = { left: { stream: "s", at: 4_000 }, right: { stream: "s" } };
    expect(await (await service.call("POST", "/v1/diff", places)).json()).toMatchObject({ result: "different" });
    await service.stop();
    const options = { cwd: here.cwd, env: { RESIDUALAUTH_LOG: here.log } };
    const signed = await launch(process.execPath, [command, "head", "--stream", "s", "--json"], options).done;
    expect((await here.json("head --stream s")).statement).toEqual(JSON.parse(signed.out).statement);
  });
});
