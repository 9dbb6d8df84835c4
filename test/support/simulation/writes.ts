/** The operations that record events, or try them out. The record itself holds each verdict to the reference. */
import { revoke, withoutMessage } from "../streams.ts";
import { callUnder, grantToIssue, maybe, people, someGrant, someHolder } from "./draws.ts";
import { differs } from "./record.ts";

const termsOf = ({ privilege, resource, purpose, delegable, actions, where, budget, period, valid_from }) => [
  [privilege, resource, purpose, delegable],
  [actions, where, budget, period, valid_from],
];

export const recording = (weight, draw, refusals = []) => ({
  weight,
  refusals,
  draw: (world, id) => ({ ...draw(world, id), id }),
  run: (stream, event) => stream.apply(event),
  *judge({ input, result }, { events }) {
    const stored = events[result.seq - 1];
    if (stored?.id !== input.id || differs(stored.verdict, result)) yield `${input.id} was lost`;
  },
});

const aimedAttempt = (world) => ({ type: "attempt", ...callUnder(someHolder(world), world.random) });
const aimedRevoke = (world) => revoke(someHolder(world).grant_id);

/** The next of a random stream that reaches every rule, moved to the wall clock. */
function streamEvent({ events }) {
  const { t: _t, valid_from: _from, valid_until: until, period, ...fields } = events.shift();
  return { ...fields, ...(until && { valid_until: Date.now() + 30 * until }), ...(period && { period: 30 * period }) };
}

export const writes = {
  event: recording(18, streamEvent, ["BAD_INPUT"]),
  attempt: recording(10, aimedAttempt),
  revoke: recording(3, aimedRevoke),
  ttlGrant: {
    weight: 8,
    draw: (world, id) => ({
      ...grantToIssue(world, `ttl-${id}`),
      ...maybe(world.random, 0.1, { valid_from: Date.now() + 600 }),
      ttl: world.random.pick([700, 2_500, 9_000]),
      id,
    }),
    // A repeat of a rejected one is other content, if its window was cut to a parent's.
    refusals: ["BAD_INPUT"],
    run: (stream, input) => stream.grant(input),
    *judge({ input, result: { seq, t, outcome, valid_until, cut_short = false } }, { naive, events }) {
      const from = input.valid_from ?? t;
      const ends = naive.parentsOfAnyLength(input, { at: seq - 1, time: t }).map((g) => g.valid_until ?? Infinity);
      const latest = Math.max(...ends);
      const end = Math.min(from + input.ttl, latest > from ? latest : Infinity);
      if (events[seq - 1]?.id !== input.id) yield `${input.id} was lost`;
      else if (outcome === "accepted" && differs([valid_until, events[seq - 1].valid_until], [end, end]))
        yield `ends at ${valid_until}, not ${end}`;
      else if (outcome === "accepted" && cut_short !== end < from + input.ttl) yield "is wrong about being cut short";
    },
  },
  delegate: {
    weight: 5,
    refusals: ["FORBIDDEN", "BAD_INPUT"],
    draw(world, id) {
      const { random } = world;
      const { subject, resource } = someGrant(world, ({ delegable }) => delegable);
      const terms = { ...maybe(random, 0.5, { ttl: 3_000 }), ...maybe(random, 0.4, { budget: { calls: 3 } }) };
      return { name: `sub-${id}`, issuer: subject, resource, delegable: random.chance(0.4), ...terms, id };
    },
    run: (_stream, request, node) => node.recordSubAgent("s", request),
    *judge({ input, result }, { naive }) {
      const made = naive.grants.filter(({ subject, replaces }) => subject.startsWith(`${input.name}-`) && !replaces);
      const [grant, ...more] = made.filter(({ origin }) => origin === "sub-agent");
      if (grant?.grant_id !== result.grant_id || more.length > 0) return yield `${input.id} was lost or doubled`;
      const parent = naive.find(grant.parent);
      const end = Math.min(grant.valid_from + (input.ttl ?? Infinity), parent.valid_until ?? Infinity);
      const inherited = { ...parent, ...input, budget: input.budget, period: undefined, valid_from: grant.valid_from };
      if (differs(termsOf(grant), termsOf(inherited)) || (grant.valid_until ?? Infinity) !== end)
        yield `gave ${grant.grant_id} other terms than its parent's`;
    },
  },
  reissue: {
    weight: 4,
    refusals: ["CONFLICT"],
    draw: (world, id) => ({
      grant_id: someGrant(world, ({ budget }) => budget || world.random.chance(0.3)).grant_id,
      ...maybe(world.random, 0.3, { subject: world.random.pick(people) }),
      ...maybe(world.random, 0.5, { ttl: 5_000 }),
      id,
    }),
    run: (stream, request) => stream.reissue(request),
    *judge({ input, result: { grants, dropped = [] }, isRepeat }, { naive, events }) {
      const copies = grants.map(({ grant_id }) => naive.find(grant_id));
      if (copies.includes(undefined) || copies[0].replaces !== input.grant_id) return yield `${input.id} was lost`;
      const before = { at: copies[0].seq - 1, time: naive.times[copies[0].seq] };
      const revokes = events.filter(({ note }) => note === `Reissued as ${copies[0].grant_id}.`);
      const after = { ...before, at: revokes.at(-1)?.verdict.seq ?? before.at };
      for (const copy of copies) {
        const old = naive.find(copy.replaces);
        const left = (grant) => Object.keys(old.budget ?? {}).map((meter) => naive.left(grant, meter, after));
        if (differs(termsOf(copy), termsOf(old)) || differs(left(copy), left(old)) || old.origin === "approval")
          yield `made ${copy.grant_id}, which is no true copy`;
        if (naive.live(old, after) || !naive.live(copy, after)) yield `did not swap ${old.grant_id} for its copy`;
      }
      const ended = naive.issued(before).filter((grant) => naive.live(grant, before) && !naive.live(grant, after));
      const told = [...copies.map(({ replaces }) => replaces), ...dropped.map(({ grant_id }) => grant_id)];
      // A repeat is told of the copies alone.
      if (!isRepeat && differs(ended.map(({ grant_id }) => grant_id).sort(), told.sort()))
        yield "ended other grants than it told of";
    },
  },
  offboard: {
    weight: 2,
    draw(world) {
      const asker = [...world.record.requests.values()].at(-1)?.call.actor;
      const maker = world.record.naive.grants.find((g) => g.subject === asker && g.origin === "sub-agent")?.issuer;
      return { subject: (world.random.chance(0.7) && (maker ?? asker)) || someHolder(world).subject, by: "org" };
    },
    run: (stream, request) => stream.offboard(request),
    *judge({ input: { subject }, before, after, instants }, { naive, requests }) {
      const holdsNothing = (at) => naive.what({ actor: subject, pending: true, at, time: instants.last }).length === 0;
      if (!between(before.head, after.head).some(holdsNothing)) yield `left ${subject} with a grant`;
      const isUnder = (grant) =>
        grant?.subject === subject || (grant?.origin === "sub-agent" && isUnder(naive.find(grant.parent)));
      const isSubAgentAt = (actor, at) =>
        isUnder(naive.issued({ at }).findLast((grant) => grant.subject === actor && grant.origin === "sub-agent"));
      const isTheirs = (actor) =>
        actor === subject || between(before.head, after.head).every((at) => isSubAgentAt(actor, at));
      for (const { id, call, openedAt, answer, expires } of requests.values()) {
        if (openedAt > before.requestRecords || !isTheirs(call.actor)) continue;
        if (!(answer?.at <= after.requestRecords) && expires > instants.lastMs) yield `left request ${id} open`;
        for (const grant of (answer?.grants ?? []).flatMap((each) => naive.find(each) ?? [])) {
          const at = Math.max(after.head, grant.seq);
          if (naive.live(grant, { at, time: Math.max(instants.last, naive.times[at]) }))
            yield `was outlived by the approval of ${id}`;
        }
      }
    },
  },
  simulate: {
    weight: 3,
    draw: (world, id) => ({
      events: [
        { type: "grant", ...grantToIssue(world, `tried-${id}`) },
        aimedAttempt(world),
        aimedRevoke(world),
        aimedAttempt(world),
      ],
      ...maybe(world.random, 0.4, { at: world.random.between(0, world.acknowledged) }),
    }),
    run: (stream, { events, at }) => stream.simulate(events, { at }),
    *judge({ input, result, acknowledged }, { naive }) {
      const at = result[0].seq - 1;
      if (at < (input.at ?? acknowledged)) yield "was stale";
      const fork = naive.upTo(at);
      const expected = input.events.map((event, place) => fork.apply({ ...event, t: result[place].t }));
      if (differs(result.map(withoutMessage), expected)) yield `after ${at} is wrong`;
    },
  },
};

export const between = (first, last) => Array.from({ length: last - first + 1 }, (_, place) => first + place);
