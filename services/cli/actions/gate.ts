import { existsSync, readFileSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { linkSignals, Notifier } from "../../../processors/concurrency.ts";
import { baseUrl } from "../../../processors/http-client.ts";
import type { Backend } from "../../../processors/ledger/backend.ts";
import { fileOf } from "../../../processors/log/open.ts";
import { badInput, hasCode, located, messageOf, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { readDocument } from "../../../schemas/files/read.ts";
import { parseName, parseStreamName } from "../../../schemas/ledger/names.ts";
import { actionTable } from "../../../schemas/ledger/policy.ts";
import { ownValue } from "../../../schemas/ledger/terms.ts";
import { parseDuration } from "../../../schemas/ledger/time.ts";
import type { StreamInfo } from "../../../schemas/ledger/views.ts";
import { limits } from "../../../schemas/limits.ts";
import type { Agent } from "../../gate/calls/agent.ts";
import { CallResults } from "../../gate/calls/call-results.ts";
import { Gate } from "../../gate/calls/gate.ts";
import { Offers } from "../../gate/calls/offers.ts";
import type { GateSettings } from "../../gate/calls/settings.ts";
import type { ListenOptions } from "../../gate/listen/listener.ts";
import { isLoopback } from "../../gate/listen/origins.ts";
import { type QuotaFlags, type Quotas, quotasOf } from "../../gate/listen/quotas.ts";
import { amendCommand } from "../../gate/mapping/draft.ts";
import { Drift } from "../../gate/mapping/drift.ts";
import { sections, ToolMap } from "../../gate/mapping/map.ts";
import { OwnFiles } from "../../gate/mapping/own-files.ts";
import { PathLocks } from "../../gate/mapping/path-locks.ts";
import { drained, readMessages, writeMessage } from "../../gate/protocol/stdio.ts";
import { probe } from "../../gate/upstream/probe.ts";
import { renewedFile } from "../../gate/upstream/renewed-file.ts";
import { serverEnvironment } from "../../gate/upstream/server-process.ts";
import type { OpenUpstream } from "../../gate/upstream/upstream.ts";
import { connect, isService } from "../../library/connect.ts";
import { withPublicErrors } from "../../library/public-errors.ts";
import { type Exit, type Globals, sourceOf, untilStopped } from "../context.ts";
import { note, print } from "../output.ts";
import { type ServerFlags, serverOf } from "./gate-server.ts";

interface Flags
  extends Globals,
    ServerFlags,
    QuotaFlags,
    Pick<ListenOptions, "publicUrl" | "allowOrigin" | "authorizationServer" | "audience"> {
  stream: string;
  principal?: string;
  map: string;
  tokenFile?: string;
  observe?: boolean;
  approvalTimeout?: string;
  listen?: number;
  host: string;
  tlsCert?: string;
  tlsKey?: string;
  metricsPort?: number;
  metricsHost?: string;
}

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();

/** The log and its index, the map, our own code, our secrets, and any file that one of our variables names. */
function ownFilesOf(flags: Flags): OwnFiles {
  const named = Object.entries(process.env).flatMap(([name, value = ""]) =>
    name.startsWith("RESIDUALAUTH_") && name !== "RESIDUALAUTH_STREAM" && isFile(value) ? [value] : [],
  );
  const code = fileURLToPath(new URL("../../..", import.meta.url));
  const optional = [
    fileOf(flags.log),
    process.env.RESIDUALAUTH_INDEX,
    flags.tokenFile,
    flags.upstreamHeaders,
    flags.tlsKey,
  ];
  return new OwnFiles([flags.map, code, ...named, ...optional.flatMap((path) => path || [])]);
}

async function readMap(flags: Flags): Promise<ToolMap> {
  const document = await readDocument(sourceOf(flags.map));
  try {
    const env = serverEnvironment(process.env);
    return new ToolMap(document, { folder: dirname(flags.map), ownFiles: ownFilesOf(flags), env });
  } catch (error) {
    throw located(error, flags.map);
  }
}

function warnOfUnknownActions(map: ToolMap, info: StreamInfo): void {
  const known = actionTable({ ...info.policy.actions, ...info.added_actions });
  const rules = sections.flatMap((section) => [...map.entries[section].values()]).flatMap(({ rules }) => rules);
  const unknown = [...new Set(rules.map(({ action }) => action))].filter((action) => !known.has(action));
  if (unknown.length === 0) return;
  note(
    `The stream lacks ${unknown.length} of the map's actions, so no grant can allow their calls. The owner adds them with:`,
  );
  note(
    amendCommand(
      Object.fromEntries(unknown.map((name) => [name, ownValue(map.actions, name) ?? "Manage"])),
      info.stream,
    ),
  );
}

/** With its name given, an agent can start while the service is down, and is refused until it is back. */
async function infoOf(
  flags: Flags,
  backend: Backend,
  map: ToolMap,
  isNeeded: boolean,
): Promise<StreamInfo | undefined> {
  try {
    const info = await backend.info(flags.stream);
    warnOfUnknownActions(map, info);
    return info;
  } catch (error) {
    if (isNeeded || !hasCode(error, "UNAVAILABLE")) throw error;
    return undefined;
  }
}

function soleAgent(own: Backend, stream: string, name: string | undefined, map: ToolMap): Agent {
  if (name === undefined)
    throw badInput("Name the agent with --principal, or use its own token with a service.", "principal");
  const backend = withPublicErrors(own, note);
  const principal = { backend, stream, actor: parseName(name, "principal") };
  return {
    ...principal,
    account: principal.actor,
    results: new CallResults([backend], stream, note),
    offers: new Offers(map, principal),
  };
}

/** Serves until the client closes standard input, the server ends, or the process is told to stop. */
async function onStdio(settings: GateSettings, open: OpenUpstream, agent: Agent): Promise<void> {
  const over = linkSignals(untilStopped());
  const client = {
    send: (bytes: Buffer) => writeMessage(process.stdout, bytes),
    drained: () => drained(process.stdout),
    ended: (cause: string) => over.abort(new ResidualAuthError("UNAVAILABLE", cause)),
  };
  const relay = new Gate(settings, client, open);
  const pump = async (): Promise<void> => {
    for await (const message of readMessages(process.stdin)) {
      relay.fromClient(message, agent);
      await relay.upstream.drained?.();
    }
  };
  const stop = (): void => over.abort();
  pump().then(stop, stop);
  await new Notifier().next(over.signal);
  process.stdin.destroy();
  await relay.close("The gate is closing.");
  await agent.results.flush(true);
  if (over.signal.reason instanceof ResidualAuthError) throw over.signal.reason;
}

function listenOptions(flags: Flags, port: number): ListenOptions & Quotas {
  const { host, tlsCert, tlsKey, observe, allowOrigin, audience } = flags;
  if (flags.principal === undefined && !isService(flags.log)) {
    throw badInput(
      "--listen learns whose each token is from a service. Give its URL as --log, or serve one --principal.",
      "listen",
    );
  }
  if (flags.principal !== undefined && (!isLoopback(host) || flags.publicUrl !== undefined)) {
    throw badInput("With --principal the gate asks for no token, so it serves only this machine.", "host");
  }
  if (!tlsCert !== !tlsKey) throw badInput("--tls-cert and --tls-key go together.");
  const odd = allowOrigin?.find((origin) => !/^[a-z][\w+.-]*:\/\/[^/*\sA-Z]+$/.test(origin));
  if (odd !== undefined)
    throw badInput(`--allow-origin takes an origin such as https://app.example.com, not ${quote(odd)}.`);
  for (const issuer of flags.authorizationServer ?? []) baseUrl(issuer, "authorization-server");
  const tls = tlsCert && tlsKey ? { cert: readFileSync(tlsCert), key: readFileSync(tlsKey) } : undefined;
  const publicUrl = flags.publicUrl && baseUrl(flags.publicUrl, "public-url");
  const { authorizationServer } = flags;
  return { port, host, tls, observe, allowOrigin, audience, publicUrl, authorizationServer, ...quotasOf(flags) };
}

async function onHttp(
  flags: Flags,
  options: ListenOptions & Quotas,
  settings: GateSettings,
  open: OpenUpstream,
  own?: Backend,
): Promise<void> {
  const [{ Listener }, { Connections }, { TokenAgents }] = await Promise.all([
    import("../../gate/listen/listener.ts"),
    import("../../gate/listen/connections.ts"),
    import("../../gate/listen/token-agents.ts"),
  ]);
  await probe(open).then(
    ({ tools }) => settings.drift.compare(tools, true),
    (error: unknown) => note(`The map could not be held against the server's tools. ${messageOf(error)}`),
  );
  const sole =
    own && flags.principal !== undefined ? soleAgent(own, flags.stream, flags.principal, settings.map) : undefined;
  const agents = sole
    ? { admit: async () => sole, close: () => sole.results.flush(true) }
    : new TokenAgents({ url: baseUrl(flags.log, "log"), stream: flags.stream, own }, settings);
  const connections = new Connections(settings, open, options);
  const listener = new Listener(options, agents, connections);
  const stopped = untilStopped();
  await listener.start();
  const { url } = listener;
  await print(
    flags.json
      ? JSON.stringify({ url, enforcing: !flags.observe })
      : `${flags.observe ? "observing, NOT enforcing," : "listening"} on ${url}`,
  );
  await new Notifier().next(stopped);
  await listener.close();
}

async function startMetrics({
  metricsPort,
  metricsHost = "127.0.0.1",
  observe = false,
}: Flags): Promise<Pick<GateSettings, "count"> & { close(): void }> {
  if (metricsPort === undefined) return { count() {}, close() {} };
  const [{ gateMetrics }, { serveMetrics }] = await Promise.all([
    import("../../metrics/gate.ts"),
    import("../../metrics/endpoint.ts"),
  ]);
  const { registry, count } = gateMetrics(observe);
  const { url, close } = await serveMetrics(registry, metricsPort, metricsHost);
  note(`metrics on ${url}`);
  return { count, close };
}

export async function gate(flags: Flags, command: string[]): Exit {
  const { log, tokenFile, observe = false } = flags;
  parseStreamName(flags.stream);
  if (tokenFile !== undefined && !isService(log))
    throw badInput("--token-file has no effect unless --log is a service.", "token-file");
  const listening = flags.listen === undefined ? undefined : listenOptions(flags, flags.listen);
  const [map, open] = [await readMap(flags), await serverOf(flags, command)];
  const warnOfMap = (text: string): void => note(`${flags.map}: ${text}`);
  for (const warning of map.warnings) warnOfMap(warning);
  if (observe) note("NOT ENFORCED (--observe): calls are recorded, and let through whatever their verdict.");
  const token = tokenFile === undefined ? undefined : renewedFile(tokenFile, String, note);
  const needsNoToken = listening && flags.principal === undefined && !token && !process.env.RESIDUALAUTH_TOKEN;
  const backend = needsNoToken ? undefined : (await connect(log, { mustExist: true, token })).backend;
  let metrics: Awaited<ReturnType<typeof startMetrics>> | undefined;
  try {
    metrics = await startMetrics(flags);
    const settings = {
      map,
      observe,
      approvalMs: parseDuration(flags.approvalTimeout ?? limits.approvalWaitMs, "approval-timeout", "wall"),
      locks: new PathLocks(),
      drift: new Drift(map, warnOfMap),
      warn: note,
      count: metrics.count,
    };
    const info = backend && (await infoOf(flags, backend, map, !listening && flags.principal === undefined));
    if (listening) await onHttp(flags, listening, settings, open, backend);
    else if (backend)
      await onStdio(settings, open, soleAgent(backend, flags.stream, flags.principal ?? info?.principal, map));
    return 0;
  } finally {
    metrics?.close();
    await backend?.close();
  }
}
