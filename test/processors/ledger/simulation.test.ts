/** Every operation at once, on nodes over a log that misbehaves, in simulated time. SEEDS=0-500 runs more; SEEDS=7 replays one. */
import { afterEach, expect, test, vi } from "vitest";
import { Approvals } from "../../../processors/ledger/approvals/approvals.ts";
import { Authority } from "../../../processors/ledger/authority/authority.ts";
import { AuthorityWatch } from "../../../processors/ledger/guard/authority-watch.ts";
import { RecordedCalls } from "../../../processors/ledger/oversight/recorded-calls.ts";
import { Random } from "../../../projections/benchmark/random.ts";
import { ArchivedGrants } from "../../../projections/ledger/store/archived.ts";
import { Meters } from "../../../projections/ledger/store/meters.ts";
import { LedgerQueries } from "../../../projections/ledger/views/reader.ts";
import { operations, runWorld } from "../../support/simulation/world.ts";

const entropy = vi.hoisted(() => ({ drawn: 0 }));
// The ids of requests and approvals must be the same when a seed is replayed.
vi.mock("node:crypto", async (original) => ({
  ...(await original()),
  randomBytes: (length) => Buffer.from(String(entropy.drawn++).padStart(2 * length, "0"), "hex"),
}));

afterEach(() => {
  vi.useRealTimers();
  vi.restoreAllMocks();
});

async function simulate(seed, planted) {
  const random = new Random("simulation", seed);
  entropy.drawn = 0;
  const { random: realRandom } = Math;
  Math.random = () => random.between(0, 999) / 1000;
  vi.useRealTimers().useFakeTimers({ now: 1_000_000 });
  let ended = false;
  const result = runWorld(seed, random, planted).finally(() => (ended = true));
  result.catch(() => {});
  for (let steps = 0; !ended && steps < 500_000; steps++) await vi.advanceTimersToNextTimerAsync();
  vi.clearAllTimers();
  Math.random = realRandom;
  if (!ended) throw new Error(`seed ${seed} does not end`);
  return result;
}

const [first, last = first] = (process.env.SEEDS ?? "0-11").split("-").map(Number);
const seeds = Array.from({ length: last - first + 1 }, (_, index) => first + index);
const reached = new Map();

/** What an answer shows to have happened, besides its operation. */
const marksOf = ({ name, result }) => [
  name,
  ...(result.state ? [`a request that is ${result.state}`] : []),
  ...(result.findings ?? []).map(({ kind }) => kind),
  ...(result.effects?.length ? [`${name} ran, and ended as ${result.ending}`] : []),
  ...(result.cut_short ? ["cut short"] : []),
  ...(result.closed_requests?.length ? ["offboarding closed a request"] : []),
];

test.each(seeds)("seed %i breaks no promise", async (seed) => {
  const { found, answered, failures, onDisk } = await simulate(seed);
  reached.set(seed, new Set(answered.flatMap(marksOf)));
  expect(found).toEqual([]);
  expect([answered.length > 200, failures > 0, onDisk > 0]).toEqual([true, true, true]);
});

test("the seeds reach every operation, request state, finding and ending of a tool", ({ skip }) => {
  skip(reached.size < 12, "too few seeds have run");
  const expected = [
    ...Object.keys(operations),
    ...["open", "lapsed", "declined", "approved", "used", "void"].map((state) => `a request that is ${state}`),
    ...[
      "second_path",
      "budget_low",
      "unused",
      "wider_than_use",
      "endless",
      "cut short",
      "offboarding closed a request",
    ],
    ...["done", "DENIED", "UNAVAILABLE"].map((ending) => `guard ran, and ended as ${ending}`),
    "guardWithApproval ran, and ended as done",
  ];
  expect(expected.filter((mark) => ![...reached.values()].some((marks) => marks.has(mark)))).toEqual([]);
});

test("a seed replays exactly", async () =>
  expect(JSON.stringify((await simulate(3)).answered)).toBe(JSON.stringify((await simulate(3)).answered)));

const replace = (owner, method, wrong) => () => {
  const right = owner[method];
  vi.spyOn(owner, method).mockImplementation(function (...args) {
    return wrong(right.bind(this), ...args);
  });
};
const forgetsSpending = replace(Meters, "opening", (right, terms, anchor, issued) =>
  right(terms, anchor, issued, null),
);

const sparesApprovals = replace(LedgerQueries.prototype, "toOffboard", (right, ...query) => {
  const found = right(...query);
  return { ...found, grants: found.grants.filter((id) => !id.startsWith("approval-")) };
});
function remembersAllows() {
  const allows = new Map();
  replace(Authority.prototype, "append", async (right, stream, events, conditions) => {
    const [[{ type, id, actor }], verdicts] = [events, await right(stream, events, conditions)];
    if (stream !== "s" || type !== "attempt" || id !== undefined) return verdicts;
    if (verdicts[0].outcome === "allow") allows.set(actor, verdicts);
    return allows.get(actor) ?? verdicts;
  })();
}

/** The first three are the log's, and `FlakyLog` knows them by name. */
test.each([
  ["a stale head", /was stale/],
  ["a false acknowledgement", /was lost/],
  ["a lost revoke", /is wrong/],
  ["a copy that forgets what was spent", /overspent/, forgetsSpending],
  ["a meter that never runs out", /was used \d+ times/, replace(Meters.prototype, "left", () => 1_000)],
  ["an offboarding that leaves requests", /left request \S+ open/, replace(Approvals.prototype, "closeAll", () => [])],
  ["an offboarding that spares approvals", /was outlived by the approval/, sparesApprovals],
  ["a guard that is given an earlier allow", /began after its revoke/, remembersAllows],
  ["a guard that stops watching", /ran on after its revoke/, replace(AuthorityWatch.prototype, "follow", () => {})],
  [
    "a denial that ignores the disk",
    /check at \d+ is wrong/,
    replace(ArchivedGrants.prototype, "visitCandidates", () => {}),
  ],
  ["a review that sees no calls", /wrong that \S+ is unused/, replace(RecordedCalls.prototype, "usageOf", () => {})],
])("%s, planted, is found", async (planted, finding, plant = () => {}) => {
  plant();
  const found = [];
  for (let seed = 0; seed < 6 && !found.some((fault) => finding.test(fault)); seed++)
    found.push(...(await simulate(seed, planted)).found);
  expect(found.join("\n")).toMatch(finding);
});
