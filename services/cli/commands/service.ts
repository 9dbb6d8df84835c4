import { type Command, Option } from "commander";
import type { OutcomeRows } from "../../../processors/ledger/kafka-topics/publisher.ts";
import { choice, define, names, once, streamFlag, time, within } from "../define.ts";

const actions = (): Promise<typeof import("../actions/tokens.ts")> => import("../actions/tokens.ts");
const mcp = (): Promise<typeof import("../actions/mcp.ts")> => import("../actions/mcp.ts");

/** For values that may hold a comma. */
const repeated = (value: string, before: string[] = []): string[] => [...before, value];

export function serviceCommands(program: Command, loadOutcomeRows: () => Promise<OutcomeRows>): void {
  program.commandsGroup("Serve:");
  define(
    program,
    "serve",
    "Start the service and its console.",
    "serve --port 7411",
    async () => (await import("../actions/serve.ts")).serveLog,
  )
    .option("--port <port>", "0 picks one", within(0, 65_535), 7411)
    .option("--host <host>", "the address to listen on", "127.0.0.1")
    .option("--tls-cert <file>", "a certificate chain in PEM")
    .option("--tls-key <file>", "its private key")
    .option("--public-url <url>", "how clients reach the service through a proxy, for AuthZEN discovery and links")
    .option("--webhook <url>", "tell this address of each request and answer; it may be repeated", repeated)
    .option(
      "--rate-limit <n>",
      "what a principal with its sub-agents may spend a second: 1 for a request or check, 10 for an event",
      within(1, 1e9),
      50_000,
    )
    .option("--quota <pairs>", "what each of them may hold, as grants=50000,channels=100", names)
    .option("--slow-reader <duration>", "cut off a channel whose reader stalls this long", "10s")
    .option("--max-streams <n>", "the most streams kept in memory", within(1, 1e7), 2_000)
    .option(
      "--peers <urls>",
      "on Kafka, the nodes to ask for streams of partitions that this one does not serve",
      names,
    )
    .option("--oidc-issuer <url>", "also accept this issuer's tokens")
    .option("--oidc-audience <audience>", "the audience of its tokens for the service; it may be repeated", repeated)
    .option(
      "--oidc-gate-audience <audience>",
      "a gate's URL, whose tokens do only what a gate needs; it may be repeated",
      repeated,
    )
    .option("--oidc-audience-claim <claim>", "the claim that stands in where a token has no aud, such as client_id")
    .option("--oidc-jwks <url or file>", "its keys; by default found by discovery")
    .option("--oidc-principal-claim <claim>", "the claim that names the principal", "sub")
    .option("--oidc-prefix <prefix>", "goes before each of its names, as in idp:, so that none can be an owner's")
    .option("--oidc-accept-id-tokens", "take its ID tokens too, and not only access tokens")
    .option("--oidc-streams <names>", "the streams of a token that names none", names)
    .option("--oidc-role-claim <claim>", "the claim that lists roles, such as realm_access.roles")
    .option("--oidc-roles <pairs>", "their names for our roles, as in ledger-auditors=auditor", names)
    .option("--oidc-streams-claim <claim>", "the claim that lists streams, such as groups")
    .option("--oidc-streams-prefix <prefix>", "what stands before a stream's name in that claim, such as /streams/")
    .option("--oidc-client-id <id>", "the public client that the console signs in as")
    .option("--oidc-scope <scopes>", "what the console asks for (default: openid)")
    .option("--oidc-config <file>", "several issuers, as JSON, in place of the other --oidc flags")
    .option("--authzen-stream <name>", "the stream behind /access/v1")
    .option("--authzen-subject <template>", "the principal of an AuthZEN subject, from {type} and {id}", "{id}")
    .option("--authzen-subject-types <types>", "the types that a search knows (default: user,agent,identity)", names)
    .option("--authzen-resource <template>", "the resource of an AuthZEN resource, from {type} and {id}", "{id}")
    .addOption(
      choice("--log-level <level>", "debug logs every request", ["debug", "info", "warn", "error", "silent"]).default(
        "info",
      ),
    );
  define(
    program,
    "token",
    "Print a bearer token.",
    "token --principal agent --stream acme --ttl 15m",
    async () => (await actions()).token,
  )
    .requiredOption("--principal <principal>", "whom it stands for")
    .addOption(
      new Option("--stream <names>", "its streams, or * for all")
        .env("RESIDUALAUTH_STREAM")
        .argParser(names)
        .makeOptionMandatory(),
    )
    .addOption(choice("--role <role>", "what it may do", ["principal", "gate", "auditor"]).default("principal"))
    .option("--ttl <duration>", "how long it lasts", "1h")
    .option("--audience <url>", "the one gate that it is for");
  define(
    program,
    "withdraw [token]",
    "End a token, given as itself, its id or - for standard input; or all of a principal's so far.",
    "withdraw --principal agent",
    async () => (await actions()).withdraw,
  ).option("--principal <principal>", "end every token that it has been given so far");
  define(program, "tokens", "List the tokens that were minted.", "tokens", async () => (await actions()).tokens)
    .option("--principal <principal>", "only its own")
    .option("--withdrawn", "list the withdrawals instead");
  define(
    program,
    "delegate <name>",
    "Make a sub-agent with a narrower grant, and print its token. Terms left out are the parent's.",
    "delegate researcher --stream acme --issuer agent --actions read_doc --ttl 10m",
    async () => (await actions()).delegate,
  )
    .addOption(streamFlag())
    .option("--issuer <principal>", "who delegates; through a service, by default the token's principal")
    .option("--parent <grant>", "the grant to delegate from")
    .option("--resource <resource>", "what it is for")
    .option("--privilege <privilege>", "by default the least that reaches --actions")
    .option("--purpose <purpose>", "the one purpose that it serves")
    .option("--actions <names>", "the only actions that it covers", names)
    .option("--where <json>", "rules on arguments, besides the parent's", once)
    .option("--budget <pairs>", "its own budget, as calls=5,cents=100", names)
    .option("--period <duration>", "how often that budget starts afresh", time)
    .option("--note <text>", "why")
    .option("--via <principal>", "use only grants that come through this principal")
    .option("--delegable", "it may make sub-agents of its own")
    .option("--ttl <duration>", "how long it lasts, within its parent's window", time)
    .option("--id <key>", "an idempotency key: a repeat gives the same sub-agent");
  define(
    program,
    "keys [verb] [kid]",
    "List the signing keys, rotate them, or retire one.",
    "keys rotate",
    async () => (await actions()).keys,
  );
  const speaking = (command: Command): Command =>
    command
      .addOption(streamFlag())
      .option("--principal <principal>", "the agent's name; through a service, by default its token's");
  speaking(
    define(
      program,
      "mcp",
      "Give an agent its own authority as MCP tools, on standard input and output.",
      "mcp --stream acme --principal agent",
      async () => (await mcp()).tools,
    ),
  ).option("--token-dir <folder>", "lets authz_delegate make sub-agents, whose tokens it writes here");
  const withServer = (command: Command): Command =>
    command
      .option("--upstream <url>", "a remote server, in place of a command; RESIDUALAUTH_UPSTREAM_TOKEN is its token")
      .option("--upstream-headers <file>", "headers to send it, one on each line; read again as the file changes");
  const gate = define(
    program,
    "gate [command...]",
    "Stand in front of an MCP server, and pass only the calls that are allowed.",
    "gate --stream acme --principal agent --map map.json -- mcp-server-filesystem .",
    async () => (await import("../actions/gate.ts")).gate,
  );
  withServer(speaking(gate).requiredOption("--map <file>", "what each tool call needs"))
    .option("--token-file <file>", "the gate's token for a service; read again as the file changes")
    .option("--approval-timeout <duration>", "how long a call that the map marks waits for a person (default: 5m)")
    .option("--observe", "enforce NOTHING: record what would be denied, and let it through")
    .option(
      "--listen <port>",
      "serve Streamable HTTP at /mcp, each agent by its own token; 0 picks one",
      within(0, 65_535),
    )
    .option("--host <host>", "the address to listen on", "127.0.0.1")
    .option("--tls-cert <file>", "a certificate chain in PEM")
    .option("--tls-key <file>", "its private key")
    .option("--public-url <url>", "the MCP endpoint as clients reach it through a proxy")
    .option("--audience <audience>", "what a token for this gate has in aud; by default its URL")
    .option("--authorization-server <urls>", "the issuers where clients can get a token", names)
    .option("--allow-origin <origins>", "the web pages that may call it", names)
    .option(
      "--max-sessions <n>",
      "for a principal with its sub-agents (default: 64, or 1000 with --upstream)",
      within(1, 1_000_000),
    )
    .option(
      "--max-connections <n>",
      "to the server in all, each a process of a command (default: 256, or 10000 with --upstream)",
      within(1, 1_000_000),
    )
    .option("--disconnect-timeout <duration>", "how long a session's request outlives its client (default: 1m)")
    .option("--metrics-port <port>", "serve /metrics and /healthz here", within(0, 65_535))
    .option("--metrics-host <host>", "the address for them (default: 127.0.0.1)");
  withServer(
    define(
      program,
      "map [command...]",
      "Draft a gate's map from an MCP server's own tools.",
      "map --stream acme -- mcp-server-git > map.json",
      async () => (await import("../actions/map.ts")).map,
    ),
  )
    .addOption(streamFlag().makeOptionMandatory(false))
    .option("--name <name>", "what the resources begin with; by default from the server's name")
    .option("--root <folder>", "the folder that paths must stay in (default: the one in the server's command, if any)");
  const cluster = (): Promise<typeof import("../actions/kafka-and-copy.ts")> => import("../actions/kafka-and-copy.ts");
  define(
    program,
    "process",
    "On Kafka: decide the commands topic, and publish events and outcomes.",
    "--log kafka://localhost:9092/auth process",
    async () => (await cluster()).processCommands.bind(null, await loadOutcomeRows()),
  )
    .option("--registry <url>", "a schema registry, for the Confluent wire format")
    .option("--metrics-port <port>", "serve /metrics, /healthz and /readyz here", within(0, 65_535))
    .option("--metrics-host <host>", "the address for them (default: 127.0.0.1)");
  define(
    program,
    "schema <name>",
    "Print the Avro schema of a command, an event or an outcome.",
    "schema command",
    async () => (await cluster()).schema,
  );
  define(
    program,
    "copy <from> <to>",
    "Copy streams between logs with their verdicts, and compare digests. Run it again to go on.",
    "copy .residualauth/log.db backup.db",
    async () => (await cluster()).copy,
  ).option("--stream <names>", "only these; by default all, with the runs", names);
}
