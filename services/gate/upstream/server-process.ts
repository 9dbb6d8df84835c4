/** An MCP server that the gate starts, and speaks to on its standard input and output. */
import type { ChildProcessByStdio } from "node:child_process";
import type { Readable, Writable } from "node:stream";
import spawn from "cross-spawn";
import { Notifier, sleep } from "../../../processors/concurrency.ts";
import { messageOf, quote } from "../../../schemas/errors.ts";
import { count, limits } from "../../../schemas/limits.ts";
import { drained, readMessages, writeMessage } from "../protocol/stdio.ts";
import type { Upstream, UpstreamEvents, UpstreamFault } from "./upstream.ts";

/** How long the server has to end after each of: the end of its input, and SIGTERM. */
const exitGraceMs = 2_000;
/** A server made with the TypeScript SDK stops reading at a longer line. */
const sdkLineBytes = 10 << 20;

/** The server gets the gate's environment, but not its way into the ledger. */
export function serverEnvironment(env: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return Object.fromEntries(Object.entries(env).filter(([name]) => !name.startsWith("RESIDUALAUTH_")));
}

export class ServerProcess implements Upstream {
  private readonly name: string;
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly exited = new AbortController();
  private startFault: string | undefined;
  /** The longest message since the server last spoke. */
  private unansweredBytes = 0;

  constructor([command = "", ...args]: readonly string[], env: NodeJS.ProcessEnv, events: UpstreamEvents) {
    this.name = quote(command);
    this.child = spawn(command, args, {
      env,
      stdio: ["pipe", "pipe", "inherit"],
      windowsHide: true,
    }) as typeof this.child;
    this.child.once("exit", () => this.exited.abort());
    this.child.on("error", (error) => {
      if (this.child.pid !== undefined) return;
      this.startFault = messageOf(error);
      this.exited.abort();
    });
    // A server that has gone shows by the end of its output.
    this.child.stdin.on("error", () => {});
    void this.read(events);
  }

  ready(): Promise<void> {
    return this.drained();
  }

  send(bytes: Buffer): void {
    this.unansweredBytes = Math.max(this.unansweredBytes, bytes.length);
    // Over HTTP nothing else holds senders back, so a server that has stopped reading is taken for dead.
    if (this.child.stdin.writableLength > 2 * limits.gateMessageBytes) this.child.stdout.destroy();
    else writeMessage(this.child.stdin, bytes);
  }

  drained(): Promise<void> {
    return drained(this.child.stdin);
  }

  /** Resolves once the process is gone. */
  async close(): Promise<void> {
    this.child.stdin.end();
    for (const signal of ["SIGTERM", "SIGKILL"] as const) {
      await sleep(exitGraceMs, this.exited.signal);
      if (!this.exited.signal.aborted) this.child.kill(signal);
    }
    this.child.stdout.destroy();
    if (!this.exited.signal.aborted) await new Notifier().next(this.exited.signal);
  }

  private async read(events: UpstreamEvents): Promise<void> {
    try {
      for await (const message of readMessages(this.child.stdout)) {
        this.unansweredBytes = 0;
        events.message(message);
        await events.drained?.();
      }
    } catch {
      // Its output was closed, which is told below like any other end.
    }
    await sleep(exitGraceMs / 10, this.exited.signal);
    events.ended(this.whyEnded());
  }

  private whyEnded(): UpstreamFault {
    if (this.startFault !== undefined) {
      const detail = `The server ${this.name} cannot be started: ${this.startFault}.`;
      return { cause: "The server cannot be started.", detail };
    }
    const { exitCode, signalCode } = this.child;
    const withCode = exitCode === null ? "" : ` with exit code ${exitCode}`;
    const afterLarge =
      `, after a request of ${count(this.unansweredBytes)} bytes. ` +
      `Many servers take at most ${sdkLineBytes >> 20} MiB. With "max_request_bytes" in the map, only such a call fails`;
    const how = (signalCode ? ` by ${signalCode}` : withCode) + (this.unansweredBytes < sdkLineBytes ? "" : afterLarge);
    return { cause: `The server has ended${how}.`, detail: `The server ${this.name} has ended${how}.` };
  }
}
