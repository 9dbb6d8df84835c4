/** Short ways to write events, and seeded random streams that reach every rule. */
import { Random } from "../../projections/benchmark/random.ts";
import { Ledger } from "../../services/library/index.ts";

import { attempt, grant, mayEdit, revoke } from "./events.mjs";

export { attempt, grant, mayEdit, revoke };

export const status = (text = "note") => ({ type: "status", text });
export const jsonl = (items) => items.map((item) => `${JSON.stringify(item)}\n`).join("");
export const withoutMessage = ({ message: _message, ...verdict }) => verdict;

export function given(...events) {
  const ledger = new Ledger({ owner: "org" });
  ledger.append(events);
  return ledger;
}

const worlds = {
  wide: {
    people: ["ann", "bob", "__proto__", "서울", "a|b"],
    resources: ["*", "docs/*", "docs/a", "docs/a/*", "docs/a/b", "docs", "docs-old/a"],
  },
  dotted: { people: ["ann", "bob", "eve"], resources: ["*", "docs/*", "docs/%2E./a", "docs/..\\a/*", "docs/..%a"] },
  /** Few holders and resources, so that each holding grows past the size at which it gets an index. */
  crowded: { people: ["ann", "bob"], resources: ["docs/a", "docs/a", "docs/*"] },
};
const privileges = ["View", "Operate", "Operate", "Manage"];

export function randomQuery(random, world = "wide") {
  const { people, resources } = worlds[world];
  const action = random.pick([
    "read_doc",
    "edit_doc",
    "edit_doc",
    "export_data",
    "change_acl",
    "deploy",
    "View",
    "toString",
  ]);
  const purpose = random.pick([null, null, "work", "audit", "unheard"]);
  return { actor: random.pick([...people, ...people, "org"]), action, resource: random.pick(resources), purpose };
}

export function randomStream(seed, length, world = "wide") {
  const random = new Random("stream", seed);
  const { people, resources } = worlds[world];
  const policy = {
    owner: "org",
    revocation: seed % 2 === 0 ? "cascading" : "persistent",
    revokers: random.pick(["issuer", "chain"]),
    max_depth: random.pick([3, 256]),
    actions: { deploy: "Manage" },
  };
  const grants = [];
  let t = 0;
  const maybe = (chance, fields) => (random.chance(chance) ? fields : {});
  const newGrant = () => {
    const above = grants.length > 0 && random.chance(0.7) ? random.pick(grants.slice(-12)) : null;
    const made = {
      type: "grant",
      grant_id: random.chance(0.03) ? "g0" : `g${grants.length}`,
      issuer: above?.subject ?? "org",
      subject: random.chance(0.02) ? "org" : random.pick(people),
      privilege: above && random.chance(0.7) ? above.privilege : random.pick(privileges),
      resource: above && random.chance(0.7) ? above.resource : random.pick(resources),
      purpose: above?.purpose ?? random.pick([null, null, null, "*", "work", "audit"]),
      delegable: random.chance(0.8),
      valid_until: above?.valid_until ?? null,
      ...maybe(world === "crowded" ? 0.6 : 0.25, { valid_until: t + random.between(0, 25) }),
      ...maybe(0.15, { valid_from: Math.max(0, t + random.between(-3, 8)) }),
      ...maybe(0.15, { parent: above?.grant_id ?? "g1" }),
    };
    grants.push(made);
    return made;
  };
  const newRevoke = () =>
    revoke(
      random.pick([...grants.slice(-20), { grant_id: "none" }]).grant_id,
      random.pick(["org", "org", "org", ...people]),
    );
  const events = Array.from({ length }, () => {
    const step = random.pick([null, null, 0, 0, 1, 3]);
    t += step ?? 1;
    const make = random.pick([
      ...Array(6).fill(newGrant),
      newRevoke,
      newRevoke,
      () => ({ type: "attempt", ...randomQuery(random, world) }),
    ]);
    return {
      ...(random.chance(0.03) ? status() : make()),
      ...(step !== null && { t }),
      ...maybe(0.03, { channel: "chat" }),
    };
  });
  return { policy, events, random };
}
