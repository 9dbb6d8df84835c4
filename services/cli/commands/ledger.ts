import { type Command, InvalidArgumentError } from "commander";
import { choice, define, listOf, names, once, streamFlag, time, whole, withWhen } from "../define.ts";

const writes = (): Promise<typeof import("../actions/write.ts")> => import("../actions/write.ts");
const reads = (): Promise<typeof import("../actions/queries.ts")> => import("../actions/queries.ts");
const logs = (): Promise<typeof import("../actions/streams.ts")> => import("../actions/streams.ts");
const fileFormats = ["jsonl", "json", "csv", "dsl"];

const repeated = (text: string, before: string[] = []): string[] => [...before, text];
const commaJoined = (text: string, before?: string): string => (before === undefined ? text : `${before},${text}`);
const viaHelp = "count only grants that come through this principal";

function columnPair(text: string): [string, string] {
  const [, theirs, ours] = /^(.*\S)\s*=\s*([^=]+)$/.exec(text) ?? [];
  if (theirs !== undefined && ours !== undefined) return [theirs, ours];
  throw new InvalidArgumentError("Write each as THEIRS=OURS, as in Grantee=subject.");
}

function withCallTerms(command: Command): Command {
  return command
    .option("--args <json>", `the call's arguments, as in '{"cents":1250}'`, once)
    .option("--via <principal>", viaHelp, once);
}

const withAlso = (command: Command): Command =>
  command.option("--also <json>", `further needs of the call, as in '[{"action":"read_doc","resource":"a"}]'`, once);

function withPolicy(command: Command): Command {
  return command
    .option("--owner <principal>", "the root principal, who holds every right")
    .addOption(
      choice("--revocation <rule>", "whether a grant ends with its parent; by default cascading", [
        "cascading",
        "persistent",
      ]),
    )
    .addOption(choice("--clock <clock>", "wall for real deployments; by default logical", ["logical", "wall"]))
    .addOption(choice("--revokers <who>", "who may revoke besides the owner; by default issuer", ["issuer", "chain"]))
    .option("--max-depth <n>", "the most grants in one chain; by default 256", whole)
    .option("--actions <name=privilege,…>", "further actions, as a list or as JSON", repeated);
}

function withEnvelope(command: Command): Command {
  return command
    .addOption(streamFlag())
    .option("--t <time>", "the event's time", time)
    .option("--id <key>", "an idempotency key")
    .option("--channel <name>", "any but authority makes a grant or revoke hearsay");
}

export function writeCommands(program: Command): void {
  program.commandsGroup("Record:");
  withPolicy(
    define(
      program,
      "create",
      "Open a stream.",
      "create --stream acme --owner org --clock wall",
      async () => (await writes()).create,
    ).addOption(streamFlag()),
  );
  withPolicy(
    define(
      program,
      "ingest <file>",
      "Check a whole file (- for standard input), then append it.",
      "ingest grants.csv --stream acme --owner org",
      async () => (await import("../actions/ingest.ts")).ingestFile,
    )
      .addOption(streamFlag())
      .option("--resume", "finish an ingest of this file that was cut off")
      .addOption(choice("--format <format>", "by default it is told from the file", fileFormats))
      .option("--dry-run", "show the verdicts, and record nothing")
      .option(
        "--columns <theirs=ours,…>",
        "what another system's headers mean, as in Grantee=subject",
        listOf(columnPair),
      )
      .option("--ignore-columns <a,b>", "columns to leave out, such as remarks", names)
      .option("--sheet <name>", "which sheet of a workbook, if several would do")
      .option("--encoding <name>", "by default it is told from the file")
      .option("--zone <zone>", "for times that name none: UTC, +02:00 or Europe/Berlin")
      .addOption(choice("--date-order <order>", "for dates such as 01/02/2030", ["dmy", "mdy"])),
  );
  withEnvelope(
    define(
      program,
      "grant",
      "Issue a grant. Exit 1 when it is rejected.",
      "grant --stream acme --issuer org --subject agent --privilege Operate --resource 'docs/*' --ttl 2h",
      async () => (await writes()).grant,
    ),
  )
    .option("--grant-id <id>", "by default a new one is made, and shown")
    .option("--issuer <principal>", "by default the token's principal, or else the owner")
    .requiredOption("--subject <principal>", "who gets it")
    .option("--privilege <privilege>", "View, Operate, Manage or Administer; by default the least for --actions")
    .requiredOption("--resource <resource>", "a resource, P/* or *")
    .option("--purpose <purpose>", "by default any")
    .option("--delegable", "the subject may pass it on")
    .option("--valid-from <time>", "by default at once", time)
    .option("--valid-until <time>", "by default it has no end", time)
    .option("--ttl <duration>", "how long it lasts, within its parent's window; a sooner end is told")
    .option("--parent <id>", "by default the earliest eligible grant")
    .option("--actions <a,b>", "it covers only these actions", commaJoined)
    .option("--where <json>", `rules on arguments, as in '{"cents":{"max":5000}}'`, once)
    .option("--budget <meter=n,…>", "the most that it and all grants below it may spend", commaJoined)
    .option("--period <duration>", "the budget starts afresh this often, as in 1d")
    .option("--note <text>", "why")
    .option("--replaces <id>", "take over what this grant has spent; for the administrator alone", once)
    .option("--via <principal>", "its parent must come through this principal", once);
  withEnvelope(
    define(
      program,
      "revoke [grant_id]",
      "Revoke a grant, or all that a subject holds. Exit 1 when rejected, or the subject is unknown.",
      "revoke --stream acme --subject agent",
      async () => (await writes()).revoke,
    ),
  )
    .option("--grant-id <id>", "the grant", once)
    .option("--subject <principal>", "revoke every live grant that this principal holds, in one batch", once)
    .option("--by <principal>", "by default the token's principal, or else the owner")
    .option("--note <text>", "why");
  withAlso(
    withCallTerms(
      withEnvelope(
        define(
          program,
          "attempt [actor] [action] [resource]",
          "Record an attempt. Exit 1 when it is denied.",
          "attempt --stream acme org edit_doc docs/plan",
          async () => (await writes()).attempt,
        ),
      ),
    ),
  )
    .option("--actor <principal>", "who tries")
    .option("--action <action>", "what they try")
    .option("--resource <resource>", "on what")
    .option("--purpose <purpose>", "what for")
    .option("--tool <name>", "the tool's name, for the record");
  withEnvelope(
    define(
      program,
      "amend",
      "Add actions to a stream's policy. Exit 1 when it is rejected.",
      "amend --stream acme --actions deploy=Manage",
      async () => (await writes()).amend,
    ),
  )
    .requiredOption("--actions <name=privilege,…>", "the new actions, as a list or as JSON", repeated)
    .option("--by <principal>", "by default the token's principal, or else the owner");
  define(
    program,
    "reissue <grant_id>",
    "Renew a grant or hand it over, with the live grants below it and what they have spent.",
    "reissue --stream independent lead --subject deputy --dry-run",
    async () => (await writes()).reissue,
  )
    .addOption(streamFlag())
    .option("--subject <principal>", "the new holder; by default the same", once)
    .option("--ttl <duration>", "how long it lasts from now; by default it keeps its end")
    .option("--dry-run", "show the plan, and record nothing")
    .option("--id <key>", "an idempotency key");
}

export function askCommands(program: Command): void {
  program.commandsGroup("Ask:");
  const asking = (...parts: [string, string, string, Parameters<typeof define>[4]]): Command =>
    withWhen(define(program, ...parts).addOption(streamFlag()));
  withAlso(
    withCallTerms(
      asking(
        "check <actor> <action> <resource>",
        "Ask without recording. Exit 1 when denied.",
        "check --stream acme org edit_doc docs/plan --at 0",
        async () => (await reads()).check,
      ),
    ),
  )
    .option("--certificate", "print the decision as JSON, with its signed proof")
    .option("--nonce <nonce>", "what the certificate is bound to; it implies --certificate")
    .option("--purpose <purpose>", "what for");
  withCallTerms(
    asking(
      "show <projection>",
      "Print the ledger, the graph or the residual.",
      "show graph --stream acme --format mermaid",
      async () => (await import("../actions/show.ts")).show,
    ),
  )
    .addOption(choice("--format <format>", "by default a table", ["table", "json", "dsl", "csv", "dot", "mermaid"]))
    .option("--closure", "graph, as a table or JSON: also the all-pairs closure")
    .option("--actor <principal>", "residual: scope it to this actor's query")
    .option("--action <action>", "residual: scope it to a query")
    .option("--resource <resource>", "residual: scope it to a query")
    .option("--purpose <purpose>", "residual: the query's purpose");
  withCallTerms(
    asking(
      "who <action> <resource>",
      "Who may do this.",
      "who --stream acme edit_doc docs/plan",
      async () => (await reads()).who,
    ),
  ).option("--purpose <purpose>", "what for");
  asking("what <actor>", "What they may do.", "what --stream acme agent", async () => (await reads()).what)
    .option("--pending", "also grants whose window has yet to open")
    .option("--via <principal>", viaHelp, once);
  asking(
    "impact <grant_id>",
    "What revoking it would end, who would lose access, and who would keep it.",
    "impact --stream independent lead",
    async () => (await reads()).impact,
  );
  define(program, "streams", "List the streams.", "streams", async () => (await logs()).streams).option(
    "--all",
    "also each episode of each run",
  );
  define(
    program,
    "watch",
    "Print a stream's events, then follow it.",
    "watch --stream acme --principal agent",
    async () => (await logs()).watch,
  )
    .addOption(streamFlag())
    .option("--after <seq>", "start after this checkpoint or cursor")
    .option("--principal <principal>", "only what bears on this principal");
  define(
    program,
    "export",
    "Write a stream out. It ingests again to the same verdicts.",
    "export --stream acme --format csv",
    async () => (await logs()).exportStream,
  )
    .addOption(streamFlag())
    .option("--at <seq>", "stop at this checkpoint", whole)
    .addOption(choice("--format <format>", "by default jsonl", fileFormats));
}
