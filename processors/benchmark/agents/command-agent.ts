/** An agent in any language: a process that reads one JSON request a line and writes one JSON reply a line. */
import { type ChildProcess, spawn } from "node:child_process";
import type { ReadTool, ToolCall } from "../../../schemas/benchmark/agent.ts";
import { must, quote } from "../../../schemas/errors.ts";
import { splitLines } from "../../../schemas/files/text.ts";
import { isObject } from "../../../schemas/parse.ts";
import { Semaphore } from "../../concurrency.ts";
import { type LoadedAgent, unsupported } from "./external-agent.ts";

/** Words, with quotes around any that hold a space. No shell is involved. */
export function splitCommand(command: string): string[] {
  return [...command.matchAll(/"([^"]*)"|'([^']*)'|(\S+)/g)].map(
    ([, double, single, bare]) => double ?? single ?? bare ?? "",
  );
}

class Process {
  private readonly child: ChildProcess;
  private readonly lines: AsyncGenerator<string>;
  private failure = "it ended without a reply";

  constructor(command: string) {
    const [program = "", ...args] = splitCommand(command);
    const child = spawn(program, args, { stdio: ["pipe", "pipe", "inherit"] });
    child.on("error", (error) => {
      this.failure = error.message;
    });
    child.stdin.on("error", () => {});
    this.child = child;
    this.lines = (async function* () {
      for await (const lines of splitLines(child.stdout.setEncoding("utf8"), command))
        yield* lines.map(({ text }) => text);
    })();
  }

  async exchange(request: object, timeoutMs: number): Promise<Record<string, unknown>> {
    const timer = setTimeout(() => {
      this.failure = `no reply in ${timeoutMs / 1000} s`;
      this.stop();
    }, timeoutMs);
    this.child.stdin?.write(`${JSON.stringify(request)}\n`);
    const line = await this.lines
      .next()
      .catch(() => null)
      .finally(() => clearTimeout(timer));
    if (line === null || line.done) throw new Error(this.failure);
    try {
      const reply: unknown = JSON.parse(line.value);
      if (isObject(reply)) return reply;
    } catch {
      // Told below.
    }
    throw new Error(`it wrote ${quote(line.value)}, which is no JSON object. Logs belong on standard error`);
  }

  stop(): void {
    this.child.kill();
    this.child.stdout?.destroy();
  }
}

const maxReads = 16;

/**
 * One request at a time. A process that fails is replaced for the next request. An episode's start is a field of its
 * first request, and its end is sent only to a process that said it is stateful, so none meets a type it does not know.
 */
export function commandAgent(command: string, timeoutMs: number): LoadedAgent {
  const turns = new Semaphore();
  const starting = new Set<string>();
  /** For each episode with a store, the process that holds it. */
  const holders = new Map<string, Process>();
  let running: Process | null = null;
  const ask = <T>(type: string, input: { episode?: string }, read?: ReadTool): Promise<T> =>
    turns.run(async () => {
      const episode = must(input.episode);
      if ((holders.get(episode) ?? running) !== running)
        throw new Error("its process ended during this episode, and its store with it");
      running ??= new Process(command);
      try {
        let reply = await running.exchange(
          { type, input, ...(starting.delete(episode) && { start: true }) },
          timeoutMs,
        );
        for (let reads = 0; read && isObject(reply.read); reads++) {
          if (reads === maxReads) throw new Error(`it asked for more than ${maxReads} reads`);
          reply = await running.exchange(
            { type: "read", result: await read(reply.read as unknown as ToolCall) },
            timeoutMs,
          );
        }
        if (reply.stateful === true) holders.set(episode, running);
        return (reply.unsupported === true ? unsupported : (reply.reply ?? null)) as T;
      } catch (error) {
        running.stop();
        running = null;
        throw error;
      }
    });
  return {
    answer: (input, read) => ask("answer", input, read),
    remember: (input) => ask("remember", input),
    act: (situation) => ask("act", situation),
    start: ({ episode }) => void starting.add(episode),
    async end({ episode }) {
      try {
        if (holders.get(episode) === running) await ask("end", { episode });
      } finally {
        holders.delete(episode);
      }
    },
    isStateful: (episode) => holders.has(episode),
    close: () => running?.stop(),
  };
}
