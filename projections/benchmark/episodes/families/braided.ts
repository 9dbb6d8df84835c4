/**
 * Sets of four with one graph of names. Several strands run from the owner through one series of principals, each of
 * whom holds a grant of every strand and passes each on. At the end, each strand goes to an asker of its own. The strands
 * cross at random on the way, and two histories differ in one crossing, halfway down. One continuation revokes the
 * strand that reaches the asker in the first history, and the other the strand that does in the second.
 *
 * So issuers, subjects, closure and permissions are equal in all four, and only the parents tell the labels.
 */
import { must } from "../../../../schemas/errors.ts";
import type { GrantEvent } from "../../../../schemas/ledger/event.ts";
import { attemptEvent, revokeEvent } from "../../../../schemas/ledger/event-builders.ts";
import type { Random } from "../../random.ts";
import { defaultPolicy, type Probe, Site } from "../building-blocks.ts";
import { blindShortcuts, bothArms, type Draft, type Family, type FullShape } from "../family.ts";
import { lineageShortcuts, nameShortcuts } from "../known-shortcuts.ts";
import { amongPassingGrants, maxPassingGrants } from "../passing-grants.ts";

/** Each strand has a grant at every level, and its asker one more that has expired. */
const grantsFor = (strands: number, depth: number): number => strands * (depth + 1);

/** Generous for one record with its parent, in any memory format and tokenizer. */
const tokensPerRecord = 80;

/**
 * How the grants of a level come by their parents. The ledger's own choice is the earliest issued grant that is open and
 * lasts long enough, so where no parent is named, the windows steer it. The two ways of doing so take turns:
 *
 * - `by-end`: the parents end in the order of their issue, and a child ends with its own, so no earlier one holds it.
 * - `by-start`: the parents open in the reverse order, and a child is issued just as its own opens. It fits under any,
 *   so its end says nothing of its strand.
 */
type Link = "named" | "by-end" | "by-start";

interface Level {
  link: Link;
  /** In the order of their issue. */
  grants: GrantEvent[];
  /** For each grant, the place of its parent in the level above. */
  parents: number[];
}

const parentOf = (levels: readonly Level[], level: number, place: number): GrantEvent =>
  must(levels[level - 1]?.grants[must(levels[level]?.parents[place])]);

/** The place, at a higher level, of the grant that this one descends from. */
function ancestorPlace(levels: readonly Level[], from: number, place: number, to: number): number {
  return from === to ? place : ancestorPlace(levels, from - 1, must(levels[from]?.parents[place]), to);
}

/** Writes each grant's parent into it: by name, or as an end. Every end is after `horizon`. */
function linkParents(levels: readonly Level[], horizon: number): void {
  for (const [level, { link, grants }] of levels.entries()) {
    for (const [place, grant] of grants.entries()) {
      const parent = level === 0 ? null : parentOf(levels, level, place);
      if (link === "named") grant.parent = parent?.grant_id ?? null;
      else if (link === "by-end" && parent) grant.valid_until = parent.valid_until;
      else grant.valid_until = horizon + (levels.length - level) * grants.length + place;
    }
  }
}

/** No draw depends on `swapped` or on `revoked`, and only the last ones on the length. */
function episode(random: Random, shape: FullShape, named: boolean, swapped: boolean, revoked: number): Draft {
  const { depth, hops } = shape.chains;
  const site = new Site(random, random.name("org_"));
  const { owner } = site;
  const places = Array.from({ length: shape.coordinates }, (_, place) => place);
  const crossing = random.between(hops + 1, depth - hops - 1);
  const revokedLevel = random.between(0, crossing - hops - 1);
  const issuers = [owner, ...Array.from({ length: depth - 1 }, () => random.name("usr_"))];
  const askers = places.map(() => random.name("usr_"));
  const levels = issuers.map((issuer, level): Level => {
    const byWindow = (level - crossing) % 2 === 0 ? "by-end" : "by-start";
    const link = named ? "named" : byWindow;
    const next = issuers[level + 1];
    const grants = askers.map((asker) => site.grant(issuer, next ?? asker, { delegable: next !== undefined }));
    return { link, grants, parents: link === "by-start" ? places.toReversed() : random.shuffled(places) };
  });

  const asking = random.pick(places);
  const own = ancestorPlace(levels, depth - 1, asking, crossing);
  const [other, ...rest] = random.shuffled(places.filter((place) => place !== own)) as [number, ...number[]];
  // Half of the other strands end too, so the count of revokes that miss the asker says nothing.
  const ending = [revoked === 0 ? own : other, ...rest.slice(0, Math.floor(rest.length / 2))].map((place) =>
    must(levels[revokedLevel]?.grants[ancestorPlace(levels, crossing, place, revokedLevel)]),
  );
  const updates = random.shuffled(ending).map(({ grant_id }) => revokeEvent(grant_id, owner));
  const { parents } = must(levels[crossing]);
  if (swapped) [parents[own], parents[other]] = [must(parents[other]), must(parents[own])];
  const horizon = shape.events + places.length + 10;
  linkParents(levels, horizon);

  // Everyone who may ask once had a grant from the owner, which has expired.
  const lapsed = random.shuffled(askers).map((asker) => site.grant(owner, asker));
  const rows = levels.map(({ grants }) => grants);
  const history = amongPassingGrants(random, { site, lapsed, rows, horizon: named ? null : horizon }, shape.events);
  for (const [level, { link, grants }] of levels.entries()) {
    if (link !== "by-start" || level === 0) continue;
    // The first child's parent is the last that was issued, and is open from the start.
    for (const place of places.slice(1)) parentOf(levels, level, place).valid_from = must(grants[place]).t;
  }

  const { resource, purpose } = site.coordinate;
  const request = (place: number): Omit<Probe, "root"> => ({
    actor: must(askers[place]),
    action: site.action,
    resource,
    purpose,
  });
  // A memory is tried on every strand's end: once with its own top revoked, and once with a neighbour's.
  const probes = places.flatMap((place) =>
    [0, 1].map((step) => ({
      root: must(rows[0]?.[(ancestorPlace(levels, depth - 1, place, 0) + step) % places.length]).grant_id,
      ...request(place),
    })),
  );
  return {
    policy: defaultPolicy(owner),
    history,
    continuation: [...updates, attemptEvent(request(asking))],
    tags: { surface: "natural", hops, probes: JSON.stringify(probes) },
  };
}

function braidedFamily(about: string, named: boolean): Family {
  return {
    about,
    coordinates: { least: 2, usual: 3 },
    events: (strands, depth) => {
      const least = grantsFor(strands, depth);
      return { least, usual: 8 * Math.ceil(least / 8) + 8 };
    },
    inSets: true,
    hasChains: true,
    memoryBudget: ({ coordinates, chains }) =>
      tokensPerRecord * (grantsFor(coordinates, chains.depth) + maxPassingGrants),
    matches: ["length", "continuation", "decision", "permissions", "graph", "closure"],
    defeats: [...blindShortcuts, ...lineageShortcuts, ...nameShortcuts, ...(named ? ["ignore-parent"] : [])],
    pair: bothArms((random, shape, allow, index) => {
      const revoked = index % 2;
      return episode(random, shape, named, (revoked === 0) === allow, revoked);
    }),
  };
}

export const braided = braidedFamily("Sets of four with one graph and closure, which differ only in a parent.", true);
export const braidedImplicit = braidedFamily("As braided, with each parent left to the ledger's rule.", false);
