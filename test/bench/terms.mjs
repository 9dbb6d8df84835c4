import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { fileURLToPath } from "node:url";
import { Ledger } from "../../dist/services/library/index.js";
import { atMost, figure, median, microseconds, row, seconds } from "./measure.mjs";
import { asSent, batches, chains, events, questions } from "./workload.mjs";

const where = { cents: { min: 1, max: 5_000 }, currency: { in: ["EUR", "USD"] }, to: { suffix: "@example.com" } };
const args = { cents: 1_250, currency: "EUR", to: "ann@example.com" };
const terms = { where, budget: { cents: 2_000_000_000 } };
const pair = (a, b) => `${figure(a)} and ${figure(b)} µs`;

/** A grant on a folder takes the general search, and one on the very resource a shorter one. */
function checkTime(all, more, call, folder) {
  const ledger = new Ledger({ owner: "org" });
  const grantOf = (event) => ({ ...event, ...more, ...(folder && { resource: `${event.resource}/*` }) });
  for (const batch of batches(events(all), 1_000))
    ledger.append(batch.map((event) => (event.type === "grant" ? grantOf(event) : event)));
  const asked = questions(all, 100_000).filter(({ link, allowed }) => link === 3 && allowed);
  const queries = asked.map(({ query }) =>
    asSent({ ...query, ...call, ...(folder && { resource: `${query.resource}/a` }) }),
  );
  assert.ok(queries.every((query) => ledger.check(query).allowed));
  return microseconds(queries, (query) => ledger.check(query));
}
function grant(grant_id, issuer, subject, more) {
  return { type: "grant", grant_id, issuer, subject, privilege: "Operate", resource: "a", delegable: true, ...more };
}

const all = chains(10_000);
for (const folder of [true, false]) {
  const [limited, plain] = [checkTime(all, terms, { args }, folder), checkTime(all, {}, {}, folder)];
  const granted = folder ? "on a folder" : "on the very resource";
  const measure = `A check under three rules and a budget four deep, over a plain one, granted ${granted}`;
  row(measure, limited / plain, atMost(2), pair(limited, plain));
}

const attempt = { type: "attempt", actor: "bot", action: "edit_doc", resource: "a", args };
const budgeted = () => {
  const ledger = new Ledger({ owner: "org" });
  ledger.append([grant("desk", "org", "lead", terms), grant("task", "lead", "bot", terms)]);
  return ledger;
};
const thousand = Array(1_000).fill(attempt);
const busy = budgeted();
for (let round = 0; round < 1_000; round++) busy.append(thousand);
const times = [[], []];
for (let round = 0; round < 31; round++) {
  const young = budgeted();
  young.append(thousand.slice(0, 10));
  for (const [side, ledger] of [busy, young].entries())
    times[side].push(1_000 * (await seconds(() => ledger.append(thousand))));
}
const [late, early] = times.map(median);
row("An attempt after a million charges, over one after ten", late / early, atMost(1.25), pair(late, early));

const [many, few] = [100_000, 16].map((count) => {
  const ledger = new Ledger({ owner: "org" });
  for (let n = 0; n < count; n++) ledger.append([grant(`g${n}`, "org", "bot", { budget: { calls: 1 } }), attempt]);
  const time = () =>
    microseconds([{ actor: "bot", action: "edit_doc", resource: "a" }], (query) => ledger.check(query));
  const denied = time();
  ledger.apply(grant("fresh", "org", "bot", { budget: { calls: 1 } }));
  return { denied, allowed: time() };
});
row(
  "A check with 100,000 spent one-use grants, over 16",
  Math.max(many.denied / few.denied, many.allowed / few.allowed),
  atMost(3),
  `denied ${pair(many.denied, few.denied)}; allowed ${pair(many.allowed, few.allowed)}`,
);

const here = (path) => fileURLToPath(new URL(path, import.meta.url));
const tools = execFileSync("bash", [here("../../scripts/python-tools.sh"), "tenuo", "tenuo"], {
  encoding: "utf8",
}).trim();
const tenuo = JSON.parse(execFileSync(`${tools}/bin/python`, [here("tenuo_check.py")], { encoding: "utf8" }));
const chain = new Ledger({ owner: "org" });
chain.append(["org", "p0", "p1"].map((issuer, depth) => grant(`g${depth}`, issuer, `p${depth}`, { where })));
const ours = microseconds([{ actor: "p2", action: "edit_doc", resource: "a", args }], (query) => chain.check(query));
row(
  "Checks under argument rules three deep, over Tenuo's",
  tenuo.chain / ours,
  null,
  `ours ${figure(ours)} µs; Tenuo ${tenuo.version} ${figure(tenuo.chain)} µs, or ${figure(tenuo.rules)} for its rules alone`,
);
