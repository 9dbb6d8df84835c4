/** The table of commands. It joins the ledger's to the benchmark's. */

import { Command, Option } from "commander";
import { version } from "../version.ts";
import { runCommands } from "./benchmark/run-commands.ts";
import { theoryCommands } from "./benchmark/theory-commands.ts";
import { askCommands, writeCommands } from "./commands/ledger.ts";
import { oversightCommands } from "./commands/oversight.ts";
import { proofCommands } from "./commands/proofs.ts";
import { requestCommands } from "./commands/requests.ts";
import { serviceCommands } from "./commands/service.ts";
import { define } from "./define.ts";

export function buildProgram(): Command {
  const program = new Command("residualauth")
    .description("An event-sourced ledger of delegated authority: who may act, at any checkpoint, and why.")
    .version(version)
    .addOption(
      new Option("--log <url>", "a file, or a postgres://, kafka://, kurrentdb:// or http(s):// URL")
        .env("RESIDUALAUTH_LOG")
        .default(".residualauth/log.db"),
    )
    .option("--json", "print for programs")
    .configureHelp({ showGlobalOptions: true })
    .addHelpText("after", "\nExample:\n  residualauth demo")
    .exitOverride();
  program.commandsGroup("Start here:");
  define(
    program,
    "demo",
    "See two histories that look alike and are not.",
    "demo",
    async () => (await import("./benchmark/actions/demo.ts")).demo,
  ).option("--no-serve", "do not end by serving the console, as it does on a terminal");
  writeCommands(program);
  askCommands(program);
  oversightCommands(program);
  requestCommands(program);
  serviceCommands(program, async () => (await import("../../processors/benchmark/runs/outcome-rows.ts")).outcomeRows);
  runCommands(program);
  proofCommands(program);
  theoryCommands(program);
  return program;
}
