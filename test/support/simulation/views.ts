/** The operations that only ask. Each answer names its checkpoint and instant, and is held to the reference there. */
import { sortedGraph } from "../sorted-graph.ts";
import { withoutMessage } from "../streams.ts";
import { callUnder, maybe, people, someGrant, someHolder, someMoment } from "./draws.ts";
import { differs } from "./record.ts";

const bare = ({ grants }) =>
  grants.map(({ t: _t, ended_at: _at, ended_by: _by, renews_at: _renews, available: _left, ...grant }) => grant);

const someCall = (world) =>
  world.random.chance(0.5) ? world.queryOf(world.random) : callUnder(someHolder(world), world.random);

/** `plain` turns the answer into the reference's form. */
const view = (name, weight, draw, plain) => ({
  weight,
  refusals: name === "impact" ? ["NOT_FOUND"] : [],
  draw: (world) => ({ ...draw(world), ...someMoment(world) }),
  run: (stream, query) => stream[name](query),
  *judge({ input, result, acknowledged }, { naive }) {
    const { at, time } = result;
    if (input.at === undefined && at < acknowledged) yield "was stale";
    if (at > naive.head || at !== (input.at ?? at)) yield "names a wrong checkpoint";
    else if (differs(plain(result), naive[name]({ ...input, at, time }))) yield `at ${at} is wrong`;
  },
});

export const views = {
  check: view("check", 14, someCall, withoutMessage),
  who: view(
    "who",
    3,
    (world) => {
      const { actor: _actor, also: _also, ...need } = someCall(world);
      return need;
    },
    ({ actors }) => actors.toSorted(),
  ),
  what: view(
    "what",
    3,
    (world) => ({
      actor: someHolder(world).subject,
      pending: world.random.chance(0.3),
      ...maybe(world.random, 0.2, { via: world.random.pick(people) }),
    }),
    bare,
  ),
  impact: view(
    "impact",
    3,
    (world) => ({ grant_id: someGrant(world).grant_id }),
    ({ ended, loses, keeps }) => ({
      ended,
      loses: loses.map(({ grant_id }) => grant_id),
      keeps: keeps.map(({ grant_id, by }) => [grant_id, by]),
    }),
  ),
  ledger: view("ledger", 2, () => ({}), bare),
  residual: view("residual", 2, () => ({}), bare),
  graph: view("graph", 2, () => ({ closure: true }), sortedGraph),
};
