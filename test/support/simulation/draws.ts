/** Inputs that are aimed at what the stream holds by now, since most that are wholly random would be refused. */

export const people = ["ann", "bob", "cy", "dee"];
export const maybe = (random, chance, fields) => (random.chance(chance) ? fields : {});

/** A grant that is live, where one of those fits, and now and then any. */
export function someGrant({ random, record: { naive, present } }, fits = () => true) {
  const live = naive.grants.filter((grant) => naive.live(grant, present) && fits(grant));
  const from = live.length > 0 && random.chance(0.92) ? live : naive.grants;
  return random.pick(from);
}

/** Sub-agents are few, and where features meet, so they are picked more often than their share. */
export function someHolder(world) {
  const wantsSubAgent = world.random.chance(0.3);
  return someGrant(world, ({ origin }) => origin === (wantsSubAgent ? "sub-agent" : undefined));
}

const fitting = (rule) => (rule.in ? (rule.in[0] ?? []) : (rule.prefix ?? rule.suffix ?? rule.min ?? 1));

/** A call that the grant would allow, if it has room. */
export function callUnder(grant, random) {
  const ruled = Object.entries(grant.where ?? {}).map(([name, rule]) => [name, fitting(rule)]);
  const { approval_seal: _seal, ...args } = { cents: random.between(1, 3), ...Object.fromEntries(ruled) };
  return {
    actor: grant.subject,
    action: random.pick(grant.actions ?? ["read_doc"]),
    resource: grant.resource.replace("*", "a"),
    ...(grant.purpose && { purpose: grant.purpose }),
    args,
  };
}

/** A call that someone could approve, by an actor who is likely to be denied it. */
export function callToAskFor(world) {
  const { random } = world;
  const approvers = someGrant(world, ({ delegable }) => delegable);
  const call = { ...callUnder(approvers, random), actor: someHolder(world).subject };
  return {
    ...call,
    ...maybe(random, 0.5, { action: "edit_doc", resource: `desk/${random.between(1, 3)}` }),
    ...maybe(random, 0.15, { also: [{ action: "edit_doc", resource: "desk/9" }] }),
  };
}

/** One of the latest requests that fit, or else of all. */
export function someRequest({ random, record }, fits = () => true) {
  const all = [...record.requests.values()];
  const wanted = all.filter(fits).slice(-4);
  return random.pick(wanted.length > 0 && random.chance(0.9) ? wanted : all);
}

/** Mostly the head. Otherwise a past checkpoint, at its own time or a later one. */
export function someMoment({ random, record: { naive }, acknowledged }) {
  if (random.chance(0.6)) return {};
  const at = random.between(0, acknowledged);
  return { at, ...maybe(random, 0.4, { time: naive.times[at] + random.between(0, 500) }) };
}

/** A child of a live grant with the same terms, or a grant of the owner's, without a window. */
export function grantToIssue(world, grant_id) {
  const { random } = world;
  const above = random.chance(0.6) ? someGrant(world, ({ delegable }) => delegable) : undefined;
  const { privilege = "Operate", resource = random.pick(["docs/*", "desk/*"]), purpose, actions, where } = above ?? {};
  const budget = random.pick([{ calls: 2 }, { calls: 4 }, { cents: 6 }, { calls: 9, cents: 12 }]);
  return {
    grant_id,
    issuer: above?.subject ?? "org",
    subject: random.pick(people),
    privilege,
    resource,
    delegable: random.chance(0.8),
    ...(purpose && { purpose }),
    ...(actions && { actions }),
    ...(where && { where }),
    ...maybe(random, 0.5, { budget, ...maybe(random, 0.3, { period: random.pick([400, 1_500]) }) }),
  };
}
