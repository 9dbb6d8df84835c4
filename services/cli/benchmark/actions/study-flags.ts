/** Flags as a study of one grid. */
import { conditions } from "../../../../projections/benchmark/conditions/index.ts";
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
] as const;
const topologyFlags = ["depth", "fanOut", "redundancy"] as const;
export const gridFlags = [...listFlags, ...topologyFlags];

export type GridFlags = Partial<
  Record<(typeof listFlags)[number], unknown[]> & Record<(typeof topologyFlags)[number] | "pairs" | "seed", number>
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
  const { pairs = 16, family = ["controlled"], split, seed, depth, fanOut: fan_out, redundancy } = flags;
  const lists = Object.fromEntries(listFlags.map((name) => [name, flags[name]]));
  const grid = given({ ...lists, family, pairs, split, topology: given({ depth, fan_out, redundancy }) });
  try {
    return parse(studySchema, given({ name: "flags", seed, cells: [grid] }), "the flags");
  } catch (error) {
    if (error instanceof Error)
      error.message = error.message.replace(
        /"cells\.0\.(?:topology\.)?(\w+)(?:\.\d+)?"/,
        (_, flag) => `--${flag.replace("_", "-")}`,
      );
    throw error;
  }
}
