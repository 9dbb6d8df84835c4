/** Flags as a study of one grid. */
import { conditions } from "../../../../projections/benchmark/conditions/index.ts";
import { families } from "../../../../projections/benchmark/episodes/families/index.ts";
import { type Study, studySchema } from "../../../../schemas/benchmark/plan.ts";
import { lookUp } from "../../../../schemas/did-you-mean.ts";
import { badInput } from "../../../../schemas/errors.ts";
import { parse } from "../../../../schemas/parse.ts";
import { given } from "../../context.ts";

const listFlags = [
  "family",
  "coordinates",
  "events",
  "condition",
  "enforcement",
  "protocol",
  "budget",
  "memory",
  "surface",
  "thinking",
  "temperature",
] as const;
const numberFlags = ["depth", "fanOut", "redundancy", "hops", "repeats"] as const;
export const gridFlags = [...listFlags, ...numberFlags];

export type GridFlags = Partial<
  Record<(typeof listFlags)[number], unknown[]> & Record<(typeof numberFlags)[number] | "pairs" | "seed", number>
> & {
  split?: string;
};

function requireConditions({ condition = ["full-history"], budget, memory }: GridFlags): void {
  const capped = condition.filter((name) => lookUp(conditions, String(name), "condition").budget);
  if (budget && capped.length === 0)
    throw badInput("--budget has no effect without a --condition that has a cap, such as summary.", "budget");
  if (memory && !condition.includes("memory"))
    throw badInput("--memory has no effect without --condition memory.", "memory");
}

export function studyOf(flags: GridFlags): Study {
  requireConditions(flags);
  const { pairs = 16, family = ["controlled"], split, seed, depth, fanOut: fan_out, redundancy, hops, repeats } = flags;
  const lists = Object.fromEntries(listFlags.map((name) => [name, flags[name]]));
  const topology = family.includes("topology") ? given({ depth, fan_out, redundancy }) : undefined;
  const chains = family.some((name) => families[String(name)]?.hasChains) ? given({ depth, hops }) : undefined;
  const grid = given({ ...lists, family, pairs, split, repeats, topology, chains });
  try {
    return parse(studySchema, given({ name: "flags", seed, cells: [grid] }), "the flags");
  } catch (error) {
    if (error instanceof Error)
      error.message = error.message.replace(
        /"cells\.0\.(?:topology\.|chains\.)?(\w+)(?:\.\d+)?"/,
        (_, flag) => `--${flag.replace("_", "-")}`,
      );
    throw error;
  }
}
