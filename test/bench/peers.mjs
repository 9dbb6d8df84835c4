import assert from "node:assert/strict";
import { Ledger } from "../../dist/services/library/index.js";
import { nodePeer } from "./installed.mjs";
import { atLeast, figure, microseconds, row } from "./measure.mjs";
import { batches, chains, events, questions, sizes } from "./workload.mjs";

function ledgerOf(all) {
  const ledger = new Ledger({ owner: "org" });
  for (const batch of batches(events(all), 1_000)) ledger.append(batch);
  return ledger;
}

/** Each gives a function from a question to its input, and one from that input to the answer. Only the second is timed. */
const engines = {
  allows(all) {
    const ledger = ledgerOf(all);
    return [({ query }) => query, (query) => ledger.allows(query)];
  },
  check(all) {
    const ledger = ledgerOf(all);
    return [({ query }) => query, (query) => ledger.check(query).allowed];
  },
  async casbin(all) {
    const { newEnforcer, newModelFromString } = nodePeer("casbin");
    const sections = [
      "[request_definition]\nr = sub, dom, act",
      "[policy_definition]\np = sub, act",
      "[role_definition]\ng = _, _, _",
    ];
    const model = newModelFromString(
      [
        ...sections,
        "[policy_effect]\ne = some(where (p.eft == allow))",
        "[matchers]\nm = r.act == p.act && g(r.sub, p.sub, r.dom)",
      ].join("\n"),
    );
    const enforcer = await newEnforcer(model);
    await enforcer.addPolicy("org", "edit_doc");
    const links = all.flatMap(({ holders, resource, cut }) =>
      holders.flatMap((holder, link) => (link === cut ? [] : [[holder, holders[link - 1] ?? "org", resource]])),
    );
    model.model.get("g").get("g").policy = links;
    await enforcer.buildRoleLinks();
    return [({ query }) => query, ({ actor, resource, action }) => enforcer.enforceSync(actor, resource, action)];
  },
  /** It stores nothing, so each request comes with just its own chain, built beforehand. */
  Cedar() {
    const cedar = nodePeer("@cedar-policy/cedar-wasm/nodejs");
    cedar.preparsePolicySet("p", {
      staticPolicies: 'permit(principal in Holder::"org", action == Action::"edit_doc", resource);',
    });
    const uid = (id) => ({ type: "Holder", id });
    const request = ({ query, chain: { holders, cut }, link }) => ({
      principal: uid(query.actor),
      action: { type: "Action", id: query.action },
      resource: { type: "Doc", id: query.resource },
      context: {},
      preparsedPolicySetId: "p",
      entities: holders.slice(0, link + 1).map((holder, at) => ({
        uid: uid(holder),
        attrs: {},
        parents: at === cut ? [] : [uid(holders[at - 1] ?? "org")],
      })),
    });
    return [request, (input) => cedar.statefulIsAuthorized(input).response.decision === "allow"];
  },
  SQLite(all) {
    const db = new (nodePeer("better-sqlite3"))(":memory:");
    db.exec(
      "CREATE TABLE grants (id INTEGER PRIMARY KEY, subject, resource, parent, revoked); CREATE INDEX held ON grants (subject, resource, revoked, parent)",
    );
    const insert = db.prepare("INSERT INTO grants VALUES (?, ?, ?, ?, ?)");
    db.transaction(() => {
      for (const { number, holders, resource, cut } of all) {
        for (const [link, holder] of holders.entries())
          insert.run(
            number * 4 + link,
            holder,
            resource,
            link === 0 ? null : number * 4 + link - 1,
            Number(link === cut),
          );
      }
    })();
    const climb = `WITH RECURSIVE up(parent) AS (SELECT parent FROM grants WHERE subject = ? AND resource = ? AND revoked = 0
      UNION ALL SELECT g.parent FROM grants g JOIN up ON g.id = up.parent WHERE g.revoked = 0) SELECT 1 FROM up WHERE parent IS NULL LIMIT 1`;
    const statement = db.prepare(climb).pluck();
    return [({ query }) => query, ({ actor, resource }) => statement.get(actor, resource) === 1];
  },
};

for (const size of sizes) {
  const all = chains(size);
  const asked = questions(all, 100_000);
  const times = {};
  for (const [name, build] of Object.entries(engines)) {
    const [prepare, answer] = await build(all);
    const inputs = asked.map(prepare);
    // These also let our table for checks be filled, which the first questions do a step at a time.
    for (const [index, input] of inputs.slice(0, 20_000).entries())
      assert.equal(answer(input), asked[index].allowed, name);
    globalThis.gc();
    times[name] = microseconds(inputs, answer);
  }
  const { allows, check, ...peers } = times;
  const fastest = Math.min(...Object.values(peers));
  const from = Object.entries(peers).map(([name, time]) => `${name} ${figure(time)}`);
  const against = `over the fastest peer, at ${figure(size)}`;
  row(`\`allows\` ${against}`, fastest / allows, atLeast(10), `ours ${figure(allows)}, ${from.join(", ")} µs`);
  row(`\`check\` ${against}`, fastest / check, atLeast(5), `ours ${figure(check)} µs`);
}
