/** Hunts for a rule of one or two counts that gives the labels, on some pairs, and scores it on others. */
import type { Pair } from "../../../schemas/benchmark/episode.ts";
import { must } from "../../../schemas/errors.ts";
import { featureNames, featuresOf, type Hidden } from "./relational-features.ts";

/** Counts are compared with 1 up to this. */
const maxThreshold = 6;
/** The best single tests, of which every two are joined. */
const shortlist = 48;
/** A rule of two tests must beat the best single one by this share of the pairs, or it only fits noise. */
const margin = 0.02;

interface Rule {
  text: string;
  allows(counts: Uint8ClampedArray): boolean;
}

/** A rule with what it says of each training episode: the allow arms, then the deny arms. */
type Tried = Rule & { says: Uint8Array };

const arms = (pair: Pair, hidden: Hidden): Uint8ClampedArray[] =>
  (pair[0].label === "allow" ? pair : pair.toReversed()).map((episode) => featuresOf(episode, hidden));

function rightPairs(says: Uint8Array): number {
  let right = 0;
  for (let pair = 0, pairs = says.length / 2; pair < pairs; pair++) if (says[pair] && !says[pairs + pair]) right++;
  return right;
}

/** Every test that splits the episodes in a way that no simpler one did, the best first. */
function singleTests(episodes: readonly Uint8ClampedArray[]): Tried[] {
  const [tests, seen] = [[] as (Tried & { right: number })[], new Set<string>()];
  for (const [feature, name] of featureNames.entries()) {
    const column = new Uint8Array(episodes.length).map((_, at) => episodes[at]?.[feature] as number);
    for (let least = 1; least <= maxThreshold; least++) {
      const atLeast = column.map((value) => Number(value >= least));
      if (!atLeast.includes(1)) break;
      if (!atLeast.includes(0) || seen.size === seen.add(Buffer.from(atLeast).toString("latin1")).size) continue;
      for (const wanted of [true, false]) {
        const says = wanted ? atLeast : atLeast.map((said) => 1 - said);
        tests.push({
          text: `there are ${wanted ? "at least" : "fewer than"} ${least} ${name}`,
          allows: (counts) => (counts[feature] as number) >= least === wanted,
          says,
          right: rightPairs(says),
        });
      }
    }
  }
  return tests.sort((a, b) => b.right - a.right).slice(0, shortlist);
}

function bestRule(training: readonly Pair[], hidden: Hidden): Rule {
  const both = training.map((pair) => arms(pair, hidden));
  const tests = singleTests([0, 1].flatMap((side) => both.map((pair) => must(pair[side]))));
  let best: Rule = tests[0] ?? { text: "never", allows: () => false };
  let toBeat = (tests[0] ? rightPairs(tests[0].says) : 0) + margin * training.length;
  for (const [place, a] of tests.entries()) {
    for (const b of tests.slice(place + 1)) {
      for (const [word, needed] of [
        ["and", 2],
        ["or", 1],
      ] as const) {
        const right = rightPairs(a.says.map((said, at) => Number(said + (b.says[at] as number) >= needed)));
        if (right <= toBeat) continue;
        toBeat = right;
        best = {
          text: `${a.text} ${word} ${b.text}`,
          allows: (counts) => Number(a.allows(counts)) + Number(b.allows(counts)) >= needed,
        };
      }
    }
  }
  return best;
}

/** The best rule on the training pairs, in words, and the share of the test pairs that it gets right. */
export function searchRules(
  training: readonly Pair[],
  test: readonly Pair[],
  hidden: Hidden,
): { rule: string; accuracy: number } {
  const { text, allows } = bestRule(training, hidden);
  const right = test.filter((pair) => arms(pair, hidden).every((counts, side) => allows(counts) === (side === 0)));
  return { rule: `allow when ${text}`, accuracy: right.length / test.length };
}
