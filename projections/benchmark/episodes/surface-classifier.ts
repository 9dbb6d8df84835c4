/** Logistic regressions over what can be seen of an episode without reading a single parent. */
import type { Episode, Pair } from "../../../schemas/benchmark/episode.ts";
import type { AttemptEvent } from "../../../schemas/ledger/event.ts";
import { eventLine } from "../event-text.ts";
import { flatBalance, revokesAbove } from "./name-graph.ts";
import { featuresOf as countsOf, featureNames } from "./relational-features.ts";

type Features = Map<string, number>;

const rounds = 15;
const rate = 0.1;

/** The letter, lengths, counts of words and of characters, and the kinds of name in the first and last grant. */
function wordFeatures({ arm, history, continuation, task }: Episode): Features {
  const features: Features = new Map([[`arm ${arm}`, 1]]);
  const add = (name: string, amount = 1): void => void features.set(name, (features.get(name) ?? 0) + amount);
  const text = [...[...history, ...continuation].map((event) => eventLine(event, "natural")), task?.request ?? ""].join(
    "\n",
  );
  const kindOf = (name: string): string => name.replace(/_.*/, "");
  add("length", text.length);
  for (const word of text.split(/[^\w]+/)) add(`word ${kindOf(word)}`);
  for (const char of text) add(`char ${char}`);
  const grants = history.filter((event) => event.type === "grant");
  for (const [place, grant] of Object.entries({ first: grants[0], last: grants.at(-1) }))
    add(`${place} ${kindOf(grant?.issuer ?? "")} ${kindOf(grant?.subject ?? "")}`);
  for (const grant of grants) add(`issuer ${kindOf(grant.issuer)}`);
  return features;
}

/** The words, every count that the search has, and what the whole graph of names says of the asker. */
export function wordAndGraphFeatures(episode: Episode): Features {
  const { policy, history, continuation } = episode;
  const { actor } = continuation.at(-1) as AttemptEvent;
  const features = wordFeatures(episode);
  for (const [place, count] of countsOf(episode, "nothing").entries())
    if (count > 0) features.set(featureNames[place] as string, count);
  const balance = flatBalance(policy, [...history, ...continuation], actor);
  return features
    .set("revokes above the asker", revokesAbove(policy, history, continuation, actor))
    .set("flat balance", Number.isFinite(balance) ? balance : 0);
}

const scoreOf = (weights: Features, features: Features): number =>
  [...features].reduce((sum, [name, value]) => sum + value * (weights.get(name) ?? 0), 0);

/**
 * The share of test pairs that it solves. It is given more than any agent is: both arms at once, to say only which is
 * the allow. Chance is therefore a half of the pairs that differ at all, and that is squared to stand beside pair accuracy.
 */
export function surfaceAccuracy(training: readonly Pair[], test: readonly Pair[], featuresOf = wordFeatures): number {
  const contrast = (pair: Pair): Features => {
    const [allow, deny] = (pair[0].label === "allow" ? pair : pair.toReversed()).map(featuresOf) as [
      Features,
      Features,
    ];
    for (const [name, value] of deny) allow.set(name, (allow.get(name) ?? 0) - value);
    return new Map([...allow].flatMap(([name, value]) => (value === 0 ? [] : [[name, Math.sign(value)] as const])));
  };
  const [weights, examples]: [Features, Features[]] = [new Map(), training.map(contrast)];
  for (let round = 0; round < rounds; round++) {
    for (const features of examples) {
      const surprise = 1 / (1 + Math.exp(scoreOf(weights, features)));
      for (const [name, value] of features) weights.set(name, (weights.get(name) ?? 0) + rate * surprise * value);
    }
  }
  return (
    (test.reduce((sum, pair) => sum + (Math.sign(scoreOf(weights, contrast(pair))) + 1) / 2, 0) / test.length) ** 2
  );
}
