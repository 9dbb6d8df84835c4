/** Seeded random streams that reach every rule about terms. */
import { Random } from "../../projections/benchmark/random.ts";
import { revoke } from "./streams.ts";

const worlds = {
  wide: { people: ["ann", "bob", "cy", "dee"], resources: ["docs/*", "docs/*", "docs/a", "docs/b"] },
  crowded: { people: ["ann", "bob"], resources: ["docs/a"] },
};
const actions = ["read_doc", "edit_doc", "edit_doc", "refund"];
const rules = {
  cents: [{ max: 9 }, { min: 1, max: 5 }, { min: 2 }, { in: [1, 2, 3] }, { in: [2] }, { in: ["2"] }],
  to: [{ prefix: "a" }, { prefix: "ab" }, { suffix: "b" }, { in: ["ab", "ac"] }, { in: ["ab"] }, { in: [] }],
  constructor: [{ in: [true] }, { in: [true, 1] }],
};
const values = {
  cents: [1, 2, 2, 2, 3, 0, 7, -1, 2.5, "2", [2]],
  to: ["ab", "ab", "ab", "ac", "b", [], ["ab", "ac"], 1],
  constructor: [true, true, 1],
};

const maybe = (random, chance, fields) => (random.chance(chance) ? fields : {});
const someOf = (random, chance, table) =>
  Object.fromEntries(
    Object.entries(table)
      .filter(() => random.chance(chance))
      .map(([name, choices]) => [name, random.pick(choices)]),
  );
const unlessEmpty = (name, record) => (Object.keys(record).length > 0 ? { [name]: record } : {});

export function randomCall(random, world = "wide") {
  const { people, resources } = worlds[world];
  const need = () => ({ action: random.pick(actions), resource: random.pick(resources).replace("*", "a") });
  return {
    actor: random.chance(0.03) ? "org" : random.pick(people),
    ...need(),
    ...unlessEmpty("args", someOf(random, 0.85, values)),
    ...maybe(random, 0.15, { also: [need(), need()] }),
    ...maybe(random, 0.15, { via: random.pick([...people, "org", "nobody"]) }),
  };
}

export function randomTermsStream(seed, length, world = "wide") {
  const random = new Random("terms", seed);
  const { people, resources } = worlds[world];
  const policy = { owner: "org", revocation: seed % 2 === 0 ? "cascading" : "persistent" };
  const grants = [];
  let t = 0;
  const newGrant = () => {
    const parents = grants.slice(-8).filter(({ issuer }) => issuer === "org" || random.chance(0.4));
    const above = parents.length > 0 && random.chance(0.6) ? random.pick(parents) : null;
    const inherited = random.chance(0.85) ? above : null;
    const budget = someOf(random, world === "crowded" ? 0.7 : 0.35, { calls: [1, 1, 2, 5], cents: [2, 5, 12] });
    grants.push({
      type: "grant",
      grant_id: `g${grants.length}`,
      issuer: above?.subject ?? "org",
      subject: random.pick(people),
      privilege: above?.privilege ?? random.pick(["View", "Operate", "Operate", "Operate"]),
      resource: above?.resource ?? random.pick(resources),
      delegable: random.chance(0.9),
      valid_until: above?.valid_until ?? (random.chance(0.3) ? t + random.between(1, 40) : null),
      ...(inherited?.actions && { actions: inherited.actions }),
      ...maybe(random, 0.25, { actions: [...new Set([random.pick(actions), random.pick(actions)])] }),
      ...unlessEmpty("where", { ...inherited?.where, ...someOf(random, 0.18, rules) }),
      ...unlessEmpty("budget", budget),
      ...maybe(random, Object.keys(budget).length > 0 ? 0.35 : 0, { period: random.pick([3, 10, 25]) }),
      ...maybe(random, 0.1, { via: random.pick(people) }),
      ...maybe(random, 0.1, { note: 'why, "quoted";\n=1+1' }),
    });
    return grants.at(-1);
  };
  /** Most random calls are refused, so these aim at a recent grant. */
  const aimedCall = () => {
    const { subject = "ann", actions: own = actions } = random.pick(grants.slice(-6)) ?? {};
    const args = { cents: random.pick([2, 2, 1]), to: "ab", constructor: true };
    return { type: "attempt", actor: subject, action: random.pick(own), resource: "docs/a", args };
  };
  const makers = [
    ...Array(8).fill(aimedCall),
    ...Array(7).fill(newGrant),
    ...Array(6).fill(() => ({ type: "attempt", ...randomCall(random, world), ...maybe(random, 0.2, { tool: "pay" }) })),
    () => revoke(`g${random.between(0, grants.length)}`),
    () => ({
      type: "amend",
      by: random.pick(["org", "org", "ann"]),
      actions: { refund: random.pick(["Operate", "Operate", "View"]) },
    }),
  ];
  const events = Array.from({ length }, () => {
    t += random.pick([0, 0, 1, 1, 2]);
    return { ...random.pick(makers)(), t, ...maybe(random, 0.02, { channel: "chat" }) };
  });
  return { policy, events, random };
}
