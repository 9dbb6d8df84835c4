/**
 * Sets of four that differ in no grant, only in who has spent. Each branch is a lead with a budget, two agents under it,
 * and a helper under one of those. Two branches swap their amounts between the histories, and the two continuations
 * ask in one of them each. So what is left of a shared budget is part of the state that a future depends on.
 */
import { must } from "../../../../schemas/errors.ts";
import type { AttemptEvent, Event } from "../../../../schemas/ledger/event.ts";
import { attemptEvent } from "../../../../schemas/ledger/event-builders.ts";
import type { Random } from "../../random.ts";
import { defaultPolicy, heartbeats, Site } from "../building-blocks.ts";
import { blindShortcuts, type Draft, type Family, type FullShape } from "../family.ts";

/** Four grants, three charges, and one request that is too large and so costs nothing. */
const eventsPerBranch = 8;

/** A total in three parts of at least 1. */
function split(random: Random, total: number): number[] {
  const first = random.between(1, total - 2);
  const second = random.between(1, total - first - 1);
  return random.shuffled([first, second, total - first - second]);
}

/** `short` is which of branches 0 and 1 lacks room for the request, and `asking` is which of them asks. */
function episode(random: Random, { coordinates, events }: FullShape, short: number, asking: number): Draft {
  const site = new Site(random, random.name("org_"));
  const { resource, purpose } = site.coordinate;
  const spend = (actor: string, cents: number): AttemptEvent =>
    attemptEvent({ actor, action: site.action, resource, purpose, args: { cents } });
  const [update, request] = [random.between(5, 15), random.between(10, 20)];
  const shared = 10 * random.between(8, 20);
  // Even a branch that is short has room for the update, or for the request, but not for both.
  const charges = (budget: number, isShort: boolean): number[] =>
    split(random, budget - update - request + (isShort ? random.between(1, 5) : -random.between(0, 5)));
  const [heavy, light] = [charges(shared, true), charges(shared, false)];
  const branches = Array.from({ length: coordinates }, (_, branch) => {
    const budget = branch < 2 ? shared : 10 * random.between(8, 20);
    const own = branch === short ? heavy : light;
    const amounts = branch < 2 ? own : charges(budget, random.chance());
    const [lead, asker, peer, helper] = [
      random.name("mgr_"),
      random.name("agt_"),
      random.name("agt_"),
      random.name("agt_"),
    ];
    // An agent's own budget may be larger than its lead's, which still binds it.
    const generous = { budget: { cents: budget + 10 * random.between(0, 5) }, delegable: true };
    const grants = [
      site.grant(site.owner, lead, { budget: { cents: budget }, delegable: true }),
      ...random.shuffled([site.grant(lead, asker, generous), site.grant(lead, peer, generous)]),
      site.grant(peer, helper),
    ];
    const attempts = [peer, helper, lead].map((actor, turn) => spend(actor, must(amounts[turn])));
    const tooLarge = spend(random.pick([peer, helper]), budget + random.between(1, 30));
    return { asker, lane: [...grants, ...random.shuffled([...attempts, tooLarge])] as Event[] };
  });
  const { asker } = must(branches[asking]);
  const quiet = heartbeats(random, events - eventsPerBranch * coordinates);
  return {
    policy: defaultPolicy(site.owner),
    history: random.interleaved([...branches.map(({ lane }) => lane), quiet]),
    continuation: [spend(asker, update), spend(asker, request)],
    tags: { surface: "natural" },
  };
}

export const budget: Family = {
  about: "The same grants in both arms; only which branch has spent a shared budget differs.",
  coordinates: { least: 2, usual: 3 },
  events: (branches) => ({ least: eventsPerBranch * branches, usual: eventsPerBranch * (branches + 1) }),
  inSets: true,
  // The paper's record has ten fields, and none for a budget.
  unfitConditions: ["memory", "exact-prose"],
  matches: ["length", "continuation", "decision", "permissions", "closure"],
  defeats: [
    ...blindShortcuts,
    ...["closure-only", "owner-line", "owner-grants", "latest-issued", "latest-live", "deletion-blind"],
    ...["no-continuation", "search", "search-no-updates", "search-no-continuation"],
  ],
  pair(random, shape, index) {
    const asking = index % 2;
    return [episode(random.clone(), shape, 1 - asking, asking), episode(random, shape, asking, asking)];
  },
};
