/** What every action starts from. */
import { createReadStream, statSync } from "node:fs";
import { badInput } from "../../schemas/errors.ts";
import type { Source } from "../../schemas/files/text.ts";
import { type Connected, connect } from "../library/connect.ts";
import { note } from "./output.ts";

export interface Globals {
  log: string;
  json?: boolean;
}

/** The exit code: 1 for a refusal or a difference, and 3 for undecided. Errors are thrown, and exit 2. */
export type Exit = Promise<0 | 1 | 3>;

export interface LogUse {
  create?: boolean;
  maxStreams?: number;
}

/** A log that does not exist is an error, unless the action may `create` it. */
export async function withLog<T>(
  { log }: Globals,
  work: (connected: Connected) => Promise<T>,
  options: LogUse = {},
): Promise<T> {
  const connected = await connect(log, { mustExist: !options.create, maxStreams: options.maxStreams });
  try {
    return await work(connected);
  } finally {
    await connected.backend.close();
  }
}

/**
 * Fires at the first Ctrl-C or SIGTERM. A second one ends the process at once, and so does `graceMs` passing: a Kafka
 * request that is under way as the log closes can open a connection that nothing ends.
 */
export function untilStopped(graceMs?: number): AbortSignal {
  const stop = new AbortController();
  for (const signal of ["SIGINT", "SIGTERM"]) process.once(signal, () => stop.abort());
  if (graceMs !== undefined)
    stop.signal.addEventListener("abort", () => setTimeout(() => process.exit(), graceMs).unref());
  return stop.signal;
}

/** A file, or for `-` standard input. */
export function sourceOf(path: string, encoding?: string): Source {
  if (path === "-") return { name: "standard input", bytes: process.stdin, encoding, notice: note };
  const stats = statSync(path, { throwIfNoEntry: false });
  if (!stats || stats.isDirectory())
    throw badInput(`${path}: ${stats ? "this is a folder" : "there is no such file"}.`);
  return {
    name: path,
    bytes: { [Symbol.asyncIterator]: () => createReadStream(path)[Symbol.asyncIterator]() },
    encoding,
    notice: note,
  };
}

/** The stream of a command that takes a file or a stream. The environment's is a default only where no file is named. */
export function streamUnlessFile(stream: string | undefined, path: string | undefined): string | undefined {
  return path === undefined ? (stream ?? process.env.RESIDUALAUTH_STREAM) : stream;
}

/** Without the fields that were not given. */
export function given<T extends object>(fields: T): T {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as T;
}
