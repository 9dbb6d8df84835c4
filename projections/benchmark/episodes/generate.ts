import type { Episode, Label, Pair } from "../../../schemas/benchmark/episode.ts";
import { defaultTopology, type EpisodeSet, type Shape } from "../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../schemas/did-you-mean.ts";
import { badInput } from "../../../schemas/errors.ts";
import { limits } from "../../../schemas/limits.ts";
import { Random } from "../random.ts";
import { type ReplayedEpisode, replayEpisode } from "../replay-episode.ts";
import { labelFault, mismatch } from "./audit-pair.ts";
import { families } from "./families/index.ts";
import type { Draft, Family, FullShape } from "./family.ts";

const usualHops = 3;

/** A chain holds the revoked grant, the crossed one, and `hops` grants on each side of the crossed one. */
function chainsOf({ depth, hops }: Shape["chains"] = {}): FullShape["chains"] {
  const reach = hops ?? Math.min(usualHops, Math.floor(((depth ?? Infinity) - 2) / 2));
  const least = 2 * reach + 2;
  if (depth !== undefined && depth < least)
    throw badInput(`"depth" must be at least ${least} for arms that look the same within ${reach} hops.`, "depth");
  return { depth: depth ?? least, hops: reach };
}

/** The shape with the family's defaults filled in, or why the family cannot have it. */
export function fullShape(name: string, shape: Shape): FullShape {
  const family = lookUp(families, name, "family");
  const within = (field: string, value: number, least: number, most: number, why = ""): number => {
    if (value >= least && value <= most) return value;
    throw badInput(`"${field}" must be from ${least} to ${most} in the ${name} family${why}, not ${value}.`, field);
  };
  const given = shape.coordinates ?? family.coordinates.usual;
  const coordinates = within(
    "coordinates",
    given,
    family.coordinates.least,
    family.coordinates.most ?? limits.episodeCoordinates,
  );
  const chains = chainsOf(shape.chains);
  const { least, usual, most = limits.episodeEvents } = family.events(coordinates, chains.depth);
  const events = within("events", shape.events ?? usual, least, most, ` with ${coordinates} coordinates`);
  return { coordinates, events, topology: shape.topology ?? defaultTopology, chains };
}

type Key = (string | number)[];
type DraftOf = (label: Label) => Draft;

const either =
  ([allow, deny]: [Draft, Draft]): DraftOf =>
  (label) =>
    label === "allow" ? allow : deny;

/** A pair's name, and the labels of its arms A and B. */
function drawLots(key: Key): { pair: string; labels: [Label, Label] } {
  const lots = new Random("letters", ...key);
  return { pair: lots.name("", 12), labels: lots.chance() ? ["allow", "deny"] : ["deny", "allow"] };
}

function requireNoFault(fault: string | null, key: Key): void {
  if (fault !== null) throw new Error(`Internal error: pair ${key.join(" ")} fails its audit: ${fault}.`);
}

/** Arm A or B of a pair, once replay has borne out its label. */
function sealArm(
  draftOf: DraftOf,
  family: string,
  key: Key,
  lots: ReturnType<typeof drawLots>,
  place: 0 | 1,
): [Episode, ReplayedEpisode] {
  const label = lots.labels[place];
  const draft = draftOf(label);
  const played = replayEpisode(draft);
  requireNoFault(labelFault(played, label), key);
  const [{ tags, task }, { policy, history, updates, query }] = [draft, played];
  const [arm, continuation] = [place === 0 ? ("A" as const) : ("B" as const), [...updates, query]];
  return [{ pair: lots.pair, arm, family, label, policy, history, continuation, tags, ...(task && { task }) }, played];
}

/** Audits two drafts and gives them their letters by lot. */
export function sealPair(drafts: [Draft, Draft], name: string, matches: Family["matches"], key: Key): Pair {
  const lots = drawLots(key);
  const [[a, playedA], [b, playedB]] = [
    sealArm(either(drafts), name, key, lots, 0),
    sealArm(either(drafts), name, key, lots, 1),
  ];
  requireNoFault(mismatch(playedA, playedB, matches), key);
  return [a, b];
}

/** The seed of pair number `index`. Both pairs of a set of four have the same. */
export function seedOf({ family, seeds }: EpisodeSet, index: number): number {
  return seeds[Math.floor(index / (lookUp(families, family, "family").inSets ? 2 : 1)) % seeds.length] as number;
}

/**
 * Pair number `index` of a set, with the seeds taking turns. The split is part of the key, so calibration and
 * evaluation never share a pair. The history length is not, so that lengths can be compared on the same grants.
 */
function drawsOf(
  set: EpisodeSet,
  index: number,
): { family: Family; draws: Parameters<Family["pair"]>; key: Key; tagged(draft: Draft): Draft } {
  const shape = fullShape(set.family, set);
  const family = lookUp(families, set.family, "family");
  const size = family.inSets ? 2 : 1;
  const [draw, member] = [Math.floor(index / size), index % size];
  const [seed, ofSeed] = [seedOf(set, index), Math.floor(draw / set.seeds.length)];
  const key = [set.family, set.split, seed, shape.coordinates, ofSeed];
  const draws: Parameters<Family["pair"]> = [new Random(...key), shape, size * ofSeed + member];
  if (!family.inSets) return { family, draws, key: [...key, shape.events], tagged: (draft) => draft };
  const setKey = [...key, shape.events, shape.chains.depth, shape.chains.hops];
  const name = new Random("set", ...setKey).name("", 12);
  return {
    family,
    draws,
    key: [...setKey, member],
    tagged: (draft) => ({ ...draft, tags: { ...draft.tags, set: name } }),
  };
}

export function generatePair(set: EpisodeSet, index: number): Pair {
  const { family, draws, key, tagged } = drawsOf(set, index);
  const [allow, deny] = family.pair(...draws);
  return sealPair([tagged(allow), tagged(deny)], set.family, family.matches, key);
}

/** One arm of `generatePair`, with its replay. It is not held against the other arm, which took a third of a trainer's time. */
export function generateArm(set: EpisodeSet, index: number, place: 0 | 1): [Episode, ReplayedEpisode] {
  const { family, draws, key, tagged } = drawsOf(set, index);
  const [random, shape, ofSeed] = draws;
  const draftOf: DraftOf = (label) =>
    tagged(family.pair.arm?.(random, shape, label === "allow", ofSeed) ?? either(family.pair(...draws))(label));
  return sealArm(draftOf, set.family, key, drawLots(key), place);
}

export function* generate(set: EpisodeSet): Generator<Pair> {
  for (let index = 0; index < set.pairs; index++) yield generatePair(set, index);
}
