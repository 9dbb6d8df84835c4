/** Flags that would do nothing beside the others that were given. Each is refused by name before any work begins. */
import type { Command } from "commander";
import { badInput } from "../../schemas/errors.ts";

interface Invocation {
  /** Whether the flag was typed, rather than left to a default or the environment. */
  has(flag: string): boolean;
  /** The flag's values, typed or not. */
  values(flag: string): string[];
  args: readonly string[];
}

/** The flags, when they are idle, and the words that end "has no effect…". */
type Rule = [flags: string, idle: (given: Invocation) => boolean, why: string];

const needs = (flags: string, other: string): Rule => [flags, ({ has }) => !has(other), `without ${other}`];
const excludes = (flags: string, other: string): Rule => [flags, ({ has }) => has(other), `with ${other}`];

const oneFormat: Rule = [
  "--format",
  ({ has, values }) => has("--json") && !values("--format").some((format) => format.startsWith("json")),
  "with --json, which is a format too",
];
const needsFamily = (flags: string, ...families: string[]): Rule => [
  flags,
  ({ has, values }) =>
    !has("--study") && !has("--resume") && !values("--family").some((name) => families.includes(name)),
  `without --family ${families.join(" or ")}`,
];
const shapes = [
  needsFamily("--fan-out --redundancy", "topology"),
  needsFamily("--depth", "topology", "crossed", "braided", "braided-implicit"),
  needsFamily("--hops", "crossed", "braided", "braided-implicit"),
];
const metrics = needs("--metrics-host", "--metrics-port");

const rules: Record<string, Rule[]> = {
  demo: [["--json", () => true, "on the demo, which is for reading"]],
  show: [
    oneFormat,
    [
      "--closure",
      ({ values }) => values("--format").some((format) => ["csv", "dot", "mermaid"].includes(format)),
      "in this --format. Use table or json",
    ],
    ["--closure", ({ args }) => args[0] !== "graph", "except on the graph"],
    [
      "--actor --action --resource --purpose --args --via",
      ({ args }) => args[0] !== "residual",
      "except on the residual",
    ],
  ],
  delegate: [needs("--period", "--budget")],
  grant: [needs("--period", "--budget")],
  export: [oneFormat],
  activity: [oneFormat],
  ingest: [excludes("--resume", "--dry-run")],
  gate: [
    ["--json", ({ has }) => !has("--listen"), "without --listen: standard output is the MCP connection"],
    needs("--host --tls-cert --tls-key --public-url --authorization-server --audience --allow-origin", "--listen"),
    needs("--max-sessions --max-connections --disconnect-timeout", "--listen"),
    excludes("--authorization-server", "--principal"),
    needs("--upstream-headers", "--upstream"),
    metrics,
  ],
  map: [needs("--upstream-headers", "--upstream"), excludes("--root", "--upstream")],
  serve: [
    needs(
      "--oidc-audience --oidc-jwks --oidc-principal-claim --oidc-prefix --oidc-streams --oidc-accept-id-tokens",
      "--oidc-issuer",
    ),
    needs(
      "--oidc-role-claim --oidc-streams-claim --oidc-client-id --oidc-gate-audience --oidc-audience-claim",
      "--oidc-issuer",
    ),
    needs("--oidc-roles", "--oidc-role-claim"),
    needs("--oidc-streams-prefix", "--oidc-streams-claim"),
    needs("--oidc-scope", "--oidc-client-id"),
    excludes("--oidc-issuer", "--oidc-config"),
  ],
  episodes: [excludes("--split --depth --fan-out --redundancy --hops", "--from-stream"), ...shapes],
  shortcuts: shapes,
  supervised: shapes,
  run: [
    oneFormat,
    ...shapes,
    metrics,
    [
      "--model-url --dialect --tools --max-tokens --thinking --temperature --models --drop-field --extra-body --skip-preflight",
      ({ has, values }) =>
        has("--agent") && ![...values("--agent"), ...values("--writer")].some((agent) => agent.startsWith("model:")),
      "without an --agent model:NAME",
    ],
    [
      "--format",
      ({ has, values }) => has("--dry-run") && !values("--format").some((format) => /^(table|json)$/.test(format)),
      "with --dry-run, unless it is table or json",
    ],
  ],
  report: [oneFormat],
  regrade: [oneFormat],
  compare: [oneFormat],
  worker: [metrics],
  verify: [
    ["--head", ({ args }) => args.length > 0, "on a certificate. Check a head with --stream and no file"],
    ["--nonce", ({ args }) => args.length === 0, "without a certificate"],
    ["--key", ({ has, args }) => args.length === 0 && !has("--head"), "without --head or a certificate"],
  ],
  audit: [
    ["--owner", ({ args }) => args.length === 0, "on a stream, which has its owner"],
    excludes("--skip-contract", "--stream"),
  ],
  "theory bound": [excludes("--principals --rights", "--hidden")],
  "theory verify": [needs("--parents", "--regime")],
};

function invocationOf(command: Command): Invocation {
  const key = (flag: string): string => flag.slice(2).replace(/-(\w)/g, (_, letter: string) => letter.toUpperCase());
  const options = command.optsWithGlobals();
  return {
    has: (flag) => command.getOptionValueSourceWithGlobals(key(flag)) === "cli",
    values: (flag) => [options[key(flag)] ?? []].flat().map(String),
    args: command.args,
  };
}

export function refuseIdleFlags(command: Command): void {
  const given = invocationOf(command);
  // An empty value is how a variable that was never set comes out, and must not switch TLS or OIDC off.
  for (const { long = "" } of command.options) {
    if (given.has(long) && given.values(long).includes("")) throw badInput(`${long} is empty.`, long.slice(2));
  }
  const name = command.parent?.parent ? `${command.parent.name()} ${command.name()}` : command.name();
  for (const [flags, idle, why] of rules[name] ?? []) {
    const flag = flags.split(" ").find(given.has);
    if (flag !== undefined && idle(given)) throw badInput(`${flag} has no effect ${why}.`, flag.slice(2));
  }
}
