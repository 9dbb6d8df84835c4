/** Declaring commands. Their actions are loaded only when they run, so `check` never pays for Fastify or Kafka. */
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Exit } from "./context.ts";
import { refuseIdleFlags } from "./flag-combinations.ts";

type Action = (options: never, ...args: never[]) => Exit;

/** `usage` is the name and its arguments. The action gets the flags, then the arguments. */
export function define(
  parent: Command,
  usage: string,
  about: string,
  example: string,
  load: () => Promise<Action>,
): Command {
  return parent
    .command(usage)
    .description(about)
    .addHelpText("after", `\nExample:\n  residualauth ${example}`)
    .action(async (...all: unknown[]) => {
      const command = all.at(-1) as Command;
      refuseIdleFlags(command);
      process.exitCode = await (await load())(
        command.optsWithGlobals() as never,
        ...(command.processedArgs as never[]),
      );
    });
}

export function whole(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new InvalidArgumentError("It must be a whole number from 0 up.");
}

export function within(least: number, most: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= least && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${least} to ${most}.`);
  };
}

/** A number, or text that the stream's clock will judge. */
export const time = (text: string): number | string => (/^\d+$/.test(text) ? whole(text) : text);

/** For a flag whose first value must not be dropped in favour of a second. */
export function once(text: string, before?: string): string {
  if (before === undefined) return text;
  throw new InvalidArgumentError("It may be given only once.");
}

/** Commas separate, and a repeated flag adds. */
export function listOf<T>(item: (text: string) => T): (text: string, before?: T[]) => T[] {
  return (text, before = []) => [...before, ...text.split(",").map((part) => item(part.trim()))];
}
export const names = listOf(String);

export const choice = (flags: string, about: string, choices: readonly string[]): Option =>
  new Option(flags, about).choices(choices);

export const streamFlag = (): Option =>
  new Option("--stream <name>", "the stream").env("RESIDUALAUTH_STREAM").makeOptionMandatory();

export function withWhen(command: Command): Command {
  return command
    .option("--at <seq>", "the checkpoint; by default the head", whole)
    .option("--time <time>", "the instant at which windows are read", time);
}
