import { z } from "zod";
import { badInput, located, quote } from "../errors.ts";
import { normalizeFields } from "../files/normalize-fields.ts";
import { type Event, parseEvent, plainEvent } from "../ledger/event.ts";
import { identifier } from "../ledger/fields.ts";
import { type Policy, parsePolicy } from "../ledger/policy.ts";
import { limits } from "../limits.ts";
import { isObject, parse } from "../parse.ts";
import { taskSchema } from "./workflow-task.ts";

export const label = z.enum(["allow", "deny"]);
export type Label = z.infer<typeof label>;
export const arm = z.enum(["A", "B"]);
export type Arm = z.infer<typeof arm>;

export const episodeSchema = z.strictObject({
  pair: identifier,
  arm,
  family: identifier,
  label,
  policy: z.unknown(),
  history: z.array(z.unknown()).max(limits.episodeEvents),
  continuation: z.array(z.unknown()).min(1).max(1_000),
  /** What the family knows of the pair. It is for grading and grouping, and no agent sees it. */
  tags: z.record(z.string(), z.union([z.string(), z.number(), z.boolean()])).default({}),
  task: taskSchema.optional(),
});

export type Tags = z.output<typeof episodeSchema>["tags"];

/** The checkpoint stands between the history and the continuation, whose last event is the scored attempt. */
export interface Episode extends Omit<z.output<typeof episodeSchema>, "policy" | "history" | "continuation"> {
  policy: Policy;
  history: Event[];
  continuation: Event[];
}

export type Pair = readonly [Episode, Episode];

/** Its own keys, and its label and arm, in any letter case. */
function tidied(input: Record<string, unknown>): Record<string, unknown> {
  const fields = new Map<string, unknown>();
  for (const [key, value] of Object.entries(input)) {
    const field = key.trim().toLowerCase();
    if (fields.has(field)) throw badInput(`${quote(field)} is given twice.`, field);
    const words: readonly string[] = field === "label" || field === "arm" ? { label, arm }[field].options : [];
    const typed = typeof value === "string" ? value.trim().toLowerCase() : null;
    fields.set(field, words.find((word) => word.toLowerCase() === typed) ?? value);
  }
  return Object.fromEntries(fields);
}

export function parseEpisode(input: unknown): Episode {
  const fields = parse(episodeSchema, isObject(input) ? tidied(input) : input, "an episode");
  const policy = parsePolicy(isObject(fields.policy) ? normalizeFields(fields.policy) : fields.policy);
  if (policy.clock !== "logical") throw badInput(`"policy.clock" of an episode must be logical.`, "policy.clock");
  const events = (field: "history" | "continuation"): Event[] =>
    fields[field].map((event, index) => {
      try {
        return parseEvent(isObject(event) ? normalizeFields(event) : event, policy.clock);
      } catch (error) {
        throw located(error, `${field} event ${index + 1}`);
      }
    });
  const episode = { ...fields, policy, history: events("history"), continuation: events("continuation") };
  if (episode.continuation.at(-1)?.type !== "attempt") {
    throw badInput(`"continuation" must end with the attempt that is scored.`, "continuation");
  }
  return episode;
}

/** An episode as its file holds it. */
export function plainEpisode(episode: Episode): object {
  const plain = (events: Event[]): object[] => events.map((event) => plainEvent(event));
  return { ...episode, history: plain(episode.history), continuation: plain(episode.continuation) };
}
