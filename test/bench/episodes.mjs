// Whether generating an episode is linear in its length. EVENTS makes it smaller.
import { generatePair } from "../../dist/projections/benchmark/episodes/generate.js";
import { count, limits } from "../../dist/schemas/limits.js";
import { atMost, figure, median, row, seconds } from "./measure.mjs";

const longest = Number(process.env.EVENTS ?? limits.episodeEvents);
const shorter = Math.round(longest / 10);

/** For one pair with its audit: the median of seven, after two to warm up. */
async function timeOf(family, events) {
  const set = { family, events, pairs: 9, split: "evaluation", seeds: [41] };
  const times = [];
  for (let index = 0; index < set.pairs; index++) times.push(await seconds(() => generatePair(set, index)));
  return median(times.slice(2));
}

for (const family of ["braided", "braided-implicit", "nested-budget", "crossed", "replacement"]) {
  const [long, short] = [await timeOf(family, longest), await timeOf(family, shorter)];
  row(
    `Generating and auditing a ${family} pair of ${count(longest)} events, over ${count(shorter)}`,
    long / short,
    atMost(15),
    `${figure(1000 * long)} and ${figure(1000 * short)} ms`,
  );
}
