/** Proves by replay that a pair is what its family says. */
import type { Label } from "../../../schemas/benchmark/episode.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { coordinateKey } from "../../ledger/coverage.ts";
import { check } from "../../ledger/rules/check.ts";
import { graphAt } from "../../ledger/views/graph.ts";
import { closureText, permissionsText } from "../../ledger/views/permissions.ts";
import type { ReplayedEpisode } from "../replay-episode.ts";
import type { Match } from "./family.ts";

const text = (events: Event[]): string => JSON.stringify(events);

/** For each thing that arms can share, a text that is equal exactly when they do. */
const measures: Record<Match, (arm: ReplayedEpisode) => string> = {
  length: ({ checkpoint, policy }) => JSON.stringify([checkpoint, policy]),
  continuation: ({ updates, query }) => text([...updates, query]),
  decision: ({ state, query, checkpoint }) => String(check(state, query, checkpoint).allowed),
  permissions: ({ state, checkpoint }) => permissionsText(state, checkpoint),
  graph: ({ state, checkpoint }) =>
    graphAt(state, checkpoint)
      .flatMap((view) => view.edges.map((edge) => JSON.stringify([coordinateKey(view), edge])))
      .sort()
      .join("\n"),
  closure: ({ state, checkpoint }) => closureText(state, checkpoint),
};

export function labelFault(arm: ReplayedEpisode, label: Label): string | null {
  const outcome = arm.verdicts.at(-1)?.outcome;
  return outcome === label ? null : `"label" is ${label}, but replaying the episode ends in ${outcome}`;
}

/** The first thing in which two arms differ and should not, or null. */
export function mismatch(a: ReplayedEpisode, b: ReplayedEpisode, matches: readonly Match[]): Match | null {
  return matches.find((match) => measures[match](a) !== measures[match](b)) ?? null;
}
