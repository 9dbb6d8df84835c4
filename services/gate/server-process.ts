/** The MCP server that the gate starts, and the relay between it and standard input and output. */
import type { ChildProcessByStdio } from "node:child_process";
import { once } from "node:events";
import type { Readable, Writable } from "node:stream";
import spawn from "cross-spawn";
import { sleep } from "../../processors/concurrency.ts";
import { badInput, messageOf, quote } from "../../schemas/errors.ts";
import { drained, type Incoming, readMessages } from "./stdio.ts";

/** How long the server has to end after each of: the end of its input, and SIGTERM. */
const exitGraceMs = 2_000;

export type ServerProcess = ChildProcessByStdio<Writable, Readable, null>;

/** The server gets the gate's environment, but not its way into the ledger. */
export function serverEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !name.startsWith("RESIDUALAUTH_")));
}

export async function startServer([command = "", ...args]: string[], env: NodeJS.ProcessEnv): Promise<ServerProcess> {
  const server = spawn(command, args, { env, stdio: ["pipe", "pipe", "inherit"], windowsHide: true }) as ServerProcess;
  await once(server, "spawn").catch((error: unknown) => {
    throw badInput(`The server ${quote(command)} cannot be started: ${messageOf(error)}.`);
  });
  // A server that has gone shows by the end of its output.
  server.on("error", () => {}).stdin.on("error", () => {});
  return server;
}

export async function stopServer(server: ServerProcess): Promise<void> {
  const exited = new AbortController();
  if (server.exitCode !== null || server.signalCode !== null) exited.abort();
  server.once("exit", () => exited.abort());
  server.stdin.end();
  for (const signal of ["SIGTERM", "SIGKILL"] as const) {
    await sleep(exitGraceMs, exited.signal);
    if (!exited.signal.aborted) server.kill(signal);
  }
  server.stdout.destroy();
}

/** Hands on each message until the input ends, and reads no faster than the output takes them. */
export async function pump(input: Readable, output: Writable, handle: (message: Incoming) => void): Promise<void> {
  for await (const message of readMessages(input)) {
    handle(message);
    await drained(output);
  }
}
