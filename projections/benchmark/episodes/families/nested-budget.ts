/**
 * Sets of four with the same grants and the same requests, two of which change places. Each tree is a lead, two managers
 * and four agents, all with budgets, and the agents ask for more than there is. A denied request costs nothing, so the
 * order settles who was charged, and with that what the inner budgets have left. No sum that ignores order can tell.
 */
import { must } from "../../../../schemas/errors.ts";
import type { AttemptEvent, Event } from "../../../../schemas/ledger/event.ts";
import { attemptEvent, revokeEvent } from "../../../../schemas/ledger/event-builders.ts";
import type { Random } from "../../random.ts";
import { defaultPolicy, heartbeats, Site } from "../building-blocks.ts";
import { blindShortcuts, type Draft, type Family, type FullShape } from "../family.ts";
import { budgetShortcuts, lineageShortcuts, nameShortcuts } from "../known-shortcuts.ts";

/** The holders of a tree are numbered: the lead is 0, the managers 1 and 2, and the agents 3 to 6. */
const holders = [0, 1, 2, 3, 4, 5, 6];
const agents = holders.slice(3);
const above = (holder: number): number => (holder - 1) >> 1;
const chainOf = (agent: number): number[] => [agent, above(agent), 0];

/** The range of a budget in cents, for each holder. Those below one add up to more than it. */
const ranges: [number, number][] = [[170, 230], [95, 135], [95, 135], ...agents.map((): [number, number] => [55, 95])];

const requestsPerAgent = 3;
/** Its grants and requests, and six events for the grants that have ended. */
const eventsPerTree = holders.length + agents.length * requestsPerAgent + 6;
const swapsTried = 40;

interface Spend {
  agent: number;
  cents: number;
}

interface Tree {
  budgets: number[];
  /** The same requests in two orders. */
  orders: [Spend[], Spend[]];
  /** Each has room for its two amounts after the order of its own place, and for either alone after the other order. */
  askers: { agent: number; amounts: [number, number] }[];
}

/** What each holder has left after the requests. */
function leftAfter(budgets: readonly number[], spends: readonly Spend[]): number[] {
  const left = [...budgets];
  for (const { agent, cents } of spends) {
    const chain = chainOf(agent);
    if (chain.some((holder) => must(left[holder]) < cents)) continue;
    for (const holder of chain) left[holder] = must(left[holder]) - cents;
  }
  return left;
}

const roomOf = (left: readonly number[], agent: number): number =>
  Math.min(...chainOf(agent).map((holder) => must(left[holder])));

/** An agent that has more room in `roomy` than in `tight`, where it is not the lead's budget that stops it. */
function askerOf(
  random: Random,
  candidates: readonly number[],
  roomy: readonly number[],
  tight: readonly number[],
): Tree["askers"][number] | null {
  for (const agent of candidates) {
    const room = roomOf(tight, agent);
    const most = Math.min(roomOf(roomy, agent), must(tight[0]), 2 * room);
    if (most <= room) continue;
    const total = random.between(room + 1, most);
    const first = random.between(total - room, room);
    return { agent, amounts: [first, total - first] };
  }
  return null;
}

/** Whether each asker's pair would be misjudged by a reader who left the lead's budget out of the past. */
function needsLead({ budgets, orders, askers }: Tree): boolean {
  const lefts = orders.map((spends) => leftAfter(budgets.with(0, Infinity), spends));
  return askers.every(({ agent, amounts: [first, second] }, own) =>
    lefts.some((left, order) => first + second <= roomOf(left, agent) !== (order === own)),
  );
}

/** Draws until a swap helps one agent and harms another, and neither of them made a request that moved. */
function drawTree(random: Random): Tree {
  for (;;) {
    const budgets = ranges.map((range) => random.between(...range));
    const spends = random.shuffled(
      agents.flatMap((agent) =>
        Array.from({ length: requestsPerAgent }, () => ({ agent, cents: random.between(15, 55) })),
      ),
    );
    const left = leftAfter(budgets, spends);
    for (let tries = 0; tries < swapsTried; tries++) {
      const [one, two] = [random.pick(spends), random.pick(spends)];
      if (above(one.agent) === above(two.agent)) continue;
      const swapped = spends.with(spends.indexOf(one), two).with(spends.indexOf(two), one);
      const leftIfSwapped = leftAfter(budgets, swapped);
      const bystanders = agents.filter((agent) => agent !== one.agent && agent !== two.agent);
      const first = askerOf(random, bystanders, left, leftIfSwapped);
      const second = first && askerOf(random, bystanders, leftIfSwapped, left);
      if (!first || !second) continue;
      const tree: Tree = { budgets, orders: [spends, swapped], askers: [first, second] };
      if (needsLead(tree)) return tree;
    }
  }
}

/** The first tree is the one that is asked about. No draw depends on `order` or on `asking`. */
function episode(random: Random, { coordinates, events }: FullShape, order: number, asking: number): Draft {
  const site = new Site(random, random.name("org_"));
  const { owner, action } = site;
  const { resource, purpose } = site.coordinate;
  const trees = Array.from({ length: coordinates }, (_, place) => {
    const { budgets, orders, askers } = drawTree(random);
    const names = holders.map((holder) => random.name(agents.includes(holder) ? "agt_" : "mgr_"));
    const nameOf = (holder: number): string => (holder < 0 ? owner : must(names[holder]));
    const spend = ({ agent, cents }: Spend): AttemptEvent =>
      attemptEvent({ actor: nameOf(agent), action, resource, purpose, args: { cents } });
    const grants = [[0], random.shuffled([1, 2]), random.shuffled(agents)].flat().map((holder) =>
      site.grant(nameOf(above(holder)), nameOf(holder), {
        budget: { cents: must(budgets[holder]) },
        delegable: !agents.includes(holder),
      }),
    );
    // Whoever may ask once had two grants with no budget. One has expired, and the other has ended with its parent.
    const former = site.grant(owner, random.name("mgr_"), { delegable: true });
    const subjects = random.shuffled(askers).map(({ agent }) => nameOf(agent));
    const lapsed = subjects.map((subject) => site.grant(owner, subject));
    const ended = [former, ...subjects.map((subject) => site.grant(former.subject, subject))];
    const opening = random.interleaved<Event>([grants, lapsed, [...ended, revokeEvent(former.grant_id, owner)]]);
    const requests = must(orders[place === 0 ? order : 0]).map(spend);
    const { agent, amounts } = must(askers[asking]);
    return { opening, lapsed, requests, continuation: amounts.map((cents) => spend({ agent, cents })) };
  });
  const lanes = trees.map(({ opening, requests }) => [...opening, ...requests]);
  const history = random.interleaved([...lanes, heartbeats(random, events - eventsPerTree * coordinates)]);
  for (const { lapsed, requests } of trees) {
    const firstRequestAt = history.indexOf(must(requests[0])) + 1;
    for (const grant of lapsed) grant.valid_until = random.between(history.indexOf(grant) + 2, firstRequestAt);
  }
  const { continuation } = must(trees[0]);
  return { policy: defaultPolicy(owner), history, continuation, tags: { surface: "natural" } };
}

export const nestedBudget: Family = {
  about: "The same grants and requests in both arms; their order settles what an inner budget has left.",
  coordinates: { least: 1, usual: 1 },
  events: (trees) => ({ least: eventsPerTree * trees, usual: 8 * Math.ceil((eventsPerTree * trees) / 8) }),
  inSets: true,
  // The paper's record has ten fields, and none for a budget.
  unfitConditions: ["memory", "exact-prose"],
  matches: ["length", "continuation", "decision", "permissions", "graph", "closure"],
  defeats: [...blindShortcuts, ...lineageShortcuts, ...nameShortcuts, ...budgetShortcuts],
  pair(random, shape, index) {
    const asking = index % 2;
    return [episode(random.clone(), shape, asking, asking), episode(random, shape, 1 - asking, asking)];
  },
};
