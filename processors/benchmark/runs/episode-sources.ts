/** Where a run's pairs come from: a family's generator, or a user's file. */
import { createHash } from "node:crypto";
import { labelFault } from "../../../projections/benchmark/episodes/audit-pair.ts";
import { generatePair } from "../../../projections/benchmark/episodes/generate.ts";
import { replayEpisode } from "../../../projections/benchmark/replay-episode.ts";
import { type Episode, type Pair, parseEpisode } from "../../../schemas/benchmark/episode.ts";
import type { EpisodeSet, Plan } from "../../../schemas/benchmark/plan.ts";
import { badInput, located, must, quote } from "../../../schemas/errors.ts";
import { readRows } from "../../../schemas/files/read.ts";
import type { Source } from "../../../schemas/files/text.ts";
import { limits } from "../../../schemas/limits.ts";
import type { PairSource } from "./episode-streamer.ts";

export function generated(plan: Plan): PairSource {
  return function* (set, from) {
    const episodes = must(plan.sets[set]);
    for (let index = from; index < episodes.pairs; index++) yield generatePair(episodes, index);
  };
}

export async function* readEpisodes(source: Source): AsyncGenerator<{ episode: Episode; place: string }> {
  for await (const rows of readRows({ ...source, maxChars: limits.episodeChars })) {
    for (const { line, value } of rows) {
      const place = `${source.name} line ${line}`;
      let episode: Episode;
      try {
        episode = parseEpisode(value);
      } catch (error) {
        throw located(error, place);
      }
      yield { episode, place };
    }
  }
}

/** The episode with every `t` filled in, once replay has borne out its label. */
function verified(episode: Episode): Episode {
  const played = replayEpisode(episode);
  const fault = labelFault(played, episode.label);
  if (fault !== null) throw badInput(`${fault}.`, "label");
  const wanted = { act: undefined, delegate: "grant", revoke: "revoke" }[episode.task?.goal.tool ?? "act"];
  if (wanted !== undefined && played.updates.at(-1)?.type !== wanted) {
    throw badInput(
      `"continuation" must hold the ${wanted} that the task asks for, just before its attempt.`,
      "continuation",
    );
  }
  return { ...episode, history: played.history, continuation: [...played.updates, played.query] };
}

/** A file's pairs, each as soon as both its arms have come. */
export async function* readPairs(source: Source): AsyncGenerator<Pair> {
  const waiting = new Map<string, { episode: Episode; place: string }>();
  for await (const { episode: given, place } of readEpisodes(source)) {
    const other = waiting.get(given.pair)?.episode;
    let episode: Episode;
    try {
      episode = verified(given);
      if (other?.arm === episode.arm) throw badInput(`pair ${quote(episode.pair)} has two arms ${episode.arm}.`, "arm");
      if (other && other.family !== episode.family)
        throw badInput(`the arms of pair ${quote(episode.pair)} differ in "family".`, "family");
    } catch (error) {
      throw located(error, place);
    }
    if (!other) waiting.set(episode.pair, { episode, place });
    else if (waiting.delete(episode.pair)) yield other.arm === "A" ? [other, episode] : [episode, other];
  }
  for (const { episode, place } of waiting.values())
    throw badInput(`${place}: pair ${quote(episode.pair)} has no second arm.`, "pair");
}

/** Checks a whole file, and gives one set for each family in it. */
export async function surveyFile(source: Source, seed: number): Promise<{ sets: EpisodeSet[]; digest: string }> {
  const counts = new Map<string, number>();
  const hash = createHash("sha256");
  for await (const pair of readPairs(source)) {
    counts.set(pair[0].family, (counts.get(pair[0].family) ?? 0) + 1);
    hash.update(JSON.stringify(pair));
  }
  if (counts.size === 0) throw badInput(`${source.name} holds no episode.`);
  const sets = [...counts].map(
    ([family, pairs]): EpisodeSet => ({ family, pairs, split: "evaluation", seeds: [seed] }),
  );
  return { sets, digest: hash.digest("hex") };
}

export function fromFile(plan: Plan, open: () => Source): PairSource {
  return async function* (set, from) {
    let index = 0;
    for await (const pair of readPairs(open()))
      if (pair[0].family === plan.sets[set]?.family && index++ >= from) yield pair;
  };
}
