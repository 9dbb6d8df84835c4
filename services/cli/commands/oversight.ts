import type { Command } from "commander";
import { callOutcomes } from "../../../schemas/ledger/oversight.ts";
import { choice, define, once, streamFlag, time, within } from "../define.ts";

const actions = (): Promise<typeof import("../actions/oversight.ts")> => import("../actions/oversight.ts");
const sinceHelp = "a time, or a duration back from now such as 7d";

export function oversightCommands(program: Command): void {
  program.commandsGroup("Oversee:");
  define(
    program,
    "activity",
    "What was tried and done, newest first.",
    "activity --stream acme --actor agent --since 7d",
    async () => (await actions()).activity,
  )
    .addOption(streamFlag())
    .option("--actor <principal>", "who called", once)
    .option("--tool <name>", "which tool", once)
    .option("--resource <resource>", "a resource, or P/* for all below it", once)
    .option("--grant <id>", "on the authority of this grant, or of one below it", once)
    .addOption(choice("--outcome <outcome>", "the verdict, or how a gated call ended", callOutcomes))
    .option("--since <time>", sinceHelp, time)
    .option("--until <time>", "leave out calls from this time on", time)
    .option("--limit <n>", "by default 50 in a table, and all as JSON or CSV", within(1, Number.MAX_SAFE_INTEGER))
    .addOption(choice("--format <format>", "by default a table", ["table", "json", "csv"]));
  define(
    program,
    "review",
    "Which grants should be narrowed or ended, and how.",
    "review --stream acme --unused 30d",
    async () => (await actions()).review,
  )
    .addOption(streamFlag())
    .option("--unused <duration>", "how long without a call makes a grant unused; by default 30d", time)
    .option("--limit <n>", "the most findings; by default 1,000", within(1, 10_000));
  define(
    program,
    "suggest <actor>",
    "The narrowest grants for what an actor did, as lines for ingest. Nothing is recorded.",
    "suggest --stream acme agent",
    async () => (await actions()).suggest,
  )
    .addOption(streamFlag())
    .option("--since <time>", sinceHelp, time);
}
