/** How one episode's events are put into lines. */

import type { Tags } from "../../../schemas/benchmark/episode.ts";
import { type Surface, surface as surfaceSchema } from "../../../schemas/benchmark/plan.ts";
import type { Event } from "../../../schemas/ledger/event.ts";
import { eventLine } from "../event-text.ts";
import type { ReplayedEpisode } from "../replay-episode.ts";
import { type Descriptions, describeRevokes, descriptionFault, revokeKey } from "./grant-descriptions.ts";
import { proseLine } from "./prose-sentences.ts";

export interface Wording {
  surface: Surface;
  /** Without them, every revoke quotes its grant's id. */
  descriptions?: Descriptions;
}

/** In the chosen surface, or else the family's. No description is shown before it has passed its audit. */
export function wordingOf({ history, updates }: ReplayedEpisode, tags: Tags, chosen?: Surface): Wording {
  const surface = chosen ?? surfaceSchema.safeParse(tags.surface).data ?? "natural";
  if (surface !== "prose") return { surface };
  const events = [...history, ...updates];
  const descriptions = describeRevokes(events);
  const fault = descriptionFault(events, descriptions);
  if (fault !== null) throw new Error(`Internal error: a description fails its audit. ${fault}.`);
  return { surface, descriptions };
}

/** For a reader who is shown no record of the grant, and so could not tell it from a description. */
export const quotingIds = ({ surface }: Wording): Wording => ({ surface });

export function lineOf(event: Event, { surface, descriptions }: Wording): string {
  if (surface !== "prose") return eventLine(event, surface);
  return proseLine(event, event.type === "revoke" ? descriptions?.get(revokeKey(event)) : undefined);
}

export const linesOf = (events: readonly Event[], wording: Wording): string[] =>
  events.map((event) => lineOf(event, wording));
