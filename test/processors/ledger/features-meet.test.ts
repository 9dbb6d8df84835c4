/** Faults between two features, each cut down from a seed of the simulation. */

import { expect, onTestFinished, test } from "vitest";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { Meter } from "../../../processors/ledger/meter.ts";
import { MemoryLog } from "../../../processors/log/memory.ts";
import { defaultQuotas } from "../../../schemas/quotas.ts";
import { open } from "../../../services/library/index.ts";
import { attempt, grant, mayEdit, revoke } from "../../support/streams.ts";

async function streamOf(revocation, ...events) {
  const log = await open(":memory:");
  onTestFinished(() => log.close());
  const stream = await log.create("s", { owner: "org", revocation });
  await stream.append(events);
  return stream;
}
const kindsOf = async (stream, id) =>
  (await stream.review()).findings.filter(({ grant_id }) => grant_id === id).map(({ kind }) => kind);

test.each(["cascading", "persistent"])(
  "an offboarding that was cut off after its revokes is finished by the next, for sub-agents too (%s)",
  async (revocation) => {
    const stream = await streamOf(revocation, grant("top", "org", "lead"), grant("other", "org", "peer"));
    const middle = await stream.delegate({ name: "middle", issuer: "lead", delegable: true });
    const [own, peers] = [middle.subject, "peer"].map((issuer) => stream.delegate({ name: "task", issuer }));
    const ask = async (made, resource) => (await stream.request(mayEdit((await made).subject, { resource }))).request;
    const ids = [await ask(own, "a"), await ask(own, "b"), await ask(peers, "c")];
    await stream.approve(ids[0]);
    await stream.apply(revoke("top"));
    await stream.offboard({ subject: "lead", by: "org" });
    const states = await Promise.all(ids.map(async (id) => (await stream.getRequest(id)).state));
    expect(states).toEqual(["void", "declined", "open"]);
  },
);

test.each([
  ["has ended", "persistent", {}, [revoke("top")]],
  ["has spent its budget", "cascading", { budget: { calls: 3 } }, []],
])("review advises no new grant from a parent that %s", async (_why, revocation, terms, last) => {
  const stream = await streamOf(
    revocation,
    grant("top", "org", "lead", { resource: "docs/*", ...terms }),
    grant("low", "lead", "ann", { budget: { calls: 2 } }),
    grant("wide", "lead", "bob", { resource: "docs/*" }),
    attempt("ann"),
    attempt("ann"),
  );
  expect(await kindsOf(stream, "low")).toEqual(["budget_low"]);
  await stream.append([attempt("bob"), ...last]);
  const kinds = [...(await kindsOf(stream, "low")), ...(await kindsOf(stream, "wide"))];
  expect(kinds.filter((kind) => kind !== "endless")).toEqual([]);
});

test("review gives a sub-agent no plain grant, which would end its token and let it approve", async () => {
  const stream = await streamOf("cascading", grant("top", "org", "lead", { resource: "docs/*" }));
  for (const terms of [{ delegable: true }, { budget: { calls: 2 } }]) {
    const { subject, grant_id } = await stream.delegate({ name: "task", issuer: "lead", ...terms });
    await stream.append([attempt(subject), attempt(subject)]);
    expect(await kindsOf(stream, grant_id)).toEqual([]);
  }
});

test("a subscriber whose cursor is ahead of a slow node's clock is told of an end that it has passed", async () => {
  const slow = new Authority(new MemoryLog(), { clock: () => 1_000 });
  onTestFinished(() => slow.close());
  await slow.create("s", { owner: "org", clock: "wall" });
  await slow.append("s", [grant("short", "org", "ann", { valid_until: 1_100 }), attempt("ann")]);
  const heard = [];
  // It reconnects after each message, from a cursor that a faster node gave it.
  while (heard.at(-1)?.type !== "attempt") {
    for await (const message of slow.subscribe("s", { principal: "ann", after: heard.at(-1)?.cursor ?? "0@1200" })) {
      heard.push(message);
      break;
    }
  }
  expect(heard.flatMap(({ ends = [] }) => ends)).toEqual([{ grant_id: "short", code: "EXPIRED", cause: "short" }]);
});

async function meteredStream(...events) {
  const authority = new Authority(new MemoryLog());
  onTestFinished(() => authority.close());
  await authority.create("s", { owner: "org" });
  await authority.append("s", [grant("top", "org", "ann"), ...events]);
  const payer = { quotas: defaultQuotas, steps: 0, requireSteps() {}, chargeSteps: (steps) => (payer.steps += steps) };
  return { authority, payer, writer: () => ({ account: "ann", meter: new Meter(payer) }) };
}

test("a stop never overtakes the grant that it names", async () => {
  const { authority, writer } = await meteredStream();
  const [, , [verdict]] = await Promise.all([
    authority.append("s", [attempt("ann")], writer()),
    authority.append("s", [grant("k", "ann", "bob")], writer()),
    authority.append("s", [revoke("k", "ann")], { isStop: true }),
  ]);
  expect(verdict.outcome).toBe("accepted");
});

test("a batch that is undone pays for the search tree that it drops", async () => {
  const many = Array.from({ length: 2_000 }, (_, n) => grant(`g${n}`, "ann", "bob"));
  const { authority, payer, writer } = await meteredStream(...many, { ...attempt("bob"), id: "key" });
  const undone = [grant("more", "ann", "bob"), { ...attempt("bob", { resource: "other" }), id: "key" }];
  await expect(authority.append("s", undone, writer())).rejects.toThrow("was already");
  expect(payer.steps).toBeGreaterThanOrEqual(20_000);
});
