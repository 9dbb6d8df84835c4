/** A run's streams. Those with a slash can never clash with a user's stream, whose name has none. */
import { randomBytes } from "node:crypto";
import type { Log } from "../log/port.ts";

/** The plan, then claims and outcomes. */
export const runStream = (run: string): string => `run/${run}`;
/** One `ready` record for each episode, whose number is its `seq`. */
export const readyStream = (run: string): string => `run/${run}/episodes`;
/** One episode's requests and replies. */
export const callsStream = (run: string, episode: number): string => `run/${run}/calls/${episode}`;
/** An ordinary ledger stream. */
export const episodeStream = (run: string, episode: number): string => `${run}:${episode}`;

export const isRunStream = (stream: string): boolean =>
  /^run\/[\w.-]{1,64}(\/episodes|\/calls\/\d{1,9})?$/.test(stream);

export function newRunId(now: Date): string {
  const stamp = now.toISOString().replace(/[-:]/g, "").replace("T", "-").slice(0, 15);
  return `run-${stamp}-${randomBytes(3).toString("hex")}`;
}

/** Oldest first. */
export async function listRuns(log: Log): Promise<string[]> {
  return (await log.streams()).flatMap(({ stream }) => /^run\/([^/]+)$/.exec(stream)?.[1] ?? []);
}
