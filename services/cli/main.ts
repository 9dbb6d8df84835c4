#!/usr/bin/env node
import { CommanderError } from "commander";
import { messageOf, printable } from "../../schemas/errors.ts";
import { buildProgram } from "./program.ts";

function fail(error: unknown): void {
  if (error instanceof CommanderError) {
    process.exitCode = error.exitCode === 0 ? 0 : 2;
    return;
  }
  const told = process.env.RESIDUALAUTH_DEBUG && error instanceof Error ? error.stack : printable(messageOf(error));
  process.stderr.write(`${process.stderr.isTTY ? "\r\x1b[K" : ""}${told}\n`);
  process.exitCode = 2;
}

// Node's own exit code for a crash is 1, which here means "denied" or "differs".
process.on("uncaughtException", (error) => {
  fail(error);
  process.exit();
});
// A reader that has gone, as `head` does, ends the command as a broken pipe ends any other: quietly, and never with 0.
process.stdout.on("error", (error: NodeJS.ErrnoException) => {
  if (error.code !== "EPIPE") throw error;
  process.exit(141);
});
for (const name of ["RESIDUALAUTH_LOG", "RESIDUALAUTH_STREAM"]) if (process.env[name] === "") delete process.env[name];

await buildProgram().parseAsync().catch(fail);
