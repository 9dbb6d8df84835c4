import { existsSync, statSync } from "node:fs";
import { dirname } from "node:path";
import { fileURLToPath } from "node:url";
import { StdioServerTransport } from "@modelcontextprotocol/sdk/server/stdio.js";
import { linkSignals, Notifier } from "../../../processors/concurrency.ts";
import { Stream } from "../../../processors/ledger/stream/stream.ts";
import { fileOf } from "../../../processors/log/open.ts";
import { badInput, located, quote, ResidualAuthError } from "../../../schemas/errors.ts";
import { readDocument } from "../../../schemas/files/read.ts";
import { parseName } from "../../../schemas/ledger/names.ts";
import { Gate } from "../../gate/gate.ts";
import { ToolMap } from "../../gate/map.ts";
import { OwnFiles } from "../../gate/own-files.ts";
import { pump, serverEnvironment, startServer, stopServer } from "../../gate/server-process.ts";
import { writeMessage } from "../../gate/stdio.ts";
import { ToolCalls } from "../../gate/tool-calls.ts";
import { authorityTools } from "../../mcp/agent-tools.ts";
import { type Exit, type Globals, sourceOf, untilStopped, withLog } from "../context.ts";
import { note } from "../output.ts";

type Flags = Globals & { stream: string; principal?: string };

/** Serves until the client closes standard input, or the process is told to stop. */
function session(flags: Flags, work: (stream: Stream, actor: string, over: AbortController) => Promise<void>): Exit {
  return withLog<0>(flags, async ({ backend }) => {
    const stream = new Stream(backend, flags.stream);
    // With its name given, an agent can start while the service is down, and is refused until it is back.
    const info = await stream.info().catch((error: unknown) => {
      if (flags.principal === undefined || (error as ResidualAuthError).code !== "UNAVAILABLE") throw error;
    });
    const actor = flags.principal ?? info?.principal;
    if (actor === undefined)
      throw badInput("Name the agent with --principal, or use its own token with a service.", "principal");
    const over = linkSignals(untilStopped());
    process.stdin.once("end", () => over.abort());
    await work(stream, parseName(actor, "principal"), over).finally(() => process.stdin.destroy());
    return 0;
  });
}

export function tools(flags: Flags & { tokenDir?: string }): Exit {
  return session(flags, async (stream, actor, over) => {
    const server = authorityTools(stream, actor, flags.tokenDir);
    await server.connect(new StdioServerTransport());
    await new Notifier().next(over.signal);
    await server.close();
  });
}

/** The log, the map, our own code, and any file that one of our variables names. */
function ownFilesOf(flags: Flags & { map: string }): OwnFiles {
  const named = Object.entries(process.env).flatMap(([name, value = ""]) =>
    name.startsWith("RESIDUALAUTH_") && name !== "RESIDUALAUTH_STREAM" && isFile(value) ? [value] : [],
  );
  const code = fileURLToPath(new URL("../../..", import.meta.url));
  const log = fileOf(flags.log);
  return new OwnFiles([flags.map, code, ...named, ...(log === null ? [] : [log])]);
}

const isFile = (path: string): boolean => existsSync(path) && statSync(path).isFile();

export async function gate(flags: Flags & { map: string }, command: string[]): Exit {
  const document = await readDocument(sourceOf(flags.map));
  const env = serverEnvironment(process.env);
  let map: ToolMap;
  try {
    map = new ToolMap(document, { folder: dirname(flags.map), ownFiles: ownFilesOf(flags), env });
  } catch (error) {
    throw located(error, flags.map);
  }
  for (const warning of map.warnings) note(`${flags.map}: ${warning}`);
  return session(flags, async (stream, actor, over) => {
    const server = await startServer(command, env);
    const peers = {
      toClient: (bytes: Buffer) => writeMessage(process.stdout, bytes),
      toServer: (bytes: Buffer) => writeMessage(server.stdin, bytes),
      warn: note,
    };
    const relay = new Gate(peers, new ToolCalls(map, stream, actor));
    const ended = `The server ${quote(command[0])} has ended.`;
    const stop = (reason: string) => () => over.abort(reason);
    pump(process.stdin, server.stdin, (message) => relay.fromClient(message)).then(stop("client"), stop("client"));
    pump(server.stdout, process.stdout, (message) => relay.fromServer(message)).then(stop(ended), stop(ended));
    await new Notifier().next(over.signal);
    relay.close(over.signal.reason === ended ? ended : "The gate is closing.");
    await stopServer(server);
    if (over.signal.reason === ended) throw new ResidualAuthError("UNAVAILABLE", ended);
  });
}
