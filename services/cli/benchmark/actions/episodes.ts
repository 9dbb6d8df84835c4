import { inspectSamples } from "../../../../processors/benchmark/runs/inspect-samples.ts";
import { generate } from "../../../../projections/benchmark/episodes/generate.ts";
import { minePairs } from "../../../../projections/benchmark/episodes/mine-pairs.ts";
import { expandStudy } from "../../../../projections/benchmark/studies/expand-study.ts";
import { type Pair, plainEpisode } from "../../../../schemas/benchmark/episode.ts";
import { badInput } from "../../../../schemas/errors.ts";
import { type Exit, type Globals, withLog } from "../../context.ts";
import { print } from "../../output.ts";
import { type GridFlags, studyOf } from "./study-flags.ts";

type Flags = Globals & GridFlags & { fromStream?: string; format?: "episodes" | "inspect" };

/** All are found before any is printed, since a stream may not hold enough. */
async function mined(flags: Flags, stream: string, seed: number): Promise<Pair[]> {
  if (flags.family ?? flags.coordinates ?? flags.events)
    throw badInput("--from-stream takes no --family, --coordinates or --events.");
  return withLog(flags, async ({ backend }) => {
    const [{ policy }, residual] = [await backend.info(stream), await backend.ask(stream, "residual", {})];
    return minePairs(policy, residual, flags.pairs ?? 16, seed);
  });
}

export async function episodes(flags: Flags): Exit {
  if (flags.format !== "inspect" && (flags.condition ?? flags.budget ?? flags.surface))
    throw badInput("--condition, --budget and --surface are for --format inspect.");
  const study = studyOf(flags);
  const { sets, cells } = expandStudy(study, ["exact"]);
  for (const [index, set] of sets.entries()) {
    for (const pair of flags.fromStream === undefined
      ? generate(set)
      : await mined(flags, flags.fromStream, study.seed)) {
      const rows =
        flags.format === "inspect"
          ? await inspectSamples(
              pair,
              cells.filter((cell) => cell.set === index),
            )
          : pair.map(plainEpisode);
      await print(rows.map((row) => JSON.stringify(row)));
    }
  }
  return 0;
}
