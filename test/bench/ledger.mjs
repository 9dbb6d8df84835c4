import { Random } from "../../dist/projections/benchmark/random.js";
import { Ledger } from "../../dist/services/library/index.js";
import { grant, revoke } from "../support/events.mjs";
import { atMost, figure, liveBytes, median, microseconds, row, seconds } from "./measure.mjs";
import { asSent, batches, chains, events, questions } from "./workload.mjs";

const all = chains(1_000_000);
const before = await liveBytes();
const ledger = new Ledger({ owner: "org" });
for (const batch of batches(events(all), 1_000)) ledger.append(asSent(batch));
// Whatever checks build is weighed too.
for (const { query } of questions(all, 20_000)) ledger.allows(query);
row(
  "Bytes for each grant, at 1,000,000",
  ((await liveBytes()) - before) / 1e6,
  atMost(300),
  "heap and array buffers, with identifiers and the table of holdings",
);

const random = new Random("checkpoints");
const asked = questions(all, 200_000).map(({ query }) => query);
const [head, past] = [() => ledger.head, () => random.between(0, ledger.head)].map((at) =>
  asSent(asked.map((query) => ({ ...query, at: at() }))),
);
const [atHead, inPast] = [head, past].map((queries) => microseconds(queries, (query) => ledger.check(query)));
row(
  "Check at a random past checkpoint, over one that names the last",
  inPast / atHead,
  atMost(1.5),
  `${figure(inPast)} and ${figure(atHead)} µs`,
);

const deaths = {
  revoked: (actor, n) => [grant(`${actor}${n}`, "org", actor), revoke(`${actor}${n}`)],
  expired: (actor, n) => [
    grant(`${actor}${n}`, "org", actor, { valid_until: ledger.head + 2 }),
    { type: "status", text: "" },
  ],
  "ended by one cascade": (actor, n, count) => [
    ...(n === 0 ? [grant(`top ${actor}`, "org", `boss ${actor}`)] : []),
    grant(`${actor}${n}`, `boss ${actor}`, actor),
    ...(n === count - 1 ? [revoke(`top ${actor}`)] : []),
  ],
};
for (const [how, eventsOf] of Object.entries(deaths)) {
  const actors = [16, 100_000].map((count) => {
    for (let n = 0; n < count; n++) ledger.append(eventsOf(`${how} ${count}:`, n, count));
    return `${how} ${count}:`;
  });
  const times = () =>
    actors.map((actor) =>
      microseconds([{ actor, action: "edit_doc", resource: "docs/plan", at: ledger.head }], (query) =>
        ledger.check(query),
      ),
    );
  const denied = times();
  for (const actor of actors) ledger.apply(grant(`live ${actor}`, "org", actor));
  const allowed = times();
  const from = `denied ${denied.map(figure).join(" and ")} µs; allowed ${allowed.map(figure).join(" and ")} µs`;
  row(
    `Check with 100,000 dead grants (${how}), over 16`,
    Math.max(denied[1] / denied[0], allowed[1] / allowed[0]),
    atMost(3),
    from,
  );
}

async function cascade(size) {
  const times = [];
  for (let round = 0; round < 5; round++) {
    const top = `tree ${size} ${round}`;
    for (let n = 0; n <= size; n++)
      ledger.apply(grant(`${top} ${n}`, n === 0 ? "org" : `p${(n - 1) >> 2}`, `p${n}`, { resource: top }));
    times.push(await seconds(() => ledger.apply(revoke(`${top} 0`))));
  }
  return median(times) * 1000;
}
const times = new Map();
for (const size of [100_000, 10_000, 1_000_000]) times.set(size, await cascade(size));
for (const size of [100_000, 1_000_000]) {
  const [large, small] = [times.get(size), times.get(size / 10)];
  row(
    `Revoke with ${figure(size)} descendants, over ${figure(size / 10)}`,
    large / small,
    atMost(12),
    `${figure(large)} and ${figure(small)} ms`,
  );
}
